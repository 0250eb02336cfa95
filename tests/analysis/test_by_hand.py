"""Small cases whose answers can be worked out on paper."""

import math

import numpy as np
import pytest
import uproot
from helpers import all_outcomes, cumulants, exact_cumulants, save_config, write_columns, write_events

import effcorr
from effcorr.errors import DataError


def counted(columns, **keys):
    """A config that takes the branch n as it is."""
    return {
        "input": {"files": [write_columns("counts.root", {"events": columns})]},
        "species": {"n": {"count": "n", "efficiency": 1}},
        "observables": {"n": {"n": 1}},
    } | keys


def events_of(*charges):
    return [{"vz": 0, "tracks": [{"charge": charge} for charge in each]} for each in charges]


def test_purity_with_a_weight_that_varies_from_track_to_track():
    """An efficiency of 3/8 at a purity of 3/4 gives a track for every second particle."""
    seen = all_outcomes(events_of([1], [2, -1], [1, 1, 2]), lambda particle: [(0.5, []), (0.5, [particle])])
    config = {
        "input": {"files": [write_events("seen.root", seen)]},
        "species": {"all": {"efficiency": 0.375, "purity": 0.75}},
        "observables": {"charge": {"all": "charge"}},
    }
    assert cumulants(effcorr.run(config)) == pytest.approx(exact_cumulants([1, 1, 4], 4))


def test_purity_with_contamination():
    """The tracks selected as a species are its efficiency and its contamination, each over its own purity."""
    plus, minus = [{"charge": 1}], [{"charge": -1}]
    outcomes = {1: [(0.25, []), (0.5, plus), (0.25, minus)], -1: [(0.25, plus), (0.75, minus)]}
    seen = all_outcomes(events_of([1], [1, 1], [1, -1], [-1, -1, 1]), lambda particle: outcomes[particle["charge"]])
    config = {
        "input": {"files": [write_events("seen.root", seen)]},
        "species": {
            "plus": {"select": "charge > 0", "efficiency": 0.25, "contamination": {"minus": 0.125}, "purity": 0.5},
            "minus": {"select": "charge < 0", "efficiency": 0.6, "contamination": {"plus": 0.2}, "purity": 0.8},
        },
        "observables": {"net": {"plus": 1, "minus": -1}},
    }
    assert cumulants(effcorr.run(config)) == pytest.approx(exact_cumulants([1, 2, 0, -1], 4), abs=1e-10)


def test_inner_counts_may_fill_the_outer_count_but_not_exceed_it():
    species = {
        "n": {"count": "n", "efficiency": 1},
        "p": {"count": "p", "efficiency": 1, "within": "n"},
        "k": {"count": "k", "efficiency": 1, "within": "n"},
    }
    keys = {"species": species, "observables": {"all": {"n": 1, "p": 1, "k": 1}}}
    full = counted({"n": [3, 4, 2], "p": [1, 2, 0], "k": [1, 2, 0]}, **keys)
    assert effcorr.run(full).get("C1").value == pytest.approx(15 / 3)
    with pytest.raises(DataError, match='entry 1: the count of p plus k exceeds that of "n"'):
        effcorr.run(counted({"n": [3, 3, 2], "p": [1, 2, 0], "k": [1, 2, 0]}, **keys))


def test_a_variation_of_the_centrality_estimator_sorts_the_events_anew():
    config = counted(
        {"n": [1, 2, 4, 8], "first": [0, 0, 1, 1], "second": [1, 0, 1, 0]},
        species={"n": {"count": "n", "efficiency": 0.5}},
        centrality={"by": "first", "classes": {"low": [0, 1], "high": [1, 2]}, "min_events": 1},
        systematics={"estimator": [{"centrality.by": "second"}]},
    )
    rows = effcorr.run(config).select(quantity="C1")
    means = {(row.variation == "nominal", row.centrality): (row.uncorrected, row.value) for row in rows}
    assert means == {
        (True, "low"): pytest.approx((1.5, 3)),
        (True, "high"): pytest.approx((6, 12)),
        (False, "low"): pytest.approx((5, 10)),
        (False, "high"): pytest.approx((2.5, 5)),
    }


def test_the_variation_of_the_shares_adds_to_the_error_of_ratios_taken_per_bin():
    """C2/C1 is 1/2 in a bin of four events and 3 in one of six, which average to 2."""
    columns = {"n": [1, 3] * 2 + [0, 6] * 3, "refmult": [0] * 4 + [1] * 6}
    config = counted(columns, centrality={"by": "refmult", "min_events": 2, "ratios": "per_bin"})
    without = effcorr.run(config).get("C2/C1")
    with_shares = effcorr.run(config, overrides={"centrality.share_errors": True}).get("C2/C1")
    assert (without.value, with_shares.value) == pytest.approx((2, 2))
    # With two equally likely values, C2 has no error to first order, and the ratio has that of C1.
    within_bins = 0.4**2 * (1 / 2**2) ** 2 * 1 / 4 + 0.6**2 * (9 / 3**2) ** 2 * 9 / 6
    of_shares = 0.4 * 0.6 / 10 * (3 - 0.5) ** 2
    assert without.stat == pytest.approx(math.sqrt(within_bins))
    assert with_shares.stat == pytest.approx(math.sqrt(within_bins + of_shares))


