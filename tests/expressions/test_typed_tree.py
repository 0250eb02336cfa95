"""What nodes know before any event is read, and what a scope keeps."""

import weakref

import numpy as np
import pytest
from helpers import net_config

from effcorr.config import load_config
from effcorr.events.chunk import Chunk, Column, ColumnType
from effcorr.expressions.evaluation import evaluate
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.resolver import Resolver
from effcorr.expressions.tree import Collection, Single
from effcorr.expressions.typer import Typer

TYPES = {
    "vz": ColumnType("float32"),
    "Track.pt": ColumnType("float32", True, collection="Track"),
    "Hit.x": ColumnType("int32", True, collection="Hit"),
}
TRACKS, HITS = Collection("Track", "Track.pt", declared=True), Collection("Hit", "Hit.x", declared=True)
CHUNK = Chunk({"Hit.x": Column(np.array([1, 2, 3], np.int32), np.array([0, 1, 3]))}, np.arange(2), 2)


def typed(text, typer=None, tracks=TRACKS):
    return (typer or Typer(TYPES)).typed(Resolver(load_config(net_config())).expression(text, "weight"), tracks)


@pytest.mark.parametrize(
    ("text", "level"),
    [
        ("2 * pi", Single.CONSTANT),
        ("abs(vz) < 3", Single.PER_EVENT),
        ("vz * Track.pt", TRACKS),
        ("Hit.x > count(Track.pt > 1)", HITS),
        ("sum(Hit.x) + count(1)", Single.PER_EVENT),
        ("track_index", TRACKS),
    ],
)
def test_levels(text, level):
    assert typed(text).node.level == level


def test_equal_computations_are_one_node():
    typer = Typer(TYPES)
    assert typed("vz < 1", typer, TRACKS).node is typed("(vz<1)", typer, HITS).node
    assert typed("count(1)", typer, TRACKS) != typed("count(1)", typer, HITS)


def test_a_whole_number_stays_one_beside_its_decimal_spelling():
    typer = Typer(TYPES)
    with ChunkScope(CHUNK) as scope:
        assert evaluate(scope, typed("Hit.x * 1.0", typer)).data.dtype == float
        assert evaluate(scope, typed("(Hit.x * 1) & 1", typer)).data.tolist() == [1, 0, 1]


@once_per_chunk
def zeros(scope, count):
    return np.zeros(count)


def test_a_scope_keeps_results_by_their_arguments_and_frees_them():
    with ChunkScope(CHUNK) as scope:
        outer = weakref.ref(zeros(scope, 1))
        with scope.nested():
            assert zeros(scope, 1) is outer()
            inner = weakref.ref(zeros(scope, 2))
            assert len(inner()) == 2
        assert inner() is None
        assert outer() is not None
    assert outer() is None
