"""Variations that share the cells of all rows get what they get from looking up their own tracks."""

import numpy as np
import pytest
import uproot
from helpers import assert_same, net_config, write_random

import effcorr
from effcorr.detector import factors
from effcorr.errors import DataError

MAP = {"map": "maps.root:seen", "divide_by": "maps.root:made", "axes": ["pt", "eta"]}


def config_with(last_variation, minus=MAP, **keys):
    """The maps end at pt = 1.8, and the tracks at 2."""
    rng = np.random.default_rng(1)
    edges = np.linspace(0.2, 1.8, 9), np.linspace(-1, 1, 5)
    with uproot.recreate("maps.root") as file:
        file["seen"] = rng.integers(10, 20, (8, 4)).astype(float), *edges
        file["made"] = np.full((8, 4), 25.0), *edges
        file["other"] = rng.uniform(0.5, 0.9, (8, 4)), np.linspace(0, 2, 9), edges[1]
    variations = [{"define.pt_max": value} for value in (1.6, 1.65, 1.75, 1.8, last_variation)]
    config = net_config(write_random("events.root", 1), efficiency=MAP, define={"pt_max": 1.7}, **keys)
    config["species"]["minus"]["efficiency"] = minus
    return config | {"select": {"tracks": "pt < pt_max"}, "systematics": {"pt": variations}}


@pytest.mark.parametrize(
    "minus", [MAP, MAP | {"axes": ["pt", "vz / 50"]}, {"map": "maps.root:other", "axes": ["pt", "eta"]}]
)
def test_the_same_result(minus, monkeypatch):
    config = config_with(1.9, minus, efficiency_policy={"outside": "drop"})
    monkeypatch.setattr(factors, "_ROWS_PER_BATCH", 1000)
    answers, shared_cells = [], factors._shared_cells
    monkeypatch.setattr(factors, "_shared_cells", lambda *given: answers.append(shared_cells(*given)) or answers[-1])
    shared = effcorr.run(config)
    assert any(cells is not None for cells in answers)
    monkeypatch.setattr(factors, "_shared_cells", lambda *given: None)
    plain = effcorr.run(config)
    assert_same(shared, plain)
    assert (shared.cutflow, shared.warnings) == (plain.cutflow, plain.warnings)


@pytest.mark.parametrize(
    ("axis", "message"), [("pt", "is outside"), ("where(sqrt(1.8 - pt) > 0.5, 0.5, 1.5)", "meets NaN")]
)
def test_a_bad_track_that_only_the_last_variation_selects(axis, message):
    config = config_with(1.9)
    for species in config["species"].values():
        species["efficiency"] = MAP | {"axes": [axis, "eta"]}
    with pytest.raises(DataError, match=message):
        effcorr.run(config)
