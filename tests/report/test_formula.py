"""A user's own cross-check: the printed formulas on the per-event tree."""

import re

import awkward as ak
import pytest
import uproot
from helpers import cumulants, joint_cumulant, net_config, random_columns, save_config, write_columns

import effcorr


@pytest.fixture
def events(cli):
    columns = random_columns(1, 50)
    keys = {"order": 6, "select": {"events": ["vz < 8"]}, "observables": {"net": {"plus": 1.5, "minus": -1}}}
    config = save_config("c.yaml", net_config(write_columns("e.root", {"events": columns}), **keys))
    cli("run", config, "-o", "out.json", "--per-event", "q.root", "--chunk-size", 20)
    with uproot.open("q.root") as file:
        return ak.zip(columns, depth_limit=1), file["events"].arrays(library="np")


def test_printed_formulas_give_the_numbers_of_the_run(cli, events):
    tracks, tree = events
    tracks = tracks[tree["entry"]]
    formulas = dict(re.findall(r"^(\w+) = (.*)$", cli("formula", 6).out, re.MULTILINE))

    def cumulant(match):
        factors = [
            tree[f"net_{name}"].tolist()
            for name, power in re.findall(r"(w\d+)\^?(\d*)", match[2])
            for _ in range(int(power or 1))
        ]
        return repr(int(match[1] or 1) * joint_cumulant(*factors))

    for r, value in enumerate(cumulants(effcorr.Result.load("out.json"), 6), 1):
        symbols = {"a": ak.where(tracks.charge > 0, 1.5, -1.0), "eps": 0.5 + 0.2 * ak.values_astype(tracks.pt, float)}
        per_track = eval(formulas[f"w{r}"].removeprefix("sum ").replace("^", "**"), symbols)
        assert tree[f"net_w{r}"] == pytest.approx(ak.sum(per_track, axis=1).tolist(), rel=1e-9, abs=1e-9)
        assert eval(re.sub(r"(\d*) ?<([^>]*)>", cumulant, formulas[f"C{r}"])) == pytest.approx(value, rel=1e-9)


def test_the_papers_q_add_up_to_the_w(events):
    q = {name.removeprefix("net_"): values for name, values in events[1].items()}
    assert q["w1"] == pytest.approx(q["q1"])
    assert q["w2"] == pytest.approx(-q["q2"])
    assert q["q11_2"] == pytest.approx(q["q2"])
    assert q["w3"] == pytest.approx(3 * q["q21_2"] - q["q3"])
    assert q["w4"] == pytest.approx(-18 * q["q211_22"] + 6 * q["q211_3"] + 4 * q["q31_2"] + 3 * q["q22_2"] - q["q4"])
