"""No output destroys a file of the user's."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import uproot
from helpers import PROJECT, ROOT_FILES, net_config, save_config, write_columns, write_random

import effcorr

MAP = "axes: [{name: pt, edges: [0, 1, 2]}]\nvalues: [0.5, 0.7]\n"
MAKE_MAP = ["make-map", "c.yaml", "--axis", "pt=0,1,2", "--generated", "select.tracks=pt > 0"]
#: each command, and an ending that its output can have
WRITERS = [
    (["run", "c.yaml", "-o"], ".csv"),
    (["run", "c.yaml", "--checkpoint"], ".state"),
    (["run", "c.yaml", "--per-event"], ".root"),
    (["simulate", "c.yaml", "-n", 10, "-o"], ".root"),
    (["closure", "c.yaml", "-o"], ".json"),
    ([*MAKE_MAP, "-o"], ".yaml"),
    (["plot", "c.yaml", "-o"], ".svg"),
]
NAMED = ["c.yaml", "data/a.root", "lists/outer.txt", "lists/inner.txt", "runs.csv", "more_runs.csv", "map.yaml"]
NAMED += ["unused.yaml", "varied.yaml", "scanned.yaml", "picked_low.yaml", "shift_17.yaml"]


@pytest.fixture(autouse=True)
def analysis(_in_own_folder):
    for folder in ("data", "lists"):
        Path(folder).mkdir()
    write_random("data/a.root", 1)
    write_random("other.root", 2)
    Path("lists/outer.txt").write_text("@inner.txt")
    Path("lists/inner.txt").write_text("../data/*.root:events")
    for number, name in enumerate(NAMED[4:]):
        Path(name).write_text(MAP.replace("0.7", f"0.7{number}") if name.endswith(".yaml") else "1\n2\n")
    config = net_config("@lists/outer.txt", efficiency="map.yaml")
    config["define"] = {"runs": "@runs.csv", "more": {"file": "more_runs.csv"}}
    config["define"]["shift"] = {"map": "shift_{k}.yaml", "pick": {"k": {"by": "refmult"}}}
    config["species"]["unused"] = {"select": "charge == 0", "efficiency": "unused.yaml"}
    picked = {"map": "picked_{bin}.yaml", "pick": {"bin": {"by": "refmult", "bins": {"low": [0, 9]}}}}
    config["systematics"] = {"maps": [{"species.plus.efficiency": each} for each in ("varied.yaml", picked)]}
    config["scan"] = {"species.minus.efficiency": ["scanned.yaml"]}
    save_config("c.yaml", config)


def refused(cli, kept, *command):
    before = Path(kept).read_bytes()
    error = cli(*command, status=2).err
    assert "would be overwritten" in error
    assert Path(kept).read_bytes() == before
    return error


@pytest.mark.parametrize(("command", "ending"), WRITERS)
def test_no_command_replaces_what_the_config_names(cli, command, ending):
    for number, name in enumerate(NAMED):
        link = os.link if number % 2 else os.symlink
        link(name, f"{number}{ending}")
        refused(cli, name, *command, f"{number}{ending}", "--force")


@pytest.mark.parametrize(
    "displacing",
    [["other.root"], ["--set", "input.files=other.root", "--set", "species.unused=null", "--set", "define.shift=1"]],
)
def test_displaced_names_are_kept_too(cli, displacing):
    for name in ("data/a.root", "lists/inner.txt", "unused.yaml", "shift_17.yaml", "missing/../data/a.root"):
        kept = os.path.normpath(name)
        refused(cli, kept, "run", "c.yaml", *displacing, "--per-event", name, "--force")


def test_a_list_on_the_command_line_and_the_truth_file(cli):
    Path("files.csv").write_text("other.root")
    refused(cli, "files.csv", "run", "c.yaml", "@files.csv", "-o", "files.csv")
    os.link("runs.csv", "toy.truth.json")
    refused(cli, "runs.csv", "simulate", "c.yaml", "-o", "toy.root")
    assert not Path("toy.root").exists()


def test_merge_spares_the_files_of_a_config_in_another_folder(cli, monkeypatch):
    cli("run", "c.yaml", "-o", "all.state")
    monkeypatch.chdir("data")
    refused(cli, "../runs.csv", "merge", "../all.state", "-o", "../runs.csv")
    for _ in range(2):
        cli("merge", "../all.state", "-o", "../result.csv")


def test_results_and_states_as_inputs(cli):
    for shard in (0, 1):
        cli("run", "c.yaml", "--shard", f"{shard}/2", "-o", f"{shard}.state")
    os.symlink("0.state", "state.json")
    refused(cli, "0.state", "merge", "0.state", "1.state", "-o", "state.json")
    refused(cli, "runs.csv", "merge", "0.state", "1.state", "-o", "runs.csv")
    cli("merge", "0.state", "1.state", "-o", "0.state")
    assert effcorr.merge("0.state", output="result.json").rows[0].events == 400
    for command, name in (("plot", "result.svg"), ("export", "result.tex")):
        os.link("result.json", name)
        refused(cli, "result.json", command, "result.json", "-o", name)


@pytest.mark.parametrize("folder", [".", "data", "lists"])
def test_what_a_result_names_is_kept(cli, monkeypatch, tmp_path, folder):
    cli("run", "c.yaml", "-o", "r.json")
    monkeypatch.chdir(folder)
    result = tmp_path / "r.json"
    refused(cli, tmp_path / "data/a.root", "export", result, "-o", os.path.relpath(tmp_path / "data/a.root"), "--force")
    for command, ending in (("export", ".tex"), ("plot", ".svg"), ("report", ".html")):
        for number, name in enumerate(["data/a.root", "map.yaml", "varied.yaml", "runs.csv"]):
            os.link(tmp_path / name, f"{number}{ending}")
            refused(cli, tmp_path / name, command, result, "-o", f"{number}{ending}", "--force")


def test_merge_spares_the_config_its_includes_and_the_files_above_it(cli):
    Path("lists/common.json").write_text(json.dumps({"Define": {"runs": "@../runs.csv"}}))
    Path("lists/a.json").write_text(json.dumps(net_config("../other.root", include="common.json")))
    cli("run", "lists/a.json", "-o", "a.state")
    for name in ("lists/a.json", "lists/common.json", "runs.csv", "other.root"):
        refused(cli, name, "merge", "a.state", "-o", name, "--force")
    for _ in range(2):
        cli("merge", "a.state", "-o", "a.json", "-o", "a.csv", "-o", "a.root")


@pytest.mark.parametrize("name", ["x.root", "x.txt", "x.yaml.gz"])
def test_a_map_is_not_written_under_the_ending_of_another_format(cli, name):
    assert "would not be a ." in cli(*MAKE_MAP, "-o", name, "--force", status=2).err
    assert not Path(name).exists()


def test_a_tree_under_the_ending_of_another_format_is_warned_of(cli):
    command = ["run", "c.yaml", "--set", "scan=null", "--per-event"]
    assert "warning: x.CSV would not be a .csv file" in cli(*command, "x.CSV").err


def test_a_folder_for_hepdata_under_the_ending_of_a_file_is_warned_of(cli):
    cli("run", "c.yaml", "-o", "result.json")
    assert "x.csv is a folder with a HEPData submission" in cli("export", "result.json", "-o", "x.csv").err


def test_the_api():
    with pytest.raises(effcorr.ConfigError, match="is an input"):
        effcorr.run("c.yaml", overrides={"define.runs": [1]}, output="runs.csv", force=True)
    with pytest.raises(effcorr.ConfigError, match="is an input"):
        effcorr.run(net_config("@runs.csv"), "other.root", output="runs.csv")
    shutil.copy("other.root", "out.json")
    with pytest.raises(effcorr.ConfigError, match="force=True"):
        effcorr.run("c.yaml", output="out.json")
    assert effcorr.run("c.yaml", output="out.json", force=True).rows == effcorr.Result.load("out.json").rows


@pytest.mark.parametrize(("command", "ending"), [each for each in WRITERS if each[1] not in (".state", ".svg")])
def test_a_root_file_needs_force_and_own_output_does_not(cli, command, ending):
    command = [*command, f"out{ending}", *(["--set", "scan=null"] if command[0] == "run" else [])]
    shutil.copy(ROOT_FILES / "vectors_zlib.root", f"out{ending}")
    assert "--force" in refused(cli, f"out{ending}", *command)
    cli(*command, "--force")
    assert Path(f"out{ending}").read_bytes() != (ROOT_FILES / "vectors_zlib.root").read_bytes()
    cli(*command)


def test_per_event_spares_a_file_of_another_kind(cli):
    Path("notes.txt").write_text("mine")
    command = ["run", "c.yaml", "--set", "scan=null", "--per-event", "notes.txt"]
    assert "--force" in refused(cli, "notes.txt", *command)
    cli(*command, "--force")
    assert Path("notes.txt").read_bytes().startswith(b"root")


def test_which_root_files_count_as_own(cli):
    simulate = ["simulate", "-n", 10, "-o"]
    per_event = ["run", "c.yaml", "--set", "scan=null", "--per-event"]
    shutil.copy(PROJECT / "sample_data/net_proton.root", "toy.root")
    refused(cli, "toy.root", *per_event, "toy.root")  # as in --per-event toys/*.root
    cli(*simulate, "toy.root")
    with uproot.open("toy.root") as original, uproot.recreate("copy.root") as copy:
        copy.mktree("events", {"vz": "float32"}, title=original["events"].title)
    refused(cli, "copy.root", *simulate, "copy.root")
    with uproot.update("toy.root") as file:
        file["histogram"] = np.histogram([1, 2])
    refused(cli, "toy.root", *simulate, "toy.root")
    refused(cli, "other.root", *simulate, "other.root")
    write_columns("untitled.root", {"events": {name: [1] for name in ("file", "entry", "net_w1", "net_q21_2")}})
    cli(*per_event, "untitled.root")


def test_make_map_creates_and_remakes_the_configs_map_until_it_is_edited(cli):
    Path("map.yaml").unlink()
    for _ in range(2):
        cli(*MAKE_MAP, "-o", "map.yaml")
    made = Path("map.yaml").read_text()
    for edited in (made.replace("values: [1.0", "values: [0.9"), made.replace('"unused"', "kaon")):
        Path("map.yaml").write_text(edited)
        refused(cli, "map.yaml", *MAKE_MAP, "-o", "map.yaml", "--force")
