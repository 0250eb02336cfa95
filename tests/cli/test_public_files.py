"""Other people's files and numbers, where they are at hand."""

import csv
import json

import pytest
from helpers import SHARED, cumulants, needs_shared, save_config

import effcorr

pytestmark = needs_shared
DATA = SHARED / "data"
CONFIGS = [
    "alice_o2",
    "alice_reduced",
    "ampt",
    "delphes",
    "flat_rows",
    "hzz_counter",
    "hzz_vectors",
    "rntuple",
    "unigen",
]


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize("name", CONFIGS)
@pytest.mark.slow
def test_public_layouts(cli, name):
    (expected,) = (row for row in rows(DATA / "expected.csv") if row["config"] == name)
    result = effcorr.run(DATA / f"{name}.yaml")
    assert cumulants(result) == pytest.approx([float(expected[f"C{r}"]) for r in (1, 2, 3, 4)], rel=1e-7)

    with open("guess.yaml", "w") as file:
        file.write(cli("init", result.inputs["files"][0]["path"]).out)
    if name in ("alice_o2", "rntuple"):  # the others have several collections, or spectators
        assert effcorr.run("guess.yaml").get("Ntot").value > 0
    else:
        assert "fill in" in cli("run", "guess.yaml", status=2).err


def test_values_and_errors_of_stars_code():
    result = effcorr.run(SHARED / "reference" / "config.yaml")
    for expected in rows(SHARED / "reference" / "expected.csv"):
        row = result.get(expected["quantity"], observable=expected["observable"], centrality=expected["centrality"])
        assert [row.value, row.stat, row.events] == pytest.approx(
            [float(expected[key]) for key in ("value", "stat", "events")], rel=1e-7
        )


@pytest.mark.parametrize("cut", ["abs(pid) == 2212", "charge != 0"], ids=["net-proton", "net-charge"])
@pytest.mark.parametrize(
    ("options", "status"),
    [
        ([], 0),
        (["--efficiency-scale", 0.9], 1),
        (["--efficiency-scale", 1.1], 1),
        (["--fluctuation", 0.4], 1),
        (["--multiplicity-slope", 0.2], 1),
    ],
    ids=str,
)
@pytest.mark.slow
def test_closure_on_urqmd_with_a_measured_map(cli, cut, options, status):
    efficiency = {"map": f"{DATA}/maps/star_run14.root:efficiency_lumi_0_cent_0", "axes": ["pt", "eta"]}
    config = {
        "input": {"files": str(DATA / "events" / "urqmd_auau_7p7.root")},
        "define": {"pt": "hypot(px, py)", "eta": "pseudorapidity(px, py, pz)", "charge": "pdg_charge(pid)"},
        "select": {"tracks": [cut, "0.4 < pt < 2", "abs(eta) < 0.9"]},
        "species": {
            "plus": {"select": "charge > 0", "efficiency": efficiency},
            "minus": {"select": "charge < 0", "efficiency": efficiency},
        },
        "observables": {"net": {"plus": 1, "minus": -1}},
    }
    outcome = json.loads(cli("closure", save_config("c.yaml", config), "-o", "-", *options, status=status).out)
    assert outcome["passed"] == (status == 0)
