"""Indices, reductions, definitions with arguments, and species from several collections."""

import math

import awkward as ak
import numpy as np
import pytest
from helpers import assert_same, cumulants, save_config, write_columns

import effcorr
from effcorr import ConfigError, DataError
from effcorr.expressions.evaluation.collections import targets_of

NAN = math.nan
TRACKS = ak.zip(
    {"pt": [[0.5, 2.0], [], [1.0, 3.0, 4.0]], "row": [[1, -1], [], [0, 0, 5]], "id": [[7, 8], [], [7, 9, 3]]}
)
TOF = ak.zip({"beta": [[0.25, 0.75], [0.125], [0.5]], "flag": [[1, 6], [2], [5]], "track": [[8, 4], [7], [9]]})
EVENTS = {"run": np.array([10, 11, 12]), "vz": np.array([1.0, -2.5, 3.5]), "Track": TRACKS, "Tof": TOF}


@pytest.fixture(autouse=True)
def _events(_in_own_folder):
    write_columns("e.root", {"events": EVENTS})


def config(species, **keys):
    species = {name: {"efficiency": 1} | each for name, each in species.items()}
    observables = {name: {name: 1} for name in species}
    return {"input": {"files": ["e.root"]}, "species": species, "observables": observables, "order": 1} | keys


def in_each_event(text, **define):
    """The value of a per-event expression, read off as the weight of one counted particle."""
    found = []
    for run in EVENTS["run"]:
        asked = config({"a": {"count": 1}}, select={"events": f"run == {run}"}, define=define)
        asked["observables"] = {"a": {"a": f"where(isfinite({text}), {text}, -999)"}}
        value = effcorr.run(asked).get("C1").value
        found.append(NAN if value == -999 else value)
    return found


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sum(Tof_beta[Track_row], 0 <= Track_row < 2)", [0.75, 0, 1]),
        ("count(isnan(Tof_beta[min(Track_row, 0)]))", [1, 0, 0]),
        ("count((Tof_flag[Track_row] & 4) != 0 and 0 <= Track_row < 2)", [1, 0, 2]),
        ("(2 * Tof_beta)[count(Tof_beta) - 1]", [1.5, 0.25, 1]),
        ("Tof_beta[run - 12]", [NAN, NAN, 0.5]),
        ("[5, 3, 4][run - 10]", [5, 3, 4]),
        ("7 in Track_id", [1, 0, 1]),
        ("run - 3 not in Tof_track", [1, 1, 0]),
        ("sum(Track_pt, Track_id in Tof_track)", [2, 0, 3]),
        ("any(Track_pt > 2)", [0, 0, 1]),
        ("all(Track_pt >= 1)", [0, 1, 1]),
        ("mean(Track_pt)", [1.25, NAN, 8 / 3]),
        ("mean(Track_pt, Track_pt > 2)", [NAN, NAN, 3.5]),
        ("largest(Track_id)", [8, NAN, 9]),
        ("smallest(Track_pt, Track_id != 7)", [2, NAN, 3]),
        ("count(Track_pt > mean(Track_pt))", [1, 0, 2]),
        ("sum(sqrt(Track_pt - 1), Track_pt > 1.5)", [1, 0, 2**0.5 + 3**0.5]),
        ("int(vz)", [1, -2, 3]),
        ("int(vz) & 2", [0, 2, 2]),
        ("(float32(vz / 10) - vz / 10) * 1e9", [1.4901161138, 0, -5.9604644553]),
        ("bin_of(vz, [-2.5, 1, 3.5])", [1, 0, NAN]),
    ],
)
def test_values(text, expected):
    assert in_each_event(text) == pytest.approx(expected, nan_ok=True)


def test_definitions_with_arguments_and_lists():
    define = {
        "scaled(x, vz)": "x * vz + shift()",
        "shift()": "edges[1]",
        "edges": [9, 2],
        "x": 100,
        "twice": "2 * Tof_beta",
    }
    assert in_each_event("scaled(vz, 2) + twice[0]", **define) == [4.5, -2.75, 10]


def test_a_definition_counts_once():
    doubling = {f"d{n}": f"d{n - 1} + d{n - 1}" for n in range(1, 41)}
    assert in_each_event("d40 / 2^40", d0="vz", **doubling) == [1, -2.5, 3.5]


def test_names_of_new_functions_stay_free():
    assert in_each_event("mean + mean(Tof_beta)", mean="run", any=1) == [10.5, 11.125, 12.5]


@pytest.mark.parametrize(
    ("text", "define", "message"),
    [
        ("f(1)", {"f(x)": "f(x - 1)"}, r"circle: f\(x\) -> f\(x\)"),
        ("a", {"a": "f(1)", "f(x)": "x + a"}, r"circle: a -> f\(x\) -> a"),
        ("f(1, 2)", {"f(x)": "x"}, "takes 1 argument, not 2"),
        ("1", {"f(x, x)": "x"}, "two arguments have the same name"),
        ("1", {"f(x)": "x +"}, "ends too early"),
        ("vz[run]", {}, "vz has one value in an event"),
        ("edges[2]", {"edges": [1, 2]}, "has no element 2"),
        ("bin_of(vz, [2, 1])", {}, "rising edges"),
        ("random(vz)", {}, "needs whole numbers"),
    ],
)
def test_wrong_expressions(text, define, message):
    with pytest.raises(ConfigError, match=message):
        in_each_event(text, **define)


