"""Variants with equal keys share their sums, so the keys must differ whenever the sums can."""

import copy
from pathlib import Path

import pytest
import yaml

from effcorr.analysis.building.build import build_analysis
from effcorr.config import load_config

BASE = {
    "input": {"files": ["events.root"]},
    "species": {
        "p": {"select": "pid == 1", "efficiency": {"map": "low.yaml"}},
        "k": {"select": "pid == 2", "efficiency": 0.5},
    },
    "observables": {"p": {"weights": {"p": 1}}, "k": {"weights": {"k": 1}}},
    "centrality": {"by": "refmult", "classes": {"all": [0, 10]}},
    "errors": "jackknife",
}
SLOPE = {"correlated_losses": {"slope": 0.05, "at": 10}}
BOTH, CORRECTED, NEITHER = (True, True), (True, False), (False, False)


def described(settings):
    config = copy.deepcopy(BASE)
    for path, value in settings.items():
        *parents, key = path.split(".")
        section = config
        for parent in parents:
            section = section.setdefault(parent, {})
        section[key] = copy.deepcopy(value)
    for name, value in {"low": 0.5, "copy": 0.5, "high": 0.6}.items():
        axes = [{"name": "pt", "edges": [0, 1, 2]}]
        Path(f"{name}.yaml").write_text(yaml.safe_dump({"axes": axes, "values": [0.5, value]}))
    Path("config.yaml").write_text(yaml.safe_dump(config))
    return build_analysis(load_config(Path("config.yaml"))).description


@pytest.mark.parametrize(
    ("common", "change", "differ"),
    [
        ({}, {"select.events": "vz > 0"}, BOTH),
        ({}, {"select.tracks": "pt > 1"}, BOTH),
        ({}, {"weight": "w"}, BOTH),
        ({}, {"centrality.by": "other"}, BOTH),
        ({}, {"centrality.bin_width": 2}, BOTH),
        ({}, {"blocks": 7}, BOTH),
        ({}, {"seed": 7}, BOTH),
        ({}, {"order": 3}, BOTH),
        ({}, {"species.p.select": "pid == 3"}, BOTH),
        ({}, {"observables.p.weights.p": 2}, BOTH),
        ({}, {"observables.p.visible_fraction": 0.5}, CORRECTED),
        ({}, {"species.p.efficiency.map": "high.yaml"}, CORRECTED),
        ({}, {"species.p.efficiency.axes": ["2 * pt"]}, CORRECTED),
        ({}, {"species.p.efficiency.interpolate": ["pt"]}, CORRECTED),
        ({}, {"species.p.efficiency.where": "pt > 1"}, CORRECTED),
        ({"species.p.efficiency": {"value": "pt"}}, {"species.p.efficiency.where": "pt > 1"}, CORRECTED),
        ({}, {"species.p.purity": 0.9}, CORRECTED),
        ({}, {"species.p.response": "poisson"}, CORRECTED),
        ({"species.p.response": {"split": 0.1}}, {"species.p.response.split": 0.2}, CORRECTED),
        ({"species.p.response": {"xi": ["eff"] * 4}}, {"species.p.response.xi": ["2 * eff"] * 4}, CORRECTED),
        ({}, {"efficiency_policy.above_one": "clip"}, CORRECTED),
        ({}, {"efficiency_policy.outside": "clamp"}, CORRECTED),
        ({"efficiency_policy.outside": "drop"}, {"species.p.efficiency.map": "high.yaml"}, BOTH),
        ({"efficiency_policy.too_low": "drop"}, {"efficiency_policy.minimum": 0.1}, BOTH),
        ({"species.p.within": "k"}, {"species.k.efficiency": 0.6}, CORRECTED),
        ({"species.k.contamination": {"p": 0.1}}, {"species.k.contamination.p": 0.2}, CORRECTED),
        ({"correlated_losses.fluctuation": 0.1}, {"correlated_losses.fluctuation": 0.2}, CORRECTED),
        ({"correlated_losses.moments": [1.1, 1.3, 1.7]}, {"correlated_losses.moments": [1.1, 1.3, 1.8]}, CORRECTED),
        (SLOPE, {"correlated_losses.slope": 0.06}, CORRECTED),
        (SLOPE, {"correlated_losses.at": 11}, CORRECTED),
        # Kaons enter the sums of protons through the multiplicity, and only so.
        (SLOPE, {"species.k.efficiency": 0.6}, CORRECTED),
        (SLOPE, {"species.k.select": "pid == 3"}, CORRECTED),
        ({"correlated_losses.fluctuation": 0.1}, {"species.k.efficiency": 0.6}, NEITHER),
        ({}, {"species.k.efficiency": 0.6}, NEITHER),
    ],
)
def test_which_sums_a_setting_changes(common, change, differ):
    before, after = described(common), described(common | change)
    old, new = before.measurements[0]["p"], after.measurements[0]["p"]
    assert (old.corrected != new.corrected, old.uncorrected != new.uncorrected) == differ
    assert before.signature != after.signature


def test_spelling_and_paths_change_nothing():
    before, after = described({}), described({"species.p.select": "(pid==1)", "species.p.efficiency": "copy.yaml"})
    assert (before.measurements, before.signature) == (after.measurements, after.signature)


@pytest.mark.parametrize(
    ("change", "keys"),
    [
        ({"order": 3}, {"order"}),
        ({"mixed.both.order": 3}, {"mixed.both.order"}),
        ({"observables.p.weights.p": 2}, {"observables.p", "mixed.both"}),
        ({"select.events": "vz > 0"}, {"select.events"}),
        ({"select.tracks": "pt > 1"}, {"select.tracks"}),
        ({"weight": "w"}, {"weight"}),
        ({"centrality.by": "other"}, {"centrality.by"}),
        ({"centrality.bin_width": 2}, {"centrality.bin_width"}),
        ({"seed": 7}, {"errors, blocks or seed"}),
        ({"efficiency_policy.outside": "clamp"}, {"efficiency_policy"}),
        ({"correlated_losses.fluctuation": 0.1}, {"correlated_losses"}),
        ({"species.k.select": "pid == 3"}, {"species.k"}),
        ({"species.k.efficiency": 0.6}, {"species.k.efficiency (or its map's contents)"}),
    ],
)
def test_a_signature_differs_under_the_name_of_the_changed_setting(change, keys):
    """Stored states hold these names, and `merge` shows them."""
    common = {"mixed.both": {"of": ["p", "k"], "order": 2}}
    before, after = described(common).signature, described(common | change).signature
    assert {key for key in before | after if before.get(key) != after.get(key)} == keys
