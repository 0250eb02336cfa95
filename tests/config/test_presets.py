"""The presets and the recipes, against plain ROOT loops over files in the experiments' layouts."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import PROJECT, SHARED, assert_same, save_config

import effcorr

FIXTURES = PROJECT / "tests" / "fixtures" / "experiments"
EXPECTED = json.loads((FIXTURES / "expected.json").read_text())
FILES = {
    "star-picodst": "star.picoDst.root",
    "alice-ao2d": "alice.AO2D.root",
    "cbm-analysistree": "cbm.analysistree.root",
}
RECIPES = re.findall(
    r"^```yaml\n(.*?)^```", (PROJECT / "docs" / "experiments.md").read_text(), re.DOTALL | re.MULTILINE
)

OF_EVENTS = {"run", "event", "vx", "vy", "vz", "vz_vpd", "refmult", "tof_matches", "triggered"}
OF_EVENTS |= {"tvx", "ft0_amplitude", "multiplicity"}
OF_TOF = {"beta", "m2", "tof_y_local"}


def sum_in_event(preset, definition):
    """The expression for what the loop added up."""
    name = definition.partition("(")[0]
    if name in OF_EVENTS:
        return definition
    conditions = ["primary"] if preset == "star-picodst" else []
    if name in OF_TOF and preset != "cbm-analysistree":
        conditions.append("has_tof")
    if not conditions:
        return f"sum({definition})"
    return f"sum({definition}, {' and '.join(conditions)})"


@pytest.mark.parametrize(
    ("preset", "file", "define"),
    [
        *((preset, file, {}) for preset, file in FILES.items()),
        ("cbm-analysistree", "cbm_time_fit.analysistree.root", {"time_fit": 1}),
    ],
)
def test_each_definition(preset, file, define):
    sums = EXPECTED[preset]["sums"]
    config = {
        "include": [preset],
        "input": {"files": [str(FIXTURES / file)]},
        "define": define,
        "species": {"event": {"count": "1 + 0 * vz", "efficiency": 1}},
        "observables": {f"o{place}": {"event": sum_in_event(preset, name)} for place, name in enumerate(sums)},
        "order": 2,
    }
    result = effcorr.run(save_config("c.yaml", config))
    for place, (name, values) in enumerate(sums.items()):
        found = [result.get(quantity, observable=f"o{place}").value for quantity in ("C1", "C2")]
        assert found == pytest.approx([np.mean(values), np.var(values)], rel=2e-6, abs=2e-7), name


def test_a_wrong_order_of_cbms_fields_stops_the_run(cli):
    config = {
        "include": ["cbm-analysistree"],
        "input": {"files": [str(FIXTURES / "cbm_time_fit.analysistree.root")]},
        "species": {"positive": {"select": "charge > 0", "efficiency": 1}},
        "observables": {"n": {"positive": 1}},
    }
    assert "NaN" in cli("run", save_config("c.yaml", config), status=3).err


@pytest.mark.parametrize("preset", FILES)
def test_a_preset_makes_no_cuts_and_says_how_it_was_made(preset):
    text = (PROJECT / "effcorr" / "config" / "presets" / f"{preset}.yaml").read_text()
    assert set(yaml.safe_load(text)) == {"input", "define"}
    assert re.search("public class definitions.*toy files only", text, re.DOTALL)


def run_in_three_ways(cli, config, *options):
    """The result of one process, once two workers and three shards have given the same."""
    cli("run", config, *options, "-o", "whole.json")
    cli("run", config, *options, "-j", 2, "-o", "workers.json")
    for shard in range(3):
        cli("run", config, *options, "--shard", f"{shard}/3", "-o", f"{shard}.state")
    cli("merge", "0.state", "1.state", "2.state", "-o", "shards.json")
    whole = effcorr.Result.load("whole.json")
    assert_same(whole, effcorr.Result.load("workers.json"))
    assert_same(whole, effcorr.Result.load("shards.json"))
    return whole


@pytest.mark.parametrize("preset", FILES)
def test_the_recipe(cli, preset):
    shutil.copytree(FIXTURES, "files")
    (recipe,) = (text for text in RECIPES if f"[{preset}]" in text)
    Path("files/recipe.yaml").write_text(recipe)
    result = run_in_three_ways(cli, "files/recipe.yaml")
    expected = EXPECTED[preset]["recipe"]
    assert expected["varied"]["C2"] != pytest.approx(expected["nominal"]["C2"])
    for quantity in ("C1", "C2"):
        for row, name in zip(result.select(quantity=quantity), ("nominal", "varied"), strict=True):
            assert [row.value, row.events] == pytest.approx([expected[name][quantity], expected[name]["events"]])


@pytest.mark.parametrize("preset", FILES)
def test_the_usual_histograms_come_on_request_and_change_no_value(preset):
    shutil.copytree(FIXTURES, "files")
    (recipe,) = (text for text in RECIPES if f"[{preset}]" in text)
    Path("files/plain.yaml").write_text(recipe)
    Path("files/plots.yaml").write_text(recipe.replace(f"[{preset}]", f"[{preset}-histograms]"))
    plain, with_plots = effcorr.run("files/plain.yaml"), effcorr.run("files/plots.yaml")
    assert not plain.histograms
    assert_same(plain, with_plots)

    (row,) = re.findall(rf"(?m)^\| \[`{preset}-histograms`.*", (PROJECT / "docs" / "experiments.md").read_text())
    assert list(with_plots.histograms) == re.findall(r"`(\w+)`", row)
    assert all(histogram.values().any() for histogram in with_plots.histograms.values())
    pileup, sums = with_plots.histograms["pileup"], EXPECTED[preset]["sums"]
    index, axis = next((index, axis) for index, axis in enumerate(pileup.axes) if axis.label in sums)
    assert pileup.project(index).values().tolist() == np.histogram(sums[axis.label], axis.edges)[0].tolist()


@pytest.mark.skipif(not (SHARED / "experiments").is_dir(), reason="the experiments' configs are not beside the project")
@pytest.mark.parametrize(
    ("name", "key", "axis"),
    [
        ("star", "define.vz_factor.axes", "vz / 2"),
        ("alice", "define.centile.axes", "0.9 * (sum(ft0.fAmplitudeA) + sum(ft0.fAmplitudeC))"),
    ],
)
@pytest.mark.slow
def test_the_experiments_whole_chains(cli, name, key, axis):
    config = SHARED / "experiments" / name / "config.yaml"
    expected = yaml.safe_load(config.with_name("expected.yaml").read_text())
    result = effcorr.run(config, overrides={"systematics": {"look_up": [{key: [axis]}]}})
    counts = [step["count"] for step in result.cutflow[0]["events"]]
    assert counts[1:6] == expected["events_after_each_cut"]

    cli("run", config, "--set", f"{key}={json.dumps([axis])}", "-o", "alone.json")
    alone = effcorr.Result.load("alone.json")
    for centrality, values in expected["values"].items():
        for quantity, value in values.items():
            nominal, varied = result.select(quantity=quantity, centrality=centrality)
            assert nominal.value == pytest.approx(value, rel=1e-7)
            assert varied.value == pytest.approx(alone.get(quantity, centrality=centrality).value)
            assert varied.value != pytest.approx(value)
