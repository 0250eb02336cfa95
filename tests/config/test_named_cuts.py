import numpy as np
import pytest
from helpers import assert_same, net_config, random_columns, save_config, write_random

import effcorr
from effcorr.analysis.building.build import build_analysis
from effcorr.config import load_config
from effcorr.errors import ConfigError

NAMED = {"events": {"vertex z": "abs(vz) < 10"}, "tracks": {"soft": "pt < 1.5", "dca": "dca < 1"}}


def track_cuts(overrides, select=NAMED):
    config = load_config(net_config("a.root", select=select), overrides)
    return [(cut.key, cut.text) for cut in config.settings.select.tracks]


def test_the_cut_flow_shows_the_names():
    result = effcorr.run(net_config(write_random("a.root", 1), select=NAMED))
    columns = random_columns(1)
    passed = abs(columns["vz"]) < 10
    soft = (columns["pt"] < 1.5)[passed]
    steps = {step["step"]: step["count"] for kind in ("events", "tracks") for step in result.cutflow[0][kind]}
    assert steps["vertex z"] == passed.sum()
    assert steps["soft"] == np.sum(soft)
    assert steps["dca"] == np.sum(soft & (columns["dca"] < 1)[passed])
    assert_same(effcorr.run(result.config), result)


def test_overrides_replace_remove_and_add_by_name():
    assert track_cuts({"select.tracks.soft": "pt < 1"}) == [("soft", "pt < 1"), ("dca", "dca < 1")]
    assert track_cuts({"select.tracks.soft": None}) == [("dca", "dca < 1")]
    assert track_cuts({"select.tracks.+eta 0.5": "eta < 0.5"})[2] == ("eta 0.5", "eta < 0.5")
    assert track_cuts({"select.tracks.+eta": "eta < 0"}, select={}) == [("eta", "eta < 0")]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("select.tracks.dac", "dca < 2", r'no cut "dac". Did you mean "dca"\? To add one, write select.tracks.\+dac'),
        ("select.tracks.weight", None, 'no cut "weight"'),
        ("select.tracks[0]", "pt < 1", 'no cut "0"'),
        ("select.tracks.+dca", "dca < 2", 'already has a cut "dca"'),
        ("species.plus.select.sign", "charge > 0", "have no names"),
    ],
)
def test_an_override_of_a_cut_that_is_not_there_is_refused(key, value, message):
    with pytest.raises(ConfigError, match=message):
        track_cuts({key: value})


def test_a_message_names_the_cut():
    config = net_config(write_random("a.root", 1))
    config["species"]["plus"]["select"] = {"sign": "charge >"}
    with pytest.raises(ConfigError, match=r"c.yaml, line 7, species.plus.select.sign: "):
        effcorr.run(save_config("c.yaml", config))


def test_names_are_no_part_of_the_fingerprints():
    listed = {key: list(cuts.values()) for key, cuts in NAMED.items()}
    named, plain = (build_analysis(load_config(net_config("a.root", select=each))) for each in (NAMED, listed))
    assert named.description.difference(plain.description) is None
    assert named.description.measurements == plain.description.measurements


def test_a_variation_addresses_a_cut_by_name():
    file = write_random("a.root", 1)
    varied = effcorr.run(net_config(file, select=NAMED, systematics={"dca": {"select.tracks.dca": "dca < 0.5"}}))
    direct = effcorr.run(net_config(file, select={"events": "abs(vz) < 10", "tracks": "pt < 1.5 and dca < 0.5"}))
    assert varied.get("C2", variation="dca:1").value == pytest.approx(direct.get("C2").value, rel=1e-12)


@pytest.mark.parametrize(
    ("overrides", "changed"),
    [
        ({"define.f(a,b)": "a - b"}, {"f(a,b)": "a - b"}),
        ({"define.f(x)": "x"}, {"f(x)": "x"}),
        ({"define.f": "a * b"}, {"f(a, b)": "a * b"}),
        ({"define.f": None}, {}),
    ],
)
def test_a_definition_with_arguments_is_overridden_by_its_name(overrides, changed):
    config = load_config(net_config("a.root", define={"f(a, b)": "a + b"}), overrides)
    assert config.settings.define == changed
    assert not config.created


def test_one_key_of_a_look_up_is_overridden():
    config = net_config("a.root", define={"shift": {"map": "a.csv", "axes": "pt"}})
    overrides = {"define.shift.map": "b.csv", "define.shift.axes[1]": "eta"}
    assert load_config(config, overrides).settings.define == {"shift": {"map": "b.csv", "axes": ["pt", "eta"]}}
