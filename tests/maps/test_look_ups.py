"""Look-ups, and picks by value and by place. Each expected value is written into the map by a formula."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import uproot
from helpers import save_config, write_columns

import effcorr
from effcorr.config import load_config
from effcorr.errors import ConfigError, DataError
from effcorr.expressions.resolver import Resolver
from effcorr.maps.map_set import pick_text
from effcorr.maps.readers import MapReader

NAN = np.nan
BY_RUN = {"map": "maps.root:shift_{k}", "axes": ["x"], "pick": {"k": {"by": "run"}}}
BY_PLACE = BY_RUN | {"pick": {"k": {"by": "run", "place_in": "runs"}}}
RUN = 22_031_042


def write_maps(maps, path="maps.root"):
    """Unless edges are given, the bins are one unit wide and start at 0."""
    with uproot.recreate(path) as file:
        for name, values in maps.items():
            content, edges = values if isinstance(values, tuple) else (values, range(len(values) + 1))
            file[name] = np.array(content, float), np.array(edges, float)


def config(efficiency=1, **keys):
    base = {"input": {"files": ["events.root"]}, "observables": {"Q": {"a": 1}}, "order": 1}
    return base | {"species": {"a": {"count": "n", "efficiency": efficiency}}} | keys


def write_events(**columns):
    write_columns("events.root", {"events": {"n": np.ones(len(columns["x"]), np.int32), **columns}})


def table(settings, **define):
    loaded = load_config(save_config("c.yaml", config(define={"shift": settings, **define})))
    with MapReader(Path()) as reader:
        return Resolver(loaded, reader=reader).expression("shift").syntax.value


def assert_values(look_up, arguments, expected, missing=None):
    values, mask = look_up.values([np.array(each) for each in arguments])
    np.testing.assert_array_equal(values, expected)
    assert (mask if mask is None else np.flatnonzero(mask).tolist()) == missing


@pytest.mark.parametrize(
    ("keys", "below", "above"), [({}, NAN, NAN), ({"outside": 7}, 7, 7), ({"outside": "clamp"}, -1, 2)]
)
def test_outside_nan_and_a_run_without_a_map(keys, below, above):
    write_maps({f"shift_{RUN}": [-1, 2], "shift_007": [3, 0], "shift_all": [9, 9]})
    look_up = table(BY_RUN | keys)
    x = [0.5, 1.5, 0.5, 2, -1, 3, NAN, 0.5, 0.5, 5, NAN]
    run = [RUN, RUN, 7, 7, RUN, RUN, RUN, NAN, RUN + 1, 7.5, 3]
    assert_values(look_up, [x, run], [-1, 2, 3, 0, below, above, *[NAN] * 5], [8, 9, 10])
    assert_values(look_up, [[0.5], [NAN]], [NAN])
    assert_values(look_up, [[], []], [])
    words = 'the look-up "shift" has no map for run = 22031043 (maps.root:shift_{k})'
    assert look_up.describe_missing([0.5, RUN + 1.0]) == words


def test_a_place_is_in_the_written_order():
    write_maps({"shift_0": [10], "shift_1": [11], "shift_3": [13], "shift_4": [14]})
    look_up = table(BY_PLACE, runs=[50, 20, 40, 30])
    assert_values(look_up, [[0.5] * 5, [20, 30, 40, 50, 4]], [11, 13, NAN, 10, NAN], [2, 4])


@pytest.mark.parametrize("stretch", [1, 20])
def test_many_runs_in_files_and_classes_with_different_bins(stretch):
    for run in range(40):  # more files than are kept open
        width = 1 + run % 3 + (run == 5)
        edges = [0, width, 2 * width]
        sides = {"low": ([run, run + 0.25], edges), "high": ([-run, -run - 0.25], edges)}
        write_maps({f"run{run}/{side}": values for side, values in sides.items()}, f"of_{run}.root")
    pick = {"side": {"by": "vz", "bins": {"high": [1, 2], "low": [-1, 0]}}, "k": {"by": "run"}}
    look_up = table({"map": "./of_{k}.root:run{k}/{side}", "axes": ["x"], "pick": pick})
    rng = np.random.default_rng(1)
    run = rng.integers(0, 42, 300).repeat(stretch)
    vz = rng.uniform(-1, 2.5, 300).repeat(stretch)
    x = rng.uniform(0, 5, len(run))
    width = 1 + run % 3 + (run == 5)
    missing = (run >= 40) | (vz > 2) | ((vz > 0) & (vz < 1))
    expected = np.where(missing | (x > 2 * width), NAN, np.sign(-vz) * (run + 0.25 * (x > width)))
    assert_values(look_up, [x, vz, run], expected, np.flatnonzero(missing).tolist())


def test_interpolation_passes_through_zero_and_stays_in_its_own_map():
    write_maps({"shift_1": [-2, 0, 4], "shift_2": [8, NAN, 0]})
    look_up = table(BY_RUN | {"interpolate": ["x"]})
    assert_values(look_up, [[1, 2, 3, 0, 1], [1, 1, 1, 2, 2]], [-1, 2, 4, 8, NAN])


def test_the_digest_follows_the_content():
    write_maps({"shift_0": [1], "shift_1": [2], "same_0": [1], "same_1": [2], "other_0": [1], "other_1": [3]})
    first = table(BY_RUN)
    assert repr(pickle.loads(pickle.dumps(first))) == repr(table(BY_RUN | {"map": "maps.root:same_{k}"})) == repr(first)
    changes = [{"map": "maps.root:other_{k}"}, {"outside": 0}, {"outside": "clamp"}, {"interpolate": "x"}]
    others = [table(BY_RUN | change) for change in changes]
    others += [table(BY_PLACE, runs=runs) for runs in ([1, 0], [0, 2])]
    assert len({repr(each) for each in (first, *others)}) == 7


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outside": "drop"}, r"line \d+, define.shift.outside: expected a finite number or clamp"),
        ({"where": "x > 0"}, 'unknown key "where"'),
        ({"map": "maps.root:shfit_{k}"}, "no map is called maps.root:shfit_{k}, with a whole number for {k}"),
        ({"map": "maps.root:twice_{k}"}, "twice_0?1 and maps.root:twice_0?1 are for the same number"),
        ({"map": "maps.root:shift_1", "divide_by": "maps.root:shift_{k}"}, 'must stand in "map"'),
        ({"map": "maps.root:shift_{k}{j}", "pick": {"k": {"by": "a"}, "j": {"by": "b"}}}, "the first number ends"),
        ({"pick": {"k": {"by": "run", "place_in": "runs"}}}, '5 is in "runs" twice'),
        ({"pick": {"k": {"by": "run", "place_in": "runs", "bins": {"1": [0, 1]}}}}, 'either "bins" or "place_in"'),
        ({"pick": {"k": {"by": "run", "bins": None}}}, "this key has no value"),
    ],
)
def test_faulty_look_ups(keys, message):
    write_maps({"shift_1": [1], "twice_1": [1], "twice_01": [2]})
    with pytest.raises(ConfigError, match=message):
        table(BY_RUN | keys, runs=[5, 6, 5])


def test_a_factor_picks_by_run_and_names_the_run_without_a_map():
    write_maps({"shift_0": [0.5], "shift_1": [0.25]})
    write_events(x=[0.5] * 4, run=[RUN + 2, RUN, RUN, RUN + 1])
    settings = config(BY_PLACE, define={"runs": [RUN + 2, RUN]})
    with pytest.raises(DataError, match=r"is outside .*no map for run = 22031043"):
        effcorr.run(settings)
    with pytest.raises(DataError, match=r"efficiency nan.*no map for run = 22031043"):
        effcorr.run(settings | {"efficiency_policy": {"outside": "clamp"}})
    dropped = effcorr.run(settings | {"efficiency_policy": {"outside": "drop"}})
    assert dropped.get("C1").value == pytest.approx((2 + 4 + 4 + 0) / 4, rel=1e-12)


def test_a_look_up_in_a_cut_and_in_check(cli):
    Path("shifts.yaml").write_text(
        "".join(f"run_{run}: {{axes: [{{name: x, edges: [0, 1, 2]}}], values: [{run}, -1]}}\n" for run in (3, 4))
    )
    write_events(x=[0.5, 0.5, 1.5, 0.5], run=[3, 4, 4, 5], n=[1, 10, 100, 1000])
    define = {"shift": {"map": "shifts.yaml:run_{k}", "pick": {"k": {"by": "run"}}}}
    settings = config(define=define, select={"events": ["run != 5", "shift > 0"]})
    assert effcorr.run(settings).get("C1").value == pytest.approx(5.5, rel=1e-12)
    shown = cli("check", save_config("c.yaml", settings)).out
    assert "shift shifts.yaml:run_3 and 1 more x x 0 to 2 2" in " ".join(shown.split())
    with pytest.raises(DataError, match='"shift" has no map for run = 5'):
        effcorr.run(settings | {"select": {"events": "shift > 0"}})


@pytest.mark.parametrize(
    ("value", "text"), [(3.0, "3"), (-2.5, "-2.5"), (1 / 3, "0.333333333"), (12_345_678_901.0, "12345678901")]
)
def test_a_pick_in_a_message_keeps_its_fraction_and_all_digits_of_a_run(value, text):
    assert pick_text(value) == text
