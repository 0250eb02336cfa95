"""A compiled pass against the numpy evaluation, which is its reference."""

import math
import random

import numpy as np
import pytest
from helpers import net_config

from effcorr.config import load_config
from effcorr.events.chunk import Chunk, Column, ColumnType
from effcorr.expressions import evaluation
from effcorr.expressions.evaluation.compiled import LIBRARY_FUNCTIONS, Plan
from effcorr.expressions.evaluation.scope import ChunkScope
from effcorr.expressions.resolver import Resolver
from effcorr.expressions.typer import Typer

CONFIG = load_config(net_config(define={"edges": [-1, 0, 0.5, 2]}))
SPECIAL = [0, -0.0, 1, -1, 0.5, 2, math.nan, math.inf, -math.inf]


def chunk_of(rows, **replaced):
    rng = np.random.default_rng(rows)

    def reals():
        return np.where(rng.random(rows) < 0.3, rng.choice(SPECIAL, rows), rng.normal(size=rows))

    arrays = {"a": reals(), "b": reals().astype(np.float32), "flag": rng.random(rows) < 0.5}
    arrays |= {"i": rng.integers(-5, 5, rows, np.int16), "u": rng.integers(0, 256, rows, np.uint8)}
    arrays |= {"long": rng.integers(-9, 9, rows)} | replaced
    offsets = np.array([0, rows // 2, rows])
    columns = {f"T.{name}": Column(values, offsets) for name, values in arrays.items()}
    return Chunk(columns | {"vz": Column(np.array([0.25, math.nan]))}, np.arange(2), 2)


def typed(text, chunk):
    types = {name: ColumnType(each.values.dtype.name, True, collection="T") for name, each in chunk.columns.items()}
    return Typer(types | {"vz": ColumnType("float64")}).typed(Resolver(CONFIG).expression(text, "weight"), None)


@pytest.fixture
def compare(monkeypatch):
    """Requires equal values both ways, and tells whether the passes did the work."""
    outcomes = []
    run_pass = evaluation.run_pass
    monkeypatch.setattr(evaluation, "run_pass", lambda *given: outcomes.append(run_pass(*given)) or outcomes[-1])

    def both_ways(text, chunk, tolerance=0):
        outcomes.clear()
        expression = typed(text, chunk)
        with ChunkScope(chunk) as plain, ChunkScope(chunk, Plan([[expression.node]])) as planned:
            expected, found = evaluation.evaluate(plain, expression), evaluation.evaluate(planned, expression)
        np.testing.assert_allclose(found.data.astype(float), expected.data.astype(float), tolerance, err_msg=text)
        assert marked(found.non_finite) == marked(expected.non_finite), text
        assert list(map(marked, found.faults.values())) == list(map(marked, expected.faults.values())), text
        assert (found.data.dtype.kind == "f") == (expected.data.dtype.kind == "f"), text
        assert found.is_whole == expected.is_whole, text
        return bool(outcomes) and None not in outcomes

    return both_ways


def marked(mask):
    return [] if mask is None else np.flatnonzero(mask).tolist()


FORMS = ["({} + {})", "({} - {})", "({} * {})", "({} / {})", "(-{})", "abs({})", "sq({})", "sqrt({})", "({}**2)"]
FORMS += ["min({}, {})", "max({}, {}, {})", "float32({})", "bin_of({}, edges)", "where({}, {}, {})", "(not {})"]
FORMS += ["({} < {})", "({} >= {})", "({} and {})", "({} or {} or {})", "({} == {})", "isnan({})"]
LEAVES = ["T.a", "T.b", "T.i", "T.u", "T.long", "T.flag", "vz", "(T.a > 0.1)", "(T.i + 3)", "(T.b * 0.3)"]


def random_text(rng, depth):
    if not depth:
        return rng.choice(LEAVES)
    return rng.choice(FORMS).format(*(random_text(rng, rng.randrange(depth // 2, depth)) for _ in range(3)))


def test_random_expressions_give_the_same_bits(compare):
    rng, chunk = random.Random(1), chunk_of(203)
    compiled = [compare(random_text(rng, 4), chunk) for _ in range(60)]
    assert sum(compiled) > 30


@pytest.mark.parametrize(
    "call",
    [f"{name}({{0}})" for name in sorted(LIBRARY_FUNCTIONS - {"atan2"})]
    + ["atan2({0}, T.b)", "pow({0}, T.b)", "rapidity({0}, T.b, 0.9)", "pseudorapidity(T.i, T.u, {0})"],
)
def test_library_functions_agree_to_the_last_digits(compare, call):
    assert compare(call.format("(T.a * 2 / 2)"), chunk_of(101), tolerance=4e-15)


@pytest.mark.parametrize("rows", [1, 15, 16, 17])
def test_few_rows(compare, rows):
    assert compare("T.a * T.b + T.i / 3", chunk_of(rows))


def test_packed_momenta_meet_a_cut_as_in_the_c_library(compare):
    steps = np.arange(1, 501)
    chunk = chunk_of(500, a=3 * steps, b=4 * steps)
    assert compare("hypot(T.a / 1000, T.b / 1000) < T.a * 5 / 3 / 1000", chunk)


@pytest.mark.parametrize(
    ("text", "replaced"),
    [
        ("T.long * 3 + 1 - T.long * 3", {"long": np.full(8, 2**60)}),
        ("T.long * T.long + 1 - sq(T.long)", {"long": np.full(8, 2**30 + 1)}),
        ("hypot(T.a * 1e200, T.a * 2e200)", {"a": np.ones(8)}),
        ("hypot(T.a * 1e-200, T.a * 2e-200)", {"a": np.ones(8)}),
        ("T.a[T.u] * 2 + T.b / 3", {}),
    ],
)
def test_numpy_does_what_a_pass_cannot_do_exactly(compare, text, replaced):
    assert not compare(text, chunk_of(8, **replaced))