@pytest.mark.parametrize(
    "keys",
    [
        {"select": {"tracks": "Tof_beta[Track_row] > 0.6"}},
        {"select": {"tracks": "isfinite(Tof_beta[Track_row])"}},
        {"select": {"events": "count(Tof_beta[Track_row] > 0.6) > 0"}},
        {"centrality": {"by": "count(Tof_beta[Track_row] > 0.6)"}},
    ],
)
def test_an_index_past_the_end_is_never_just_a_failed_cut(keys):
    with pytest.raises(
        DataError, match=r"entry 2: .*Tof_beta\[Track_row\].* index 5 is past the end of .*Tof.* 1 rows"
    ):
        effcorr.run(config({"a": {"select": "Track_pt > 0"}}, **keys))


@pytest.mark.parametrize(("level", "cut"), [("events", "run < 12"), ("tracks", "Track_pt < 4")])
def test_an_index_past_the_end_in_something_rejected(level, cut):
    cuts = {"events": [], "tracks": ["Tof_beta[Track_row] > 0.6"]}
    cuts[level].append(cut)
    result = effcorr.run(config({"a": {"select": "Track_pt > 0"}}, select=cuts))
    assert result.cutflow[0]["tracks"][-1]["count"] == 1


def test_an_index_that_is_not_whole():
    with pytest.raises(DataError, match=r"entry 0: .* index 0.5 into .* is not a whole number"):
        effcorr.run(config({"a": {"select": "Tof_beta[Track_row / 2] > 0"}}))


def test_random_is_uniform_and_depends_on_its_arguments_alone():
    write_columns("e.root", {"events": {"run": np.arange(4000) // 100, "event": np.arange(4000) % 100}})
    asked = config({"a": {"count": 1}}, order=2)
    asked["observables"] = {"u": {"a": "random(run, event)"}, "d": {"a": "random(run, event) - random(event + 1, run)"}}
    result = effcorr.run(asked)
    assert cumulants(result, 2, observable="u") == pytest.approx([1 / 2, 1 / 12], abs=0.015)
    assert cumulants(result, 2, observable="d") == pytest.approx([0, 1 / 6], abs=0.02)
    assert_same(effcorr.run(asked, chunk_size=77), result)


def test_the_hash_of_random_stays():
    def mixed(x):  # SplitMix64
        x = x * 0x9E3779B97F4A7C15 % 2**64
        x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
        return x ^ x >> 31

    expected = [(mixed(mixed(mixed(mixed(1) ^ int(run)) + 1) ^ 3) >> 11) / 2**53 for run in EVENTS["run"]]
    assert in_each_event("random(run, 3)") == pytest.approx(expected, rel=1e-14)


TWO = {"track": {"select": "Track_id > 0"}, "hit": {"select": "Tof_flag > 0"}}


def test_species_from_two_collections():
    cuts = ["Track_pt > 0.7", "Tof_beta < 0.6", "run > 0", "Track_pt < 3.5"]
    save_config("c.yaml", config(TWO, select={"tracks": cuts}, mixed={"both": {"of": ["track", "hit"]}}))
    result = effcorr.run("c.yaml", output="a.state")
    assert result.get("C1", observable="track").value == pytest.approx(1)  # 1, 0 and 2
    assert result.get("C1", observable="hit").value == pytest.approx(1)  # 1 in each event
    assert result.get("C1_1").value == pytest.approx(0, abs=1e-12)
    assert [step["count"] for step in result.cutflow[0]["tracks"]] == [4, 4, 3, 3, 5, 5, 4, 4, 3, 3, 3]
    assert effcorr.merge("a.state").cutflow == result.cutflow


@pytest.mark.parametrize(
    ("species", "cuts", "message"),
    [
        ({"a": {"select": "Track_pt > Tof_beta"}}, [], "mixes the collections .* 0 and 1 rows in .* entry 1"),
        ({"a": {"select": "Track_pt > 0"}}, ["Tof_beta > 0"], "mixes the collections"),
        ({"a": {"select": "Track_pt > 0", "efficiency": {"value": "Tof_beta"}}}, [], "mixes the collections"),
        (TWO | {"any": {}}, [], "Say which this one comes from"),
        (TWO | {"hit": {"select": "Tof_flag > 0", "within": "track"}}, [], "tracks of one collection"),
    ],
)
def test_mixed_collections_are_refused_before_the_event_loop(species, cuts, message):
    with pytest.raises(ConfigError, match=message):
        effcorr.run(config(species, select={"tracks": cuts}))


def test_collections_that_run_parallel_may_be_mixed():
    write_columns("e.root", {"events": {"Track": TRACKS, "Extra": ak.zip({"good": TRACKS.id > 7})}})
    species = {"a": {"select": "Track_pt > 0"}, "b": {"select": "Extra_good"}}
    result = effcorr.run(config(species, select={"tracks": "Track_pt > 2.5 or not Extra_good"}))
    assert [result.get("C1", observable=name).value for name in species] == pytest.approx([4 / 3, 1 / 3])


def test_an_infinity_taken_from_a_list_is_no_weight():
    asked = config({"a": {"count": 1}}, define={"scales": [1, math.inf, 2]}, weight="scales[run - 10]")
    with pytest.raises(DataError, match="entry 1"):
        effcorr.run(asked)


@pytest.mark.parametrize(("text", "words"), [("Track_pt[-1]", "there is no row -1"), ("f", "defined with arguments")])
def test_slips_are_named(text, words):
    with pytest.raises(ConfigError, match=words):
        in_each_event(text, **{"f(x)": "2 * x"})


def test_where_each_kind_of_index_points():
    index = np.array([1, 2, 0, 2, -1, np.nan, 0.5, -0.5, np.inf, -np.inf])
    targets = targets_of(index, np.array([0, 2, 3, 10]), np.array([0, 2, 2, 5]))
    assert targets.rows.tolist() == [1, 5, 5, 4, 5, 5, 5, 5, 5, 5]
    assert np.flatnonzero(~targets.gaps).tolist() == [0, 3]
    assert np.flatnonzero(targets.wrong).tolist() == [1, 2, 6, 7, 8]
