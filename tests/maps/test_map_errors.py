"""The errors that maps store, the toys of resample_maps, and the warning about thin cells."""

import json
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import yaml
from helpers import ROOT_FILES, assert_same, save_config, write_columns

import effcorr
from effcorr.errors import ConfigError, DataError
from effcorr.maps.readers import MapReader

STORED = ROOT_FILES / "map_errors.root"
FROM_ROOT = json.loads((ROOT_FILES / "map_errors.json").read_text())
CELLS = 20


def read(reference):
    with MapReader(Path()) as reader:
        return reader.read(str(reference), {}, None)


def errors_of(grid):
    return np.sqrt(grid.errors.variances).ravel().tolist()


def write_map(name="map.yaml", **arrays):
    axes = [{"name": "x", "edges": np.linspace(0, 1, len(arrays["values"]) + 1).tolist()}]
    Path(name).write_text(yaml.safe_dump({"axes": axes} | {key: np.array(a).tolist() for key, a in arrays.items()}))
    return name


def even_map(value, error, name="map.yaml"):
    return write_map(name, values=[value] * CELLS, errors=[error] * CELLS)


def config_with(efficiency, toys=8, **keys):
    """Each event has one track of each charge at the centre of each cell."""
    events = 12
    tracks = {"x": np.repeat((np.arange(CELLS) + 0.5) / CELLS, 2), "charge": np.tile([1, -1], CELLS)}
    columns = {name: ak.Array(np.tile(values, (events, 1)).tolist()) for name, values in tracks.items()}
    if not Path("events.root").exists():
        write_columns("events.root", {"events": columns}, baskets=3)
    return {
        "input": {"files": ["events.root"]},
        "species": {
            "plus": {"select": "charge > 0", "efficiency": efficiency},
            "minus": {"select": "charge < 0", "efficiency": efficiency},
        },
        "observables": {"plus": {"plus": 1}},
        "order": 1,
        "systematics": {"maps": {"resample_maps": toys}} if toys else {},
    } | keys


def spread(config):
    return effcorr.run(config).get("C1").sys


def thin_warnings(config):
    return [text for text in effcorr.run(config).warnings if "thin" in text]


@pytest.mark.parametrize("name", FROM_ROOT)
def test_errors_are_those_of_root(name):
    assert errors_of(read(f"{STORED}:{name}")) == pytest.approx(FROM_ROOT[name], rel=1e-9)


@pytest.mark.parametrize(
    ("prefix", "kind"), [("", None), ("", "independent"), ("weighted_", "binomial"), ("weighted_", "independent")]
)
def test_errors_of_a_ratio_are_those_of_divide(prefix, kind):
    ratio = read(f"{STORED}:{prefix}passed").divided_by(read(f"{STORED}:{prefix}total"), kind)
    assert errors_of(ratio) == pytest.approx(FROM_ROOT[prefix + (kind or "binomial")], rel=1e-9)


@pytest.mark.parametrize(
    ("name", "keys", "why"),
    [
        ("bare_th1", {}, "no Sumw2"),
        ("bare_thn", {"axes": ["x", "x"]}, "no Sumw2"),
        ("bare_sparse", {"axes": ["x", "x"]}, "no Sumw2"),
        ("late_sumw2", {}, "square roots of its contents"),
        ("bare_graph", {}, "no y errors"),
        ("function", {}, "a function"),
        ("weighted_passed", {"divide_by": f"{STORED}:weighted_total"}, "errors: binomial"),
    ],
)
def test_a_map_without_errors_is_named(name, keys, why):
    with pytest.raises(ConfigError, match=f"errors of .*:{name}.*{why}"):
        effcorr.run(config_with({"map": f"{STORED}:{name}", "axes": ["x"]} | keys))


def test_yaml_counts_give_binomial_errors_and_unusable_errors_do_not_stop_a_plain_run():
    counted = write_map(values=[0.2, 1, 0], reconstructed=[20, 5, 0], generated=[100, 5, 3])
    assert errors_of(read(counted)) == pytest.approx([0.04, 0, 0])
    described = write_map(values=[0.5], errors="about 2%")
    assert effcorr.run(config_with(described, toys=0)).get("C1").value == pytest.approx(2 * CELLS)
    with pytest.raises(ConfigError, match='"errors" does not hold a number for each cell'):
        effcorr.run(config_with(described))


