"""Every loop over chunks lets go of them by itself, without the garbage collector."""

import gc
import weakref

import pytest
import uproot
from helpers import net_config, save_config, write_random

from effcorr.events.source import EventSource
from effcorr.expressions.evaluation.scope import ChunkScope


@pytest.mark.parametrize(
    "command",
    [
        ["run", "c.yaml", "--per-event", "q.root"],
        ["closure", "c.yaml", "--averaged"],
        ["simulate", "c.yaml", "--source", "model", "--generated", "--multiplicity-slope", 0.01, "-o", "seen.root"],
        ["make-map", "c.yaml", "--axis", "pt=0,2", "--generated", "select.tracks=pt > 0"],
    ],
    ids=lambda command: command[0],
)
def test_chunks_do_not_pile_up(cli, monkeypatch, command):
    save_config("c.yaml", net_config(write_random("a.root", 1)))
    chunks, make_scope = EventSource.chunks, ChunkScope.__init__
    seen, alive = {}, []

    def small_chunks(source, names, start, stop, limits):
        return chunks(source, names, start, stop, type(limits)(events=40))

    def counting(scope, chunk, *arguments, **keywords):
        seen[id(chunk)] = weakref.ref(chunk)
        alive.append(sum(reference() is not None for reference in seen.values()))
        make_scope(scope, chunk, *arguments, **keywords)

    monkeypatch.setattr(EventSource, "chunks", small_chunks)
    monkeypatch.setattr(ChunkScope, "__init__", counting)
    gc.disable()
    try:
        cli(*command)
    finally:
        gc.enable()
    assert len(alive) >= 10
    assert max(alive) <= 2


def test_the_uuid_of_a_simulation_is_that_of_version_0_1(cli):
    cli("simulate", "-o", "toy.root", "-n", 10)
    with uproot.open("toy.root") as file:
        assert str(file.file.uuid) == "eb6d9e1d-036e-fba4-b916-24f000000000"
