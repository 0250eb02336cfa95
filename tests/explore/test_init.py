"""`init` on the experiments' layouts, and on names that mislead."""

import json
import re
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
import yaml
from helpers import PROJECT, ROOT_FILES, SHARED, fixture_events, needs_shared, write_columns

import effcorr

FIXTURES = PROJECT / "tests" / "fixtures" / "experiments"
EXPECTED = json.loads((FIXTURES / "expected.json").read_text())
SELECTS = ["species.particle.select", "species.antiparticle.select"]
COUNTS = ["species.particle.count", "species.antiparticle.count"]
CUT, EVENT_ID = "select.tracks[0]", "input.event_id[0]"


def guess(cli, file):
    """The printed text, and the result of running it."""
    text = cli("init", file).out
    Path("guess.yaml").write_text(text)
    return text, effcorr.run("guess.yaml")


def asked(cli, file):
    """The printed text, and the keys at which its run stops."""
    text = cli("init", file).out
    Path("guess.yaml").write_text(text)
    found = re.findall(r"guess.yaml, line (\d+), (\S+): fill in ", cli("run", "guess.yaml", status=2).err)
    assert [int(line) for line, _ in found] == [n for n, line in enumerate(text.split("\n"), 1) if "<fill in" in line]
    return text, [key for _, key in found]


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


def test_a_table_of_minitracks_is_not_taken_for_initial_particles(cli):
    trees = {
        "DF_1/O2minitrack": {"fIndexCollisions": [0, 0, 1, 1], "fPt": [1.0, 2.0, -0.5, 0.7]},
        "DF_1/O2collision": {"fPosZ": [0.0] * 2},
    }
    _, result = guess(cli, write_columns("file.root", trees))
    assert result.get("C1").value == pytest.approx(1)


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
    columns = {"pt": ak.unflatten(np.ones(3000), [1000] * 3), branch: ak.unflatten(values, [1000] * 3)}
    text, keys = asked(cli, write_columns("file.root", {"t": columns}))
    assert f"# Not used: {branch}, whose first values" in text
    assert keys == SELECTS


def test_a_sentinel_in_pt_is_no_charge(cli):
    text, _ = guess(cli, write_columns("file.root", {"t": {"pt": ak.Array([[1.0, -999.0], [-999.0]])}}))
    assert yaml.safe_load(text)["define"] == {"pt": "pt"}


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


def arrays(*values):
    """Two events, with three particles and with one."""
    return ak.unflatten(np.array(values), [3, 1])


PDG = [2212, 2212, -2212, 2212]
PX = [0.3, 0.4, -0.5, 0.6]
RECORD = {"pid": arrays(*PDG), "px": arrays(*PX), "py": arrays(*PX), "pz": arrays(*PX)}
TRACKS = {"pt": arrays(0.3, 0.4, 0.5, 0.6), "charge": arrays(1, 1, -1, 1)}
ROWS = {"pid": PDG, "px": PX, "py": PX}
O2_TRACKS = {"fIndexCollisions": [0, 0, 1], "fSigned1Pt": [2.5, 1.5, -1.5]}


def named(prefix, columns):
    return {prefix + name: values for name, values in columns.items()}