@pytest.mark.parametrize(
    ("columns", "errors"),
    [
        ("err,note", [0.1]),
        ("eff_sys,eff_stat", [0.2]),
        ("err,stat", [0.2]),
        ("err_lo,err_hi", None),
        ("rel_err,n", None),
    ],
)
def test_the_error_column_of_a_table(columns, errors):
    Path("map.csv").write_text(f"x_low,x_high,eff,{columns}\n0,1,0.5,0.1,0.2\n")
    grid = read("map.csv")
    if errors is None:
        assert "no single column" in grid.errors.lack
    else:
        assert errors_of(grid) == pytest.approx(errors)


def test_a_row_that_spans_cells_is_one_draw():
    header = "x_low,x_high,q_low,q_high,eff,err\n0,0.5,-2,0,0.5,0.1\n0.5,1,-2,0,0.5,0.1\n"
    Path("map.csv").write_text(header + "0,1,0,2,0.5,0.1\n")
    halves = {"observables": {"difference": {"plus": "2 * (x > 0.5) - 1"}}}
    assert spread(config_with({"map": "map.csv", "axes": ["x", "charge"]}, **halves)) < 1e-12
    assert spread(config_with({"map": "map.csv", "axes": ["x", "-charge"]}, **halves)) > 1


def test_the_spread_is_that_of_the_closed_form_whatever_the_rule():
    toys, value, relative = 300, 0.95, 0.1  # a third of the draws are above 1
    result = effcorr.run(config_with(even_map(value, value * relative), toys, systematic_rule="max"))
    of_inverse = relative * (1 + relative**2) / value
    assert result.get("C1").sys == pytest.approx(of_inverse * CELLS**0.5, rel=3 / (2 * toys) ** 0.5)
    source = result.systematics[0]["sources"]["maps"]
    assert (source["rule"], source["toys"], source["variations"]) == ("spread", toys, [])
    assert {row.variation for row in result.rows} == {flow["variation"] for flow in result.cutflow} == {"nominal"}


def test_the_quoted_error_is_the_spread_over_independently_made_maps():
    rng = np.random.default_rng(5)
    made, generated = 4000, np.full(CELLS, 200)
    found = rng.binomial(generated, np.linspace(0.3, 0.9, CELLS), (made, CELLS))
    yields = (generated / found).sum(axis=1)
    quoted = []
    for counts in found[:4]:
        name = write_map(values=counts / generated, reconstructed=counts, generated=generated)
        quoted.append(spread(config_with(name, toys=50)))
    assert np.sqrt(np.mean(np.square(quoted))) == pytest.approx(yields.std(), rel=3 / (2 * 4 * 50) ** 0.5)


def test_one_map_has_one_draw_wherever_it_is_used():
    name = even_map(0.5, 0.001)
    alone = spread(config_with(name))
    assert spread(config_with([name, name])) == pytest.approx(4 * alone, rel=0.01)
    config = config_with(name, observables={"net": {"plus": 1, "minus": -1}})
    config["species"]["minus"]["efficiency"] = even_map(0.5, 0.001, "copy.yaml")
    assert spread(config) < 1e-12 < alone
    assert spread(config_with(name, seed=1)) != alone


@pytest.mark.parametrize("other_cells", [CELLS, 3])
def test_picked_and_conditional_maps_keep_their_draws(other_cells):
    even_map(0.5, 0.05, "map_1.yaml")
    write_map("map_0.yaml", values=[0.7] * other_cells, errors=[0.1] * other_cells)
    both = {"observables": {"net": {"plus": 1, "minus": -1}}}
    separate = config_with("map_1.yaml", **both)
    separate["species"]["minus"]["efficiency"] = "map_0.yaml"
    picked = {"map": "map_{k}.yaml", "pick": {"k": {"by": "(charge + 1) / 2"}}}
    halves = [picked | {"where": "x < 0.3"}, picked | {"where": "x >= 0.3"}]
    for efficiency in (picked, halves):
        assert spread(config_with(efficiency, **both)) == pytest.approx(spread(separate), rel=1e-12)


def test_interpolation_mixes_the_draws_of_the_cells():
    name = write_map(values=[0.5, 0.5], errors=[1e-5, 0])
    midway = {"map": name, "axes": ["0.375 + 0 * x"]}
    interpolated = midway | {"interpolate": midway["axes"]}
    assert spread(config_with(interpolated)) == pytest.approx(0.75 * spread(config_with(midway)), rel=1e-4)


def test_the_policy_judges_the_nominal_values():
    name = even_map(0.5, 0.4)
    free = spread(config_with(name))
    for too_low in ("error", "drop"):
        assert spread(config_with(name, efficiency_policy={"minimum": 0.49, "too_low": too_low})) == free


