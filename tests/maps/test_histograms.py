"""Histograms give what ROOT looks up in them. `make conformance-fixtures` remakes the files."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
import uproot
from helpers import PROJECT, ROOT_FILES, write_columns

import effcorr
from conformance.compare_maps import outcomes
from effcorr.arrays import digest
from effcorr.compat import misread_maps
from effcorr.maps.map_set import MapSet
from effcorr.maps.readers import MapReader
from effcorr.sums.statefile import read_state, state_bytes

FOLDER = PROJECT / "tests" / "fixtures" / "conformance" / "maps"
CASES = json.loads(gzip.decompress((FOLDER / "maps.json.gz").read_bytes()))


def case_of(start):
    return next(case for case in CASES if case["name"].rpartition("_")[0] == start)


def reference(start):
    return f"{FOLDER}/maps.root:{case_of(start)['name']}"


def read(location):
    with MapReader(Path()) as reader:
        return reader.read(location, {}, None)


def config(factor, **columns):
    """One track in each event."""
    write_columns("events.root", {"events": {"n": np.ones(len(columns["x"]), np.int32), **columns}})
    return {
        "input": {"files": ["events.root"]},
        "species": {"a": {"count": "n", "efficiency": factor}},
        "observables": {"Q": {"a": 1}},
        "order": 2,
    }


def test_no_value_differs_from_roots():
    found = list(outcomes(FOLDER))
    unread = {each.case.rpartition("_")[0]: each for each in found if each.verdict != "read"}
    assert set(unread) == {"TH1D_automatic", "TH1D_growing", "TProfile_automatic", "TProfile_growing"}
    assert all(each.verdict == "refused" and "BufferEmpty(1)" in each.detail for each in unread.values())
    assert len(found) > 80


@pytest.mark.parametrize(
    ("start", "why"),
    [
        ("TH1D_float_edges", "edges were rounded"),
        ("TH2F_waiting", "fill buffer"),
        ("TProfile_late", "fill buffer"),
        *((start, None) for start in ("TH1D_tenths", "TH1D_logarithmic", "TH2F_shown", "TEfficiency_jeffrey")),
    ],
)
def test_what_the_first_release_misread_is_marked(start, why):
    misread = read(reference(start)).misread_before
    assert misread is None if why is None else why in misread


def test_noise_in_edges_leaves_the_released_fingerprint():
    map_ = read(reference("TH1D_tenths"))
    decimal_edges = np.arange(2, 21) / 10
    assert (map_.axes[0].edges != decimal_edges).any()
    assert map_.fingerprint == digest(1.1 + np.arange(1.0, 19), decimal_edges, None)


def test_noise_in_an_edge_at_zero_is_no_misreading():
    with uproot.recreate("m.root") as file:
        file["h"] = np.array([0.5, 0.6]), np.array([-0.9, -(2.0**-53), 1.5])
    assert read("m.root:h").misread_before is None


def test_exactly_the_values_that_changed_bins_are_noticed():
    grid = read(reference("TH1D_tenths"))
    axis, map_set = grid.axes[0], MapSet("m", (grid,), None, (False,), 0.0)
    points = np.ravel(case_of("TH1D_tenths")["points"])
    changed = np.digitize(points, axis.edges) != np.digitize(points, np.arange(2, 21) / 10)
    assert changed.any()
    assert [bool(misread_maps(map_set, [np.array([point])], None)) for point in points] == changed.tolist()


def test_a_huge_last_edge_does_not_hide_the_others():
    with uproot.recreate("m.root") as file:
        file["a"] = np.array([0.5, 0.6]), np.array([0, 0.201, 1e11])
        file["b"] = np.array([0.5, 0.6]), np.array([0, 0.202, 1e11])
    assert read("m.root:a").fingerprint != read("m.root:b").fingerprint
    assert read("m.root:a").misread_before


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("x", "efficiency", "mixes"), [(0.5, 0.25, False), (0.55, 0.5, True)])
def test_old_states_mix_unless_a_track_changed_bins(cli, dtype, x, efficiency, mixes):
    with uproot.recreate("m.root") as file:
        file["h"] = np.array([0.25, 0.5]), np.array([0.1, np.nextafter(0.5, 1), 2])
    settings = config({"map": "m.root:h", "axes": ["x"]}, x=np.full(8, x, dtype))
    assert effcorr.run(settings).get("C1").value == pytest.approx(1 / efficiency)
    Path("c.yaml").write_text(json.dumps(settings))
    for shard in (0, 1):
        cli("run", "c.yaml", "--shard", f"{shard}/2", "-o", f"{shard}.state")
    old = read_state(Path("0.state"))
    old.findings.from_first_release, old.findings.misread_before = True, set()
    Path("0.state").write_bytes(state_bytes(old))
    if mixes:
        assert effcorr.merge(["0.state", "1.state"]).get("C1").value == pytest.approx(1 / efficiency)
    else:
        with pytest.raises(effcorr.EffcorrError, match="edges were rounded"):
            effcorr.merge(["0.state", "1.state"])


@pytest.mark.parametrize("estimate", [None, "ratio", "root"])
def test_a_bayesian_efficiency_warns_until_the_estimate_is_chosen(estimate):
    case = case_of("TEfficiency_jeffrey")
    place = next(n for n, value in enumerate(case["values"]) if value > 0.5)
    x, y = case["points"][place]
    with uproot.open(FOLDER / "maps.root") as file:
        stored = file[case["name"]]
        total, passed = (stored.member(f"f{part}Histogram") for part in ("Total", "Passed"))
        cell = tuple(np.digitize(value, total.axis(n).edges()) - 1 for n, value in enumerate((x, y)))
        ratio = passed.values()[cell] / total.values()[cell]
    assert ratio != pytest.approx(case["values"][place])
    factor = {"map": reference("TEfficiency_jeffrey"), "axes": ["x", "y"]}
    if estimate:
        factor["estimate"] = estimate
    result = effcorr.run(config(factor, x=np.full(4, x), y=np.full(4, y)))
    assert 1 / result.get("C1").value == pytest.approx(case["values"][place] if estimate == "root" else ratio)
    assert any("Bayesian" in text and "estimate: root" in text for text in result.warnings) == (estimate is None)


def test_a_ratio_keeps_the_warnings_and_marks_of_its_parts():
    bayesian, buffered = read(reference("TEfficiency_jeffrey")), read(reference("TH2F_waiting"))
    ratio = buffered.divided_by(bayesian)
    assert "Bayesian" in ratio.warnings[0]
    assert "buffer" in bayesian.divided_by(buffered).misread_before
    assert not read(reference("TEfficiency_frequentist")).warnings


@pytest.mark.parametrize("factor", [{"map": f"{ROOT_FILES}/maps.root:h1"}, {"map": "m.csv"}, {"value": 0.5}])
def test_estimate_is_only_for_a_tefficiency(factor):
    with pytest.raises(effcorr.ConfigError, match=r'"estimate" (is for a TEfficiency|belongs to a map)'):
        effcorr.run(config(factor | {"estimate": "root"}, x=np.ones(2)))


def test_names_inside_lists_are_shown_suggested_and_picked(cli):
    listed = [case["name"] for case in CASES if "/" in case["name"]]
    shown = cli("inspect", FOLDER / "maps.root").out
    assert set(listed) <= set(shown.split())
    deep = next(name for name in listed if name.startswith("TList_of_TObjArray/inner/"))
    with pytest.raises(effcorr.ConfigError, match=f"is a TList. Name one of the maps in it: .*{deep}"):
        read(f"{FOLDER}/maps.root:TList_of_TObjArray")
    with pytest.raises(effcorr.ConfigError, match=f'Did you mean "{deep}"'):
        read(f"{FOLDER}/maps.root:{deep}x")
    start, _, number = deep.rpartition("_")
    with MapReader(FOLDER) as reader:
        assert reader.find(f"maps.root:{start}_{{run}}", ["run"]) == [{"run": number}]