UNSURE = {
    "pythia": ({"t": RECORD | {"status": arrays(-12, 83, 84, 91)}}, [CUT], "status, with values such as [-12."),
    "hepevt": ({"t": RECORD | {"ist": arrays(2, 1, 1, 1)}}, [CUT], "ist"),
    "ampt": ({"t": RECORD | {"px": arrays(0, *PX[1:]), "py": arrays(0, *PX[1:])}}, [CUT], "pt > 0"),
    "urqmd": ({"t": TRACKS | {"ityp": arrays(1, 1, 101, 1), "spectator": arrays(1, 0, 0, 0)}}, [CUT], "spectator"),
    "smash": ({"t": RECORD | {"ev": [0, 0], "tcounter": [0, 1]}}, [EVENT_ID], "ev"),
    "delphes": ({"t": named("Track_", TRACKS) | named("Muon_", TRACKS)}, ["define"], '{"pt": "Muon_pt"'),
    "fairroot": ({"t": named("MCTrack_", RECORD) | named("StsPoint_", RECORD)}, ["define"], '{"pdg": "MCTrack_pid"'),
    "hits alone": ({"t": named("TofHit_", RECORD)}, ["define"], '{"pdg": "TofHit_pid"'),
    "two charges": ({"t": TRACKS | {"q": arrays(1, -1, -1, 1)}}, ["define"], '{"pt": "pt", "charge": "q"}'),
    "nuclei": ({"t": TRACKS | {"charge": arrays(1, 2, -1, 1)}}, SELECTS, "charge"),
    "unknown names": ({"t": {"adc": arrays(*PX)}}, SELECTS, "adc"),
    "two trees": ({"mc": RECORD, "reco": TRACKS}, ["input.tree", *SELECTS], "reco"),
    "weighted events": ({"t": RECORD | {"weight": [0.5, 2.0]}}, ["weight"], "weight"),
    "slots": ({"t": {"npart": [1, 2], "charge": np.ones((2, 4), int)}}, [CUT], "track_index < npart"),
    "therminator": (
        {"t": named("particle.", ROWS | {"eventid": [7, 7, 7, 3], "decayed": [1, 0, 0, 0]})},
        [CUT],
        "part",
    ),
    "rows without an id": ({"t": ROWS | {"nev": [0.0] * 4}}, [EVENT_ID], "nev"),
    "rows beside events": ({"t": ROWS | {"ev": [0, 0, 0, 2]}, "h": {"ev": [0, 1, 2]}}, [EVENT_ID], "the tree h"),
    "index alone": ({"DF_1/O2trk": {"fIndexColls": [0, 0, 1], "fNCls": [70, 90, 80]}}, [EVENT_ID, *SELECTS], "fIndex"),
    "two event tables": (
        {"DF_1/O2trk": O2_TRACKS, "DF_1/O2coll": {"fZ": [0.5] * 2}, "DF_1/O2mccoll": {"fZ": [0.5] * 3}},
        ["input.events"],
        '{tree: "O2mccoll", index: fIndexCollisions}',
    ),
    "participants": ({"t": {"Npart": [300, 200], "Np": [3, 5], "Nt": [4, 4]}}, COUNTS, "Np"),
    "two pairs": ({"t": {"Np": [3, 5], "Npbar": [1, 0], "Np_mc": [4, 6], "Npbar_mc": [1, 1]}}, COUNTS, "Np_mc"),
    "counts by bin": ({"t": {"event": [0, 0], "Np": [3, 5], "Npbar": [1, 0]}}, [EVENT_ID], "event"),
    "counts by an unknown id": (
        {"t": {"k": [0, 0, 1, 1, 2], "Np": [3, 5, 1, 2, 0], "Npbar": [0] * 5}},
        [EVENT_ID],
        "k",
    ),
    "a flag that changes late": (
        {"t": {"pid": ak.Array([[2212]] * 201), "status": ak.Array([[1]] * 200 + [[2]])}},
        [CUT],
        "status",
    ),
    "frequencies": ({"t": {"Np": [3, 5], "Npbar": [1, 0], "nEvents": [90, 10]}}, ["weight"], "nEvents"),
}


@pytest.mark.parametrize("layout", UNSURE)
def test_a_choice_is_left_to_the_user(cli, layout):
    trees, expected_keys, candidate = UNSURE[layout]
    text, keys = asked(cli, write_columns("file.root", trees))
    assert keys == expected_keys
    assert f"\n#   {candidate}" in text


@pytest.mark.parametrize(
    ("columns", "mean"),
    [
        (RECORD | {"ev": [0, 1], "status": arrays(1, 1, 1, 1)}, 1),
        (TRACKS | {"nhits": arrays(20, 30, 25, 40), "err_pt": arrays(*PX)}, 1),
        (named("particle.", ROWS | {"eventid": [7, 7, 7, 3]}), 1),
        ({"Npart": [300, 200], "Np": [3, 5], "Npbar": [1, 0]}, 3.5),
    ],
)
def test_a_plain_tree_runs_at_once(cli, columns, mean):
    assert guess(cli, write_columns("file.root", {"t": columns}))[1].get("C1").value == pytest.approx(mean)


def test_check_stops_too_and_an_override_fills_in(cli):
    asked(cli, write_columns("file.root", {"t": RECORD | {"status": arrays(4, 1, 1, 1)}}))
    assert "select.tracks[0]: fill in the cut that keeps" in cli("check", "guess.yaml", status=2).err
    cli("run", "guess.yaml", "--set", "select.tracks[0]=status == 1")
    assert effcorr.Result.load("results/cumulants.json").get("C1").value == pytest.approx(0.5)


def test_a_candidate_can_be_pasted(cli):
    text, _ = asked(cli, ROOT_FILES / "layouts.root:arrays")
    candidate = re.search(r"#   (\{.*)", text)[1]
    Path("guess.yaml").write_text(re.sub(r"(?m)^define: .*", f"define: {candidate}", text))
    net_charges = [sum(track["charge"] for track in event["tracks"]) for event in fixture_events()]
    assert effcorr.run("guess.yaml").get("C1").value == pytest.approx(np.mean(net_charges))