def test_draws_may_cross_the_limits_of_nested_and_confused_species():
    name = even_map(0.9, 0.2)
    nested = config_with(name)
    nested["species"] = {"all": {"efficiency": 0.9}, "plus": nested["species"]["plus"] | {"within": "all"}}
    assert spread(nested) == pytest.approx(spread(config_with(name)))
    confused = config_with(name)
    confused["species"]["minus"]["contamination"] = {"plus": 0.1}  # so the true plus still follow from plus alone
    assert spread(confused) == pytest.approx(spread(config_with(name)))


def test_a_cell_without_an_error_matters_only_if_a_track_needs_it():
    name = write_map(values=[0.5, 0.5], errors=[0.01, np.nan])
    assert spread(config_with(name, select={"tracks": "x < 0.5"})) > 0
    with pytest.raises(DataError, match=r"x=0\.525.*map\.yaml.*has no error"):
        effcorr.run(config_with(name))


def test_an_exact_factor_is_not_drawn():
    name = even_map(0.5, 0.01)
    exact = {"map": f"{STORED}:function", "axes": ["x"], "errors": "none"}
    assert spread(config_with([name, exact])) == pytest.approx(2 * spread(config_with(name)))
    with pytest.raises(ConfigError, match="nothing to resample"):
        effcorr.run(config_with({"map": name, "errors": "none"}))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"systematics": {"maps": {"resample_maps": 1}}}, "at least 2"),
        ({"systematics": {"maps": {"resample_maps": True}}}, "at least 2"),
        ({"systematics": {"maps": {"resample_maps": 10**9}}}, "above the limit"),
        ({"systematics": {"maps": [{"resample_maps": 5}, {"weight": "2"}]}}, "alone in its source"),
        ({"systematics": {"a": {"resample_maps": 5}, "b": {"resample_maps": 5}}}, "count twice"),
        ({"systematic_rule": {"maps": "rms"}}, "takes no rule"),
    ],
)
def test_refused_sources(keys, message):
    with pytest.raises(ConfigError, match=message):
        effcorr.run(config_with(even_map(0.5, 0.01), **keys))


def test_shards_merge_without_the_map_and_only_with_equal_errors(cli):
    config = config_with(even_map(0.5, 0.05))
    whole = effcorr.run(config)
    assert not [text for text in whole.warnings if "Barlow" in text]
    save_config(Path("config.yaml"), config)
    for shard in (0, 1):
        cli("run", "config.yaml", "--shard", f"{shard}/2", "-o", f"{shard}.state")
    even_map(0.5, 0.06)
    cli("run", "config.yaml", "--shard", "1/2", "-o", "other.state")
    Path("map.yaml").unlink()
    merged = effcorr.merge(["0.state", "1.state"])
    assert_same(merged, whole)
    assert merged.warnings == whole.warnings
    with pytest.raises(DataError, match="another analysis"):
        effcorr.merge(["0.state", "other.state"])


def test_thin_cells_warn_only_where_tracks_use_them():
    name = write_map(values=[0.5, 0.5], errors=[0.005, 0.1])
    (warning,) = thin_warnings(config_with(name, toys=0))
    assert "plus tracks" in warning
    assert "2.0%" in warning  # half the tracks, with (0.1 / 0.5)^2
    assert thin_warnings(config_with(name, toys=0, select={"tracks": "x < 0.5"})) == []
    (warning,) = thin_warnings(config_with({"map": name, "where": "x > 0.75"}, toys=0))
    assert "1.0%" in warning
    dropping = config_with([name, {"value": "x > 0.5"}], toys=0, efficiency_policy={"too_low": "drop"})
    assert "4.0%" in thin_warnings(dropping)[0]
    assert thin_warnings(config_with({"map": name, "errors": "none"}, toys=0)) == []
    assert thin_warnings(config_with({"map": f"{STORED}:late_sumw2", "axes": ["x"]}, toys=0)) == []


def test_the_toys_of_a_clipped_efficiency_scatter_about_one():
    """0.8 * 1.375 is clipped to 1, and must keep the relative error of the map, as 0.8 * 1.25 does."""
    map_ = {"map": even_map(0.8, 0.02)}
    clipped, at_one = (
        spread(config_with([map_, {"value": factor}], efficiency_policy={"above_one": "clip"}))
        for factor in (1.375, 1.25)
    )
    assert at_one > 0
    assert clipped == pytest.approx(at_one, rel=1e-9)
