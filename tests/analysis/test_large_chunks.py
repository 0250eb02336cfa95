"""The fast paths that only large chunks take, against small chunks of the same events."""

import re
from dataclasses import replace
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import assert_same, net_config, random_columns, write_columns

import effcorr
from effcorr.analysis.filling import accumulate
from effcorr.errors import DataError
from effcorr.events.chunk import Chunk, Column, TreeBoundary, reordered
from effcorr.sums.statefile import read_state

PT_EDGES, ETA_EDGES = np.linspace(0.2, 2.2, 21), np.linspace(-1, 1, 9)
MAP = {"map": "maps.root:eff0", "axes": ["pt", "eta"]}
VARIATIONS = {"dca": [{"define.dca_max": 0.5 + n / 10} for n in range(7)] + [{"select.events": "vz > 0"}]}


@pytest.fixture(autouse=True)
def maps():
    rng = np.random.default_rng(1)
    with uproot.recreate("maps.root") as file:
        for name in ("eff0", "eff1"):
            file[name] = rng.uniform(0.5, 0.9, (20, 8)), PT_EDGES, ETA_EDGES


def write(**first_values):
    """The first tracks of some branches are replaced."""
    columns = random_columns(1, 600)
    for name, values in first_values.items():
        flat = np.asarray(ak.flatten(columns[name]), float)
        flat[: len(values)] = values
        columns[name] = ak.unflatten(flat, ak.num(columns[name]))
    return write_columns("events.root", {"events": columns})


def config_of(file, efficiency=MAP, **keys):
    cuts = {"events": "abs(vz) < 15", "tracks": ["dca < dca_max"]}
    centrality = {"by": "refmult", "classes": {"low": [0, 3], "high": [3, 6]}}
    return net_config(file, efficiency=efficiency, select=cuts, define={"dca_max": 5}, centrality=centrality, **keys)


@pytest.fixture
def run_as_large(monkeypatch):
    """Also requires that the given function of a fast path is called."""

    def run(config, module, name, **options):
        with monkeypatch.context() as patch:
            patch.setattr(accumulate, "_FEWEST_EVENTS_TO_SORT", 16)
            calls, function = [], getattr(module, name)
            patch.setattr(module, name, lambda *given: calls.append(name) or function(*given))
            try:
                return effcorr.run(config, **options)
            finally:
                assert calls

    return run


def assert_alike(first, second):
    assert_same(first, second)
    assert (first.cutflow, first.warnings) == (second.cutflow, second.warnings)


@pytest.mark.parametrize("errors", ["delta", "jackknife"])
def test_many_variations_of_sorted_events(run_as_large, errors):
    config = config_of(write(), systematics=VARIATIONS, errors=errors, weight="2 + vz / 20")
    assert_alike(run_as_large(config, accumulate, "reordered"), effcorr.run(config))


def test_among_sorted_events_the_first_fault_of_the_file_is_named(run_as_large):
    config = config_of(write(dca=[1] * 300 + [-np.inf] * 200), systematics=VARIATIONS)
    with pytest.raises(DataError) as expected:
        effcorr.run(config)
    with pytest.raises(DataError, match=re.escape(str(expected.value))):
        run_as_large(config, accumulate, "reordered")


def test_so_is_that_of_a_fault_outside_the_classes(run_as_large):
    config = config_of(write(), MAP | {"axes": ["where(refmult < 1, pt, 9)", "eta"]}, systematics=VARIATIONS)
    config["centrality"]["classes"] = {"low": [0, 1]}

    def stored_fault():
        return read_state(Path("sums.state")).invalid_bins[0].fault

    effcorr.run(config, output="sums.state")
    expected = stored_fault()
    run_as_large(config, accumulate, "reordered", output="sums.state")
    assert stored_fault() == expected


def test_reordering_keeps_each_event_whole():
    nested = Column.nested(np.array([1.0, 2, 3, 4]), np.array([0, 2, 2, 3]), np.array([0, 1, 3, 4]))
    chunk = Chunk({"x": Column(np.array([5, 6, 7])), "hits": nested}, np.array([10, 11, 12]), 13, "first", 10)
    moved = reordered(replace(chunk, boundaries=(TreeBoundary(2, "second", 12, 0),)), np.array([2, 1, 0]))
    hits = moved.columns["hits"]
    assert moved.columns["x"].values.tolist() == [7, 6, 5]
    assert (hits.values.tolist(), hits.offsets.tolist()) == ([4, 1, 2, 3], [0, 1, 1, 4])
    assert (hits.sizes.values.tolist(), hits.sizes.offsets.tolist()) == ([1, 1, 2], [0, 1, 1, 3])
    assert [moved.locate(event) for event in range(3)] == ["second, entry 0", "first, entry 1", "first, entry 0"]
