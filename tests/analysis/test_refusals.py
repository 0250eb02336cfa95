"""Requests that have no right answer, and must not be given a number."""

import re

import pytest
from helpers import ROOT_FILES, net_config, save_config, write_random

import effcorr
from effcorr.errors import ConfigError, DataError

MAPS = ROOT_FILES / "maps.root"
COUNTED = {"count": "refmult", "efficiency": 0.5}
BIN = {"by": "vz", "bins": {"all": [-99, 99]}}


def seen_in_part(fraction, **weights):
    return {"weights": weights, "visible_fraction": fraction}


def plus(**keys):
    return {f"species.plus.{key}": value for key, value in keys.items()}


REFUSED = {
    "no cut or selection uses a branch": {"species": {"plus": {"efficiency": 1}, "minus": {"efficiency": 1}}},
    "no tracks to cut": {"species": {"plus": COUNTED, "minus": COUNTED}, "select.tracks": ["pt > 1"]},
    "a constant weight must be above 0": {"weight": -1},
    "a weight must be finite": {"observables.net.plus": float("inf")},
    "visible_fraction cannot be used where one species is within": {
        "species.plus.within": "minus",
        "observables.net": seen_in_part(0.5, plus=1, minus=1),
    },
    "two different unseen populations": {
        "observables": {"a": seen_in_part(0.5, plus=1), "b": seen_in_part(0.25, plus=1)},
        "mixed": {"both": {"of": ["a", "b"]}},
    },
    "is not above efficiency_policy.minimum": plus(efficiency=0.1) | {"efficiency_policy.minimum": 0.1},
    'but not on "pt"': plus(response={"xi": ["pt", "eff", "eff", "eff"]}),
    "1.5 is no probability": plus(response={"split": 1.5}),
    "only one kind of response": plus(response={"split": 0.5, "poisson": True}),
    "expected binomial, poisson": plus(response="gauss"),
    "goes in a circle": plus(within="minus") | {"species.minus.within": "plus"},
    "cannot refer to itself": plus(within="plus"),
    "must both have tracks, or both have a count": plus(within="minus") | {"species.minus": COUNTED},
    "has no tracks to select": plus(count="refmult"),
    'either "map" or "value"': plus(efficiency={"value": 0.5, "map": "a.root:b"}),
    "has no {side} to fill in": plus(efficiency={"map": f"{MAPS}:h3", "pick": {"side": BIN}}),
    '"a" and "b" overlap': plus(
        efficiency={"map": "a.root:{side}", "pick": {"side": {"by": "vz", "bins": {"a": [0, 2], "b": [1, 3]}}}}
    ),
    "not both": {"centrality": {"by": "refmult", "classes": {"a": [0, 3]}, "percentiles": [0, 50]}},
    "percentiles must rise": {"centrality": {"by": "refmult", "percentiles": [50, 10]}},
    "already the name of an observable": {"mixed": {"net": {"of": ["net", "net"]}}},
    "describe different layouts": {"input.events": {"tree": "a", "index": "b"}, "input.event_id": "run"},
    "only constant numbers": {"select.events": ["refmult in [1, vz]"]},
}


@pytest.fixture
def config():
    return net_config(write_random("a.root", 1, events=60))


@pytest.mark.parametrize("message", REFUSED)
def test_a_config_without_a_meaning(config, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        effcorr.run(config, overrides=REFUSED[message])


def test_a_centrality_too_large_to_tell_its_bins_apart(config):
    with pytest.raises(DataError, match=r"entry 0: centrality\.by is 1e\+17, too large for its bin_width"):
        effcorr.run(config | {"centrality": {"by": "1e17 + 0 * vz"}})


@pytest.mark.parametrize(
    ("keys", "overrides", "message"),
    [
        ({}, {"centrality.min_events": 3}, "made without centrality"),
        ({"weight": "1 + refmult"}, {"estimator": "unbiased"}, "no unbiased estimator for weighted events"),
    ],
)
def test_a_choice_that_the_sums_cannot_serve(config, keys, overrides, message):
    effcorr.run(config | keys, output="a.state")
    with pytest.raises(ConfigError, match=message):
        effcorr.merge("a.state", overrides=overrides)


def test_shards_of_different_splits_are_incomplete(cli, config):
    path = save_config("c.yaml", config)
    cli("run", path, "--shard", "0/2", "-o", "first.state")
    cli("run", path, "--shard", "3/4", "-o", "last.state")
    with pytest.raises(DataError, match="the shards 0/2, 3/4 do not add up"):
        effcorr.merge(["first.state", "last.state"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scan": {"species.plus.efficiency": [0.5, 0.6]}}, "a scan has several"),
        ({"observables": {"a-b": {"plus": 1}, "a_b": {"minus": 1}}}, "the same branch names"),
    ],
)
def test_per_event_output_that_would_be_ambiguous(cli, config, keys, message):
    assert message in cli("run", save_config("c.yaml", config | keys), "--per-event", "each.root", status=2).err
