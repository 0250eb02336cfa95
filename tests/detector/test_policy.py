"""What `efficiency_policy` does with single tracks. C1 of one event is the sum of 1 / efficiency, worked by hand."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import write_events

import effcorr
from effcorr.errors import DataError
from effcorr.sums.statefile import read_state

CELLS = {"axes": [{"name": "x", "edges": [0, 1, 2]}], "values": [0.5, 0.25]}
MAP, X = {"map": "map.yaml"}, {"value": "x"}
PICKED = MAP | {"map": "map{c}.yaml", "axes": ["0.5"], "pick": {"c": {"by": "x", "bins": {"0": [0, 1]}}}}


def run(xs, efficiency, policy, **species):
    """Return C1, and how many tracks got each treatment."""
    for name in ("map.yaml", "map0.yaml"):
        Path(name).write_text(yaml.safe_dump(CELLS))
    write_events("events.root", [{"tracks": [{"x": x} for x in xs]}] * 2)
    config = {
        "input": {"files": ["events.root"]},
        "species": {"p": {"select": "isnan(x) or not isnan(x)", "efficiency": efficiency} | species},
        "observables": {"p": {"p": 1}},
        "order": 1,
        "efficiency_policy": policy,
    }
    result = effcorr.run(config, output="sums.state")
    treated = read_state(Path("sums.state")).cutflows[0].species["p"].treated
    return result.get("C1").value, {treatment.value: count / 2 for treatment, count in treated.items() if count}


@pytest.mark.parametrize(
    ("xs", "efficiency", "policy", "c1", "treated"),
    [
        ([0, np.nextafter(1, 0), 1, 2], MAP, {}, 2 + 2 + 4 + 4, {}),
        ([-1e-300, 1, np.nextafter(2, 3), 2.5], MAP, {"outside": "drop"}, 4, {"outside": 3}),
        ([-1e300, 1, 2.5], MAP, {"outside": "clamp"}, 2 + 4 + 4, {"clamped": 2}),
        ([0.5, 1.5], PICKED, {"outside": "drop"}, 2, {"outside": 1}),
        ([0.5, 9], MAP | {"where": "x < 5"}, {}, 2 + 1, {}),
        ([0.5, 0.25, 0.125], X, {"too_low": "drop", "minimum": 0.25}, 2, {"too_low": 2}),
        ([0.5, 0.25], X, {"too_low": "drop", "minimum": 0.25}, 2, {"too_low": 1}),
        ([0.5, 0, np.nan, np.inf], X, {"too_low": "drop"}, 2, {"too_low": 3}),
        ([0.5, -0.5], [X, X], {"too_low": "drop"}, 4, {"too_low": 1}),
        ([0.5, 1, 1.25], X, {"above_one": "clip"}, 2 + 1 + 1, {"clipped": 1}),
        ([0.5, 1, 1.25], X, {"above_one": "keep"}, 2 + 1 + 0.8, {"above_one": 1}),
        ([1 + 1e-13], X, {}, 1, {}),
        # The first decision about a track stands.
        ([0.5, 1.5, 9], MAP, {"outside": "drop", "too_low": "drop", "minimum": 0.3}, 2, {"outside": 1, "too_low": 1}),
    ],
)
def test_treatments(xs, efficiency, policy, c1, treated):
    assert run(xs, efficiency, policy) == (pytest.approx(c1), treated)


@pytest.mark.parametrize(
    ("species", "c1"),
    [
        ({"purity": {"value": "x - 0.5"}}, 0 / 0.5 + 0.75 / 0.5),
        ({"response": "poisson", "efficiency": X}, 1 / 0.5 + 1 / 1.25),
        ({"response": {"xi": ["2 * eff"]}}, 1 + 1),
    ],
)
def test_a_purity_may_be_zero_and_a_mean_above_one(species, c1):
    species = {"efficiency": 0.5} | species
    assert run([0.5, 1.25], species.pop("efficiency"), {}, **species) == (pytest.approx(c1), {})


@pytest.mark.parametrize(
    ("xs", "efficiency", "policy", "message"),
    [
        ([1, 2.5], MAP, {}, r"\(x=2.5\) is outside .*map.yaml \(x 0 to 2\)"),
        ([0.5, 1.5], PICKED, {}, r"is outside the classes of .* \(x 0 to 1\)"),
        ([np.nan], MAP | {"axes": ["where(x > 0, 0.5, 1.5)"]}, {"outside": "clamp"}, "meets NaN"),
        ([0.5, 0.25], X, {"minimum": 0.25}, "has the efficiency 0.25"),
        ([0.5, 1.001], X, {}, "has the efficiency 1.001, above 1"),
        ([0.5, 9], [MAP | {"where": "x < 5"}, 1.05], {}, "has the efficiency 1.05, above 1"),
        ([0.5], [MAP, 100], {"above_one": "clip"}, "look like percent"),
    ],
)
def test_faults(xs, efficiency, policy, message):
    with pytest.raises(DataError, match=message):
        run(xs, efficiency, policy)


def test_a_constant_purity_may_be_zero():
    assert run([0.5], 0.5, {}, purity=0)[0] == 0


@pytest.mark.parametrize(("role", "factor"), [("efficiency", 0), ("efficiency", -0.5), ("purity", -0.5)])
def test_a_constant_factor_that_is_wrong_for_every_track_is_refused_at_once(role, factor):
    factors = {"efficiency": 0.5} | {role: [X, {"value": factor}]}
    with pytest.raises(effcorr.ConfigError, match=f"a factor of {factor} is no {role}"):
        run([0.5], policy={}, **factors)
