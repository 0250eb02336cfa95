"""`init` on the experiments' layouts, and on names that mislead."""

import json
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
import yaml
from helpers import PROJECT, SHARED, needs_shared, write_columns

import effcorr

FIXTURES = PROJECT / "tests" / "fixtures" / "experiments"
EXPECTED = json.loads((FIXTURES / "expected.json").read_text())


def guess(cli, file):
    """The printed text, and the result of running it."""
    text = cli("init", file).out
    Path("guess.yaml").write_text(text)
    return text, effcorr.run("guess.yaml")


@pytest.mark.parametrize(
    ("file", "preset"),
    [
        ("alice.AO2D.root", "alice-ao2d"),
        ("cbm.analysistree.root", "cbm-analysistree"),
        ("cbm_time_fit.analysistree.root", "cbm-analysistree"),
    ],
)
def test_a_preset_is_chosen(cli, file, preset):
    text, result = guess(cli, FIXTURES / file)
    assert yaml.safe_load(text)["include"] == [preset]
    assert result.get("C1").value == pytest.approx(np.mean(EXPECTED[preset]["sums"]["charge"]))


def test_a_picodst_takes_its_charge_from_the_hits(cli):
    text, result = guess(cli, FIXTURES / "star.picoDst.root")
    with uproot.open(FIXTURES / "star.picoDst.root") as file:
        hits = file["PicoDst"]["Track.mNHitsFit"].array()
    assert yaml.safe_load(text)["include"] == ["star-picodst"]
    assert result.get("C1").value == pytest.approx(ak.sum(np.sign(hits)) / len(hits))


def test_derived_tables_are_joined_to_the_collisions_that_fit(cli):
    trees = {
        "DF_1/O2fdparticle": {"fIndexFemtoDreamCollisions": [0, 0, 3, 3], "fPt": [1.0, 2.0, -0.5, 0.7]},
        "DF_1/O2fdextparticle": {"fDca": [0.1] * 4},
        "DF_1/O2fdcollision": {"fPosZ": [0.0] * 5},
        "DF_1/O2femtodreamcollision": {"fPosZ": [0.0] * 3},
    }
    text, result = guess(cli, write_columns("file.root", trees))
    assert [result.get("C1").value, result.get("C1").events] == [pytest.approx(0.4), 5]
    assert '# friends: ["O2fdextparticle"]' in text


def test_an_index_without_its_table_is_refused(cli):
    file = write_columns("file.root", {"DF_1/O2trk": {"fIndexColls": [0, 0, 1], "fNCls": [70, 90, 80]}})
    assert 'the index "fIndexColls", but no table of events' in cli("init", file, status=3).err


@pytest.mark.parametrize(
    ("branch", "values"),
    [
        ("id", np.arange(3000)),
        ("pid", np.tile([8, 13, 14], 1000)),  # GEANT3's codes
        ("charge", np.tile([0, 1], 1500)),  # a flag
        ("q", np.linspace(20, 90, 3000)),  # a deposit
    ],
)
def test_values_overrule_a_name(cli, branch, values):
    columns = {"pt": ak.unflatten(np.ones(3000), 1000), branch: ak.unflatten(values, 1000)}
    text, result = guess(cli, write_columns("file.root", {"t": columns}))
    assert f"# Not used: {branch}, whose first values" in text
    assert result.get("C1", observable="tracks").value == 1000


def test_a_sentinel_in_pt_is_no_charge(cli):
    text, _ = guess(cli, write_columns("file.root", {"t": {"pt": ak.Array([[1.0, -999.0], [-999.0]])}}))
    assert yaml.safe_load(text)["define"] == {"pt": "pt"}


def test_an_index_is_no_count(cli):
    columns = {"position": np.arange(20) // 2, "nPionIndex": np.tile([9, 4], 10), "kaons": np.tile([3, 1], 10)}
    text, result = guess(cli, write_columns("file.root", {"t": columns}))
    assert '{count: "kaons", efficiency: 1.0}    # guessed' in text
    assert result.get("C1").value == 2


def test_an_unreadable_tree_is_passed_over_unless_it_is_asked_for(cli):
    write_columns("file.root", {"t": {"pt": ak.Array([[1.0, 2.0]] * 3), "q": ak.Array([[1, 1]] * 3)}})
    with uproot.update("file.root") as file:
        file.mktree("notes", {"text": "string"}).extend({"text": ak.Array(["a"])})
    text, result = guess(cli, "file.root")
    assert "# Passed over: file.root:notes has no branch of numbers." in text
    assert result.get("C1").value == 2
    assert "no branch of numbers" in cli("init", "file.root:notes", status=3).err


@needs_shared
@pytest.mark.parametrize(("file", "preset"), [("star/toy.picoDst", "star-picodst"), ("alice/toy.AO2D", "alice-ao2d")])
def test_the_larger_toy_files(cli, file, preset):
    text, result = guess(cli, SHARED / "experiments" / f"{file}.root")
    assert yaml.safe_load(text)["include"] == [preset]
    assert result.get("Ntot").value > 10


@needs_shared
def test_the_suggested_centrality_of_an_ao2d_fills_its_classes(cli):
    text = cli("init", SHARED / "experiments" / "alice" / "toy.AO2D.root").out
    Path("guess.yaml").write_text(text.replace("# centrality:", "centrality:").replace("\n#   b", "\n  b"))
    assert effcorr.run("guess.yaml").get("C1").events > 0.9 * 1500


def test_rows_of_tracks_are_not_taken_for_events_with_counts(cli):
    file = write_columns("file.root", {"tracks": {"owner": [2, 0, 1, 0], "pt": [0.5, 1.0, 0.7, 0.9]}})
    assert 'one row per track, with "pt"' in cli("init", file, status=3).err


@pytest.mark.parametrize(("ids", "is_noted"), [([0, 0, 1], True), ([0, 1, 2], False)])
def test_entries_that_share_an_id_are_pointed_out(cli, ids, is_noted):
    file = write_columns("file.root", {"particles": {"ev": ids, "charge": ak.Array([[1], [-1, 1], [1]])}})
    assert ("Neighbouring entries have the same ev" in cli("init", file).out) == is_noted