def test_percentiles_count_events_by_their_weights():
    """The top bin has a quarter of the events and half of the weight."""
    config = counted(
        {"n": [1, 2, 6, 10], "refmult": [0, 1, 2, 3], "w": [1, 1, 1, 3]},
        weight="w",
        centrality={"by": "refmult", "percentiles": [0, 50, 100], "min_events": 1},
    )
    rows = effcorr.run(config).select(quantity="C1")
    assert [(row.centrality, row.events) for row in rows] == [("0-50%", 1), ("50-100%", 3)]
    assert [row.value for row in rows] == pytest.approx([10, 3])


def test_the_edges_of_a_map_are_inside_it_even_beside_tracks_that_are_outside():
    with uproot.recreate("map.root") as file:
        file["eff"] = np.array([0.5, 0.25]), np.array([1.0, 2.0, 3.0])
    events = [{"vz": 0, "tracks": [{"pt": pt} for pt in (0.5, 1, 3, 3.5)]}] * 2
    config = {
        "input": {"files": [write_events("seen.root", events)]},
        "species": {"all": {"efficiency": {"map": "map.root:eff", "axes": ["pt"]}}},
        "observables": {"n": {"all": 1}},
        "efficiency_policy": {"outside": "drop"},
    }
    assert effcorr.run(config).get("C1").value == pytest.approx(1 / 0.5 + 1 / 0.25)


def test_tracks_with_an_index_keep_their_order_within_an_event():
    events, per_event = 5, 40
    index = np.random.default_rng(1).permutation(np.repeat(np.arange(events, dtype=np.int32), per_event))
    place = [float(np.count_nonzero(index[:row] == event)) for row, event in enumerate(index)]
    trees = {"tracks": {"collision": index, "place": place}, "collisions": {"vz": np.zeros(events)}}
    config = {
        "input": {
            "files": [write_columns("indexed.root", trees)],
            "tree": "tracks",
            "events": {"tree": "collisions", "index": "collision"},
        },
        "species": {"all": {"select": "place == track_index", "efficiency": 1}},
        "observables": {"n": {"all": 1}},
    }
    row = effcorr.run(config).get("C1")
    assert (row.events, row.value) == (events, per_event)


def test_states_whose_branches_have_other_types_do_not_merge():
    config = counted({"n": [1, 2], "x": np.array([0.1, 1], np.float32)}, select={"events": ["x > 0.1"]})
    effcorr.run(config, output="single.state")
    double = write_columns("double.root", {"events": {"n": [3, 4], "x": np.array([0.1, 1], np.float64)}})
    effcorr.run(config, double, output="double.state")
    with pytest.raises(DataError, match="they differ in the type of x"):
        effcorr.merge(["single.state", "double.state"])


def test_each_picked_map_has_its_own_extent():
    with uproot.recreate("map.root") as file:
        file["eff_short"] = np.array([0.5]), np.array([0.0, 1.0])
        file["eff_long"] = np.array([0.25]), np.array([0.0, 2.0])
    events = [{"vz": vz, "tracks": [{"pt": 0.5}, {"pt": 1.5}]} for vz in (-1, 1, 7)]
    pick = {"side": {"by": "vz", "bins": {"short": [-5, 0], "long": [0, 5]}}}
    config = {
        "input": {"files": [write_events("seen.root", events)]},
        "species": {"all": {"efficiency": {"map": "map.root:eff_{side}", "axes": ["pt"], "pick": pick}}},
        "observables": {"n": {"all": 1}},
    }
    dropped = effcorr.run(config | {"efficiency_policy": {"outside": "drop"}})
    assert dropped.get("C1").value == pytest.approx((2 + 8 + 0) / 3)
    with pytest.raises(DataError, match=r"entry 0.* is outside .*eff_short"):
        effcorr.run(config)
    with pytest.raises(DataError, match=r"entry 2.* is outside the classes of"):
        effcorr.run(config | {"select": {"events": ["vz > 0"]}})


@pytest.mark.parametrize(
    ("cut", "kept"),
    [("n in (4)", [4]), ("n in wanted", [2, 8]), ("where(n < 3, n == 1, n == 8)", [1, 8])],
)
def test_rare_forms_of_a_cut(cut, kept):
    config = counted({"n": [1, 2, 4, 8]}, define={"two": 2, "wanted": ["two", "4 * two"]}, select={"events": [cut]})
    row = effcorr.run(config).get("C1")
    assert (row.events, row.value) == (len(kept), sum(kept) / len(kept))


def test_a_matrix_above_one_can_be_kept():
    """R = [[3/4, 0], [1/2, 1/2]] turns 6 plus and 4 minus into 4.5 and 5."""
    config = {
        "input": {"files": [write_columns("counts.root", {"events": {"plus": [4, 5], "minus": [4, 6]}})]},
        "species": {
            "plus": {"count": "plus", "efficiency": 0.75},
            "minus": {"count": "minus", "efficiency": 0.5, "contamination": {"plus": 0.5}},
        },
        "observables": {"net": {"plus": 1, "minus": -1}},
    }
    with pytest.raises(DataError, match="unphysical matrix"):
        effcorr.run(config)
    assert effcorr.run(config | {"efficiency_policy": {"above_one": "keep"}}).get("C1").value == pytest.approx(6 - 4)


def test_per_event_output_has_the_weights(cli):
    config = counted({"n": [1, 2, 4], "w": [0.5, 0, 3]}, weight="w")
    cli("run", save_config("c.yaml", config), "--per-event", "each.root")
    with uproot.open("each.root") as file:
        (tree,) = file.values()
        written = [tree[name].array(library="np").tolist() for name in ("entry", "weight", "n_w1")]
    assert written == [[0, 2], [0.5, 3], [1, 4]]
