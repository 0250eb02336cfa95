"""One series for each kind of track gives what one for each track gives."""

import awkward as ak
import numpy as np
import pytest
from helpers import assert_same, cumulants, net_config, write_columns

import effcorr
from effcorr.analysis.filling import track_series
from effcorr.detector.kinds import Kinds
from effcorr.errors import DataError

CELLS = {"value": "0.5 + 0.1 * cell"}
PLUS, MINUS = ({"select": cut, "efficiency": CELLS} for cut in ("charge > 0", "charge < 0"))
CONFUSED = {
    "plus": PLUS | {"contamination": {"minus": {"value": "0.02 * side"}}, "purity": {"value": "1 - 0.1 * (pt > 1)"}},
    "minus": MINUS | {"contamination": {"plus": 0.03}},
}
INNER = {"select": "charge > 0 and pt > 0.5", "within": "plus", "efficiency": {"value": "0.3 + 0.1 * side"}}
NESTED = {"plus": PLUS, "minus": MINUS, "inner": INNER}
CASES = {
    "contamination": {"species": CONFUSED},
    "split": {
        "species": {"plus": PLUS | {"response": {"split": 0.1}}, "minus": MINUS | {"response": {"split": "side / 4"}}}
    },
    "few weights": {"observables": {"net": {"plus": "side", "minus": "charge * (1 + refmult)"}}},
    "one weight": {"observables": {"net": {"plus": "charge", "minus": "2 * charge"}}},
    "many weights": {"species": CONFUSED, "observables": {"net": {"plus": "pt", "minus": "side"}}},
    "within": {
        "species": NESTED,
        "observables": {"net": {"plus": "side", "minus": -1}, "inner": {"inner": "cell"}},
        "mixed": {"both": {"of": ["net", "inner"], "order": 4}},
    },
    "correlated": {
        "species": NESTED,
        "observables": {"net": {"plus": "side", "inner": 1, "minus": -1}},
        "correlated_losses": {"slope": 0.02, "at": 8},
    },
}


@pytest.fixture
def events():
    rng = np.random.default_rng(1)
    counts = rng.poisson(4, 300)
    size = counts.sum()
    tracks = {
        "charge": rng.choice([-1, 1], size),
        "cell": rng.integers(0, 4, size),
        "side": rng.integers(0, 3, size),
        "pt": rng.uniform(0, 2, size),
    }
    columns = {name: ak.unflatten(values, counts) for name, values in tracks.items()}
    return write_columns("events.root", {"events": columns | {"refmult": rng.integers(0, 4, len(counts))}})


def go_track_by_track(monkeypatch):
    monkeypatch.setattr(Kinds, "split_by", lambda self, columns: None)
    monkeypatch.setattr(track_series, "_kinds", lambda *arguments: None)
    monkeypatch.setattr(track_series, "_only_value", lambda *arguments: None)


@pytest.mark.parametrize("case", CASES)
def test_tables_give_what_single_tracks_give(case, events, monkeypatch):
    centrality = {"by": "refmult", "classes": {"all": [0, 3]}}
    config = net_config(events, efficiency=CELLS, select={"events": ["refmult < 3"]}, centrality=centrality)
    by_table = effcorr.run(config | CASES[case])
    go_track_by_track(monkeypatch)
    assert_same(by_table, effcorr.run(config | CASES[case]))


def test_a_series_is_worked_out_once_for_each_kind(events, monkeypatch):
    counts, original = [], track_series.Particles

    def counting(basis, count, *rest):
        counts.append(count)
        return original(basis, count, *rest)

    monkeypatch.setattr(track_series, "Particles", counting)
    effcorr.run(net_config(events) | CASES["split"])
    assert sorted(counts) == [4, 4 * 3]


@pytest.mark.parametrize(
    ("mistaken", "message"), [("0.6 * (cell == 2)", "unphysical matrix"), ("0.5 * (cell == 0)", "singular matrix")]
)
def test_a_bad_matrix_is_reported_for_the_same_track(mistaken, message, events, monkeypatch):
    species = {
        "plus": PLUS | {"contamination": {"minus": {"value": mistaken}}},
        "minus": MINUS | {"contamination": {"plus": {"value": mistaken}}},
    }
    with pytest.raises(DataError, match=message) as by_table:
        effcorr.run(net_config(events, species=species))
    go_track_by_track(monkeypatch)
    with pytest.raises(DataError) as by_track:
        effcorr.run(net_config(events, species=species))
    assert str(by_table.value) == str(by_track.value)


def test_dropped_tracks_leave_the_matrices_of_the_others_alone(events):
    holed = {"efficiency": {"value": "0.2 * cell"}}
    config = net_config(events, species={name: each | holed for name, each in CONFUSED.items()})
    dropped = effcorr.run(config | {"efficiency_policy": {"too_low": "drop"}})
    cut = effcorr.run(config | {"select": {"tracks": ["cell > 0"]}})
    assert cumulants(dropped) == pytest.approx(cumulants(cut), rel=1e-12)


def test_kinds_are_the_distinct_rows():
    rng = np.random.default_rng(2)
    close = 0.5 + np.spacing(0.5) * rng.integers(0, 40, 20_000)
    whole = rng.integers(0, 100, 20_000)
    kinds = Kinds.one(20_000).split_by([close, np.broadcast_to(3.0, 20_000), whole])
    rows = np.column_stack([close, whole])
    assert len(kinds) == len(np.unique(rows, axis=0))
    np.testing.assert_array_equal(rows[kinds.examples][kinds.of_track], rows)


@pytest.mark.parametrize("tracks", [1, 3, 1000])
def test_too_many_kinds_are_given_up(tracks):
    assert Kinds.one(tracks).split_by([np.arange(tracks)]) is None
