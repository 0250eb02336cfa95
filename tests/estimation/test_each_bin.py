"""`centrality.classes: each_bin`."""

from pathlib import Path

import numpy as np
import pytest
import uproot
import yaml
from helpers import assert_same, net_config, save_config, write_columns, write_random

import effcorr
from effcorr.errors import ConfigError, DataError
from effcorr.report.description import Description

BY = np.repeat([-2, 3, 4, 7, 11], [12, 40, 9, 30, 20])
N = np.random.default_rng(3).poisson(4, len(BY))


def config(centrality=None, **keys):
    file = write_columns("counts.root", {"events": {"by": BY, "n": N, "number": np.arange(len(BY))}})
    species = {"p": {"count": "n", "efficiency": 0.5}}
    centrality = {"by": "by", "classes": "each_bin"} | (centrality or {})
    return net_config(file, species=species, observables={"p": {"p": 1}}, centrality=centrality, **keys)


def test_each_filled_bin_has_the_cumulants_of_its_events():
    result = effcorr.run(config())
    rows = result.select(quantity="C2")
    assert [row.centrality for row in rows] == ["-2", "3", "7", "11"]
    for row in rows:
        n = N[int(row.centrality) == BY]
        assert (row.events, row.value) == (len(n), pytest.approx(4 * n.var() - 2 * n.mean()))
    steps = {step["step"]: step["count"] for step in result.cutflow[0]["events"]}
    assert steps == {"read": 111, "in a fine bin with 10 or more events": 102}
    assert Description(result).multiplicity_axis() == ("by", {"-2": -2, "3": 3, "7": 7, "11": 11})


def test_wide_bins_are_named_by_their_edges_and_a_weight_of_zero_leaves_one_out():
    result = effcorr.run(config({"bin_width": 2.5, "weight": "bin != 5"}))
    assert Description(result).multiplicity_axis().x == {"-2.5-0": -1.25, "2.5-5": 3.75, "10-12.5": 11.25}


def test_a_variation_has_the_nominal_classes_and_a_scan_point_its_own():
    keys = {"define": {"last": 200, "shift": 0}, "select": {"events": ["number < last"]}}
    keys |= {"systematics": {"cut": [{"define.last": 95}, {"centrality.min_events": 5}]}, "systematic_rule": "max"}
    result = effcorr.run(config({"by": "by + shift"}, scan={"define.shift": [0, 1]}, **keys))
    names = ["-2", "3", "7", "11", "-1", "4", "8", "12"]
    for variation in ("nominal", "cut:1", "cut:2"):
        assert [row.centrality for row in result.select(quantity="C1", variation=variation)] == names
    assert [row.sys for row in result.select(quantity="C1", variation="nominal")] == [0, 0, 0, None] * 2
    assert any('"11" is empty' in warning for warning in result.warnings)


@pytest.mark.parametrize("errors", ["delta", "jackknife"])
def test_merge_gives_what_classes_of_one_bin_give_with_pile_up(cli, errors):
    centrality = {"by": "refmult", "classes": {str(m): [m, m + 1] for m in range(6)}}
    keys = net_config(write_random("e.root", 1), centrality=centrality, pileup={"fraction": 0.01}, errors=errors)
    cli("run", save_config("c.yaml", keys), "-o", "s.state", "-o", "named.json")
    cli("merge", "s.state", "--set", "centrality.classes=each_bin", "-o", "bins.json")
    assert_same(effcorr.Result.load("bins.json"), effcorr.Result.load("named.json"))
    assert Description(effcorr.Result.load("named.json")).multiplicity_axis() is None


@pytest.mark.parametrize(
    ("centrality", "keys", "message"),
    [
        ({"classes": "every_bin"}, {}, "centrality.classes: expected each_bin, or names"),
        ({"percentiles": [0, 5]}, {}, "not both"),
        ({}, {"systematics": {"width": [{"centrality.bin_width": 2}]}}, "must keep the names"),
        ({}, {"metadata": {"npart": {"3": 20, "0-5%": 300}}}, 'no centrality class "0-5%"'),
    ],
)
def test_refusals(centrality, keys, message):
    with pytest.raises(ConfigError, match=message):
        effcorr.run(config(centrality, **keys))


def test_too_many_bins_or_none_are_errors(monkeypatch):
    with pytest.raises(DataError, match="50 or more events: 0"):
        effcorr.run(config({"min_events": 50}))
    monkeypatch.setattr("effcorr.estimation.classes.MAX_BIN_CLASSES", 3)
    with pytest.raises(ConfigError, match="each_bin gives 4 classes"):
        effcorr.run(config())


@pytest.mark.parametrize(("keys", "folder"), [({}, "p"), ({"scan": {"define.x": [1, 2]}}, "p/define_x_2")])
def test_exports_have_the_multiplicity_as_a_number(cli, keys, folder):
    effcorr.run(config(define={"x": 1}, select={"events": "n > -x"}, **keys), output="r.json")
    cli("export", "r.json", "-o", "r.root", "-o", "hepdata", "-o", "r.tex", "--quantity", "C1")
    with uproot.open("r.root") as file:
        x, y = (file[f"{folder}/C1"].member(name) for name in ("fX", "fY"))
    assert x.tolist() == [-2, 3, 7, 11]
    assert y == pytest.approx([2 * N[m == BY].mean() for m in x])
    column = yaml.safe_load(Path("hepdata/table_1.yaml").read_text())["independent_variables"][0]
    assert (column["header"], column["values"][:4]) == ({"name": "by"}, [{"value": m} for m in x])
    assert r"\hline {by} & " in Path("r.tex").read_text()
