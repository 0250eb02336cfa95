from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT_FILES, fixture_events, net_config, save_config, write_columns, write_random

import effcorr

NET_CHARGE = np.mean([sum(track["charge"] for track in event["tracks"]) for event in fixture_events()])


def run_as_printed(cli, file):
    Path("guess.yaml").write_text(cli("init", file).out)
    cli("run", "guess.yaml")
    return effcorr.Result.load("results/cumulants.json")


@pytest.mark.parametrize(
    "file",
    [
        "vectors_zlib.root",
        "rntuple.root",
        *(f"layouts.root:{tree}" for tree in ("rvec", "objects", "clones", "split")),
    ],
)
def test_init_finds_the_charge(cli, file):
    assert run_as_printed(cli, ROOT_FILES / file).get("C1").value == pytest.approx(NET_CHARGE)


@pytest.mark.parametrize(
    ("trees", "mean"),
    [
        ({"t": {"EventID": [4, 4, 2], "pT": [1.0, 1.0, 2.0], "q": [1, 1, -1]}}, 0.5),
        ({"t": {"event": [4, 4, 2], "pt": [1.0, -1.0, -2.0]}}, -0.5),
        ({"t": {"refmult": [9, 9], "nProton": [3, 5], "nAntiProton": [1, 0]}}, 3.5),
        ({"t": {"ntrk": [1, 2], "pt": np.ones((2, 4)), "charge": np.ones((2, 4), int)}}, 1.5),
        (
            {
                "DF_1/O2track": {"fIndexCollisions": [0, 0, -1], "fSigned1Pt": [2.0, 1.0, 1.0]},
                "DF_1/O2collision_001": {"fPosZ": [0.0] * 4},
            },
            0.5,
        ),
    ],
)
def test_init_on_other_layouts(cli, trees, mean):
    assert run_as_printed(cli, write_columns("file.root", trees)).get("C1").value == pytest.approx(mean)


def test_inspect(cli):
    trees = cli("inspect", ROOT_FILES / "layouts.root:objects").out
    assert trees.startswith(
        "tree objects: 60 entries\n  one value per entry:\n    vz:float32\n"
        "  per row of the collection p4:\n    p4.fP.fX:float64[]"
    )
    assert 'x "p_{T}": 0.2 to 2, 3 bins; y "#eta": -1 to 1, 2 bins' in cli("inspect", ROOT_FILES / "maps.root").out
    Path("m.csv").write_text("pt_low,pt_high,eff\n0,1,0.5\n1,2,0\n")
    assert "pt: 0 to 2, 2 bins" in cli("inspect", "m.csv").out


def test_check_shows_swapped_axes_side_by_side(cli):
    config = net_config(
        ROOT_FILES / "vectors_zlib.root", efficiency={"map": f"{ROOT_FILES}/maps.root:h2", "axes": ["eta", "pt"]}
    )
    outcome = cli("check", save_config("c.yaml", config), status=3)
    assert outcome.out.splitlines()[2].split()[-6:] == ["eta", "p_{T}", "0.2", "to", "2", "3"]
    assert "is outside" in outcome.err


def test_check_names_every_bad_file_and_writes_nothing(cli):
    config = save_config("c.yaml", net_config(write_random("good.root", 1), output="results/out.json"))
    assert "Nothing found" in cli("check", config).out
    Path("zero.root").touch()
    outcome = cli("check", config, "zero.root", "good.root", "absent.root", status=3)
    assert "1 of 3 files are sound, with 400 entries" in outcome.out
    assert ["zero.root" in outcome.err, "absent.root" in outcome.err, Path("results").exists()] == [True, True, False]


def test_inspect_shows_the_negative_cells_of_a_look_up(cli):
    Path("m.csv").write_text("pt_low,pt_high,shift\n0,1,-0.5\n1,2,-0.25\n2,3,0\n3,4,0.1\n5,6,0.2\n")
    assert cli("inspect", "m.csv").out.endswith("0.1 to 0.2; 2 negative, -0.5 to -0.25; 1 zero; 1 NaN\n")
