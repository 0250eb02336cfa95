"""Every output command takes the result of every shipped and documented config, and of every short form."""

import re
import shutil
import zipfile
from pathlib import Path

import awkward as ak
import pytest
import uproot
import yaml
from helpers import PROJECT, net_config, random_columns, save_config, write_columns, write_random

from effcorr import Result
from effcorr.files.text.yaml import parse_yaml

MAP = {"axes": [{"name": "pt", "edges": [0, 1, 3]}], "values": [0.5, 0.7], "errors": [0.01, 0.02]}


def documented():
    """The whole configs in the manual, by their page and number."""
    found = {}
    for page in sorted((PROJECT / "docs").glob("*.md")):
        if page.name == "picodst.md":  # it needs its large toy, and its own test runs the output commands
            continue
        blocks = re.findall(r"(?ms)^(?:```yaml|cat > \S+yaml <<'END')\n(.*?)^(?:```|END)$", page.read_text())
        for number, text in enumerate(blocks):
            if {"input", "species", "observables"} <= set(parse_yaml(text, page.name).data):
                found[f"{page.stem}-{number}"] = text
    return found


CONFIGS = {path.stem: path.read_text() for path in sorted((PROJECT / "configs").glob("*.yaml"))} | documented()
#: the keys that change what a result holds, in the shortest form that they can have
SHORT_FORMS = {
    "toys": {"systematics": {"maps": {"resample_maps": 3}}, "systematic_rule": "RMS"},
    "overrides": {
        "Systematics": {"e": {"species.plus.efficiency": 0.5}, 7: [{"Resample_Maps": 2}]},
        "Errors": "Jackknife",
    },
    "one_of_each": {"ratios": "c4 / c2", "quantities": "C4/C1", "output": "o.csv", "select": {"tracks": "pt < 2"}},
    "scan": {
        "define": {"top": 2},
        "select": {"tracks": {"pt": "pt < top"}},
        "scan": {"define.top": ["1.5", float("inf")]},
    },
    "derived": {"mixed": {"both": {"of": ["net", "net"], "order": 2}}, "derived": {"d": "net.C2 - net.C1"}},
    "metadata": {
        "Metadata": {"Energy": "19.6", "system": 197, "labels": None},
        "scan": None,
        "centrality": {"By": "refmult"},
    },
    "corrections": {"centrality": {"by": "refmult", "classes": {1: [0, float("inf")]}}, "pileup": {"fraction": 0.001}},
    "losses": {"correlated_losses": {"fluctuation": 0.05}, "systematics": {"f": {"correlated_losses.fluctuation": 0}}},
}


def write_model(path):
    """A generator's particles, with the branches that the recipes for model output give them."""
    tracks = random_columns(1)
    pdg = tracks["charge"] * ak.where(tracks["dca"] < 0.4, 2212, 321)
    momenta = {"px": tracks["pt"], "py": 0 * tracks["pt"], "pz": tracks["pt"] * tracks["eta"]}
    write_columns(path, {"events": {"weight": 1.0 + tracks["refmult"], "pdg": pdg} | momenta})


def run(cli, name):
    """Writes r.json and r.csv, with the files around the config that it expects."""
    if name in SHORT_FORMS:
        config = net_config(write_random("e.root", 1), efficiency=str(save_config("map.yaml", MAP)))
        path = save_config("c.yaml", config | SHORT_FORMS[name])
    else:
        Path("sample_data").symlink_to(PROJECT / "sample_data")
        shutil.copytree(PROJECT / "tests/fixtures/experiments", "configs")
        Path("configs/data").mkdir()
        Path("configs/data/a.root").symlink_to(PROJECT / "sample_data/centrality.root")
        save_config("configs/maps.yaml", {"proton": MAP, "antiproton": dict(MAP)})
        write_model("configs/model.root")
        path = Path("configs/c.yaml")
        path.write_text(CONFIGS[name])
    cli("run", path, "--max-events", 3000, "-o", "r.json", "-o", "r.csv")
    return Result.load("r.json")


@pytest.mark.parametrize("name", [*SHORT_FORMS, *(pytest.param(name, marks=pytest.mark.slow) for name in CONFIGS)])
def test_tables(cli, name):
    pytest.importorskip("mplhep")
    result = run(cli, name)
    observables = {row.observable for row in result.rows}
    assert f"All {len(result.rows)} rows agree" in cli("compare", "r.json", "r.csv").out
    cli("export", "r.json", "-o", "r.tex", "-o", "r.root", "-o", "r.zip", "-o", "hepdata")
    tables_of_sources = len(range(0, len(result.config.get("systematics") or {}), 3))
    assert Path("r.tex").read_text().count(r"\begin{longtable}") == len(observables) * (1 + tables_of_sources)
    with uproot.open("r.root") as file:
        assert set(file.keys(recursive=False, cycle=False)) >= observables
    with zipfile.ZipFile("r.zip") as archive:
        assert set(archive.namelist()) == {path.name for path in Path("hepdata").iterdir()}
    first = yaml.safe_load(Path("hepdata/table_1.yaml").read_text())["dependent_variables"][0]["values"][0]
    assert first["value"] == result.rows[0].value
    cli("report", "r.json", "--figures", 0)
    page = Path("r.html").read_text()
    assert all(observable in page for observable in observables)
    assert ("maps:1 to 3" in page) == (name == "toys")


@pytest.mark.slow
@pytest.mark.parametrize("name", [*SHORT_FORMS, *CONFIGS])
def test_figures(cli, name):
    pytest.importorskip("mplhep")
    result = run(cli, name)
    assert "could not be drawn" not in cli("report", "r.json", "--figures", 1).err
    assert "data:image/svg+xml" in Path("r.html").read_text()
    breakdown = ["--systematics"] if result.systematics else []
    cli("plot", "r.json", *breakdown, "--quantity", result.rows[0].quantity, "-o", "r.svg")
    assert 'id="axes_1"' in Path("r.svg").read_text()
