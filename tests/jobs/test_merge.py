import json
import random
import shutil
import struct
from pathlib import Path

import pytest
from helpers import PROJECT, assert_same, net_config, save_config, write_random

import effcorr
from effcorr.events.filelist import InputFile
from effcorr.files.root import RootFile
from effcorr.jobs.shards import share_of

MAP = "axes: [{name: pt, edges: [0, 1, 2]}]\nvalues: [0.5, 0.7]\n"


@pytest.fixture
def config():
    Path("map.yaml").write_text(MAP)
    files = [write_random(f"{seed}.root", seed, events) for seed, events in enumerate([900, 40, 300, 500])]
    return save_config(
        "c.yaml",
        net_config(
            *files,
            efficiency="map.yaml",
            order=6,
            errors="jackknife",
            define={"pt_min": 0.4},
            select={"tracks": ["pt > pt_min"]},
            centrality={"by": "refmult", "classes": {"low": [0, 3], "high": [3, 6]}},
            systematics={"pt": [{"define.pt_min": 0.5}]},
        ),
    )


def shards(cli, config, count, *options, only=None):
    for index in range(count) if only is None else only:
        cli("run", config, "--shard", f"{index}/{count}", "-o", f"{index}of{count}.state", *options)
    return [f"{index}of{count}.state" for index in (range(count) if only is None else only)]


@pytest.mark.parametrize("count", [1, 3, 11])
def test_shards_merge_in_any_order_and_in_stages_without_config_or_maps(cli, config, count):
    whole, states = effcorr.run(config), shards(cli, config, count)
    for name in ("c.yaml", "map.yaml", "0.root"):
        Path(name).unlink()
    random.Random(1).shuffle(states)
    cli("merge", *states[::2], "-o", "stage.state")
    Path("states.txt").write_text("\n".join(["stage.state", *states[1::2]]))
    cli("merge", "@states.txt", "-o", "merged.json")
    merged = effcorr.Result.load("merged.json")
    assert_same(merged, whole)
    assert (merged.cutflow, merged.inputs, merged.warnings, merged.partial) == (
        whole.cutflow,
        whole.inputs,
        whole.warnings,
        False,
    )


def test_a_shard_can_be_run_again_in_halves(cli, config):
    assert_same(
        effcorr.merge(shards(cli, config, 2, only=[0]) + shards(cli, config, 4, only=[2, 3])), effcorr.run(config)
    )


def test_more_shards_than_events(cli):
    config = save_config("c.yaml", net_config(write_random("few.root", 1, 3)))
    assert_same(effcorr.merge(shards(cli, config, 7)), effcorr.run(config))


def test_shares_are_even():
    files = [InputFile(str(n), size=size) for n, size in enumerate([1000, 10, 10, 380])]
    assert {sum(p.file.size * (p.high - p.low) for p in share_of(files, index, 7)) for index in range(7)} == {200}


def test_a_shard_opens_only_its_own_files(cli, config, monkeypatch):
    opened, real = set(), RootFile.__init__
    monkeypatch.setattr(
        RootFile, "__init__", lambda self, name, *rest: opened.add(Path(name).name) or real(self, name, *rest)
    )
    shards(cli, config, 8, only=[7])
    assert opened == {"3.root"}


def test_local_workers(config):
    assert_same(effcorr.run(config, workers=2), effcorr.run(config))


@pytest.mark.parametrize(
    "overrides",
    [
        {"centrality.percentiles": [0, 20, 100]},
        {"centrality.classes": {"one": [1, 5]}, "centrality.bin_width_correction": False},
        {"estimator": "unbiased", "ratios": ["C4/C1"], "centrality.ratios": "per_bin"},
        {"errors": "delta"},
        {"errors": "bootstrap"},
    ],
)
def test_what_merge_can_change(cli, config, overrides):
    assert_same(effcorr.merge(shards(cli, config, 2), overrides=overrides), effcorr.run(config, overrides=overrides))


@pytest.mark.parametrize("assignment", ["order=4", "centrality.bin_width=3", "define.pt_min=1", "errors=jackknife"])
def test_what_merge_cannot_change(cli, config, assignment):
    cli("run", config, "--set", "errors=delta", "-o", "a.state")
    assert assignment.partition("=")[0] in cli("merge", "a.state", "--set", assignment, status=2).err


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("define.pt_min=0.45", "select.tracks"),
        ("order=5", "order"),
        ("species.plus.efficiency=other.yaml", "species.plus.efficiency (or its map's contents)"),
        ("seed=4", "seed"),
        ("systematics=null", "systematics"),
        ("estimator=unbiased", "different estimator. Choose with --set"),
    ],
)
def test_another_analysis_is_refused(cli, config, assignment, cause):
    Path("other.yaml").write_text(MAP.replace("0.7", "0.7000001"))
    states = shards(cli, config, 2, only=[0]) + shards(cli, config, 2, "--set", assignment, only=[1])
    assert cause in cli("merge", *states, "-o", "out.json", status=3).err


def test_paths_and_spelling_may_differ(cli, config):
    states = shards(cli, config, 2, only=[0])
    shutil.copytree(".", "moved")
    Path("moved/map.yaml").rename("moved/renamed.yaml")
    Path("moved/c.yaml").write_text(
        Path(config).read_text().replace("map.yaml", "renamed.yaml").replace("pt > ", "pt>")
    )
    assert_same(effcorr.merge(states + shards(cli, "moved/c.yaml", 2, only=[1])), effcorr.run(config))


def test_entries_counted_twice(cli, config):
    two, three = shards(cli, config, 2), shards(cli, config, 3, only=[0])
    assert "counted twice" in cli("merge", *two, *three, status=3).err
    assert "counted twice" in cli("merge", two[0], two[0], "--allow-partial", "-o", "x.state", status=3).err
    shutil.copy("1.root", "copy.root")
    cli("run", config, "copy.root", "-o", "copy.state")
    assert "are the same file" in cli("merge", *two, "copy.state", status=3).err


def test_missing_shards(cli, config):
    states = shards(cli, config, 5, only=[0, 2, 3])
    cli("merge", *states, "-o", "stage.state")
    assert "the shards 1/5, 4/5 are missing" in cli("merge", "stage.state", "-o", "out.json", status=3).err
    assert not Path("out.json").exists()
    outcome = cli("merge", *states, "--allow-partial", "-o", "-")
    assert json.loads(outcome.out)["partial"] is True
    assert "partial" in outcome.err


def test_a_state_cut_short_by_max_events_is_partial(cli, config):
    cli("run", config, "--max-events", 940, "-o", "short.state")  # exactly two whole files
    assert "stopped before the end" in cli("merge", "short.state", status=3).err
    assert effcorr.merge("short.state", allow_partial=True).cutflow[0]["events"][0]["count"] == 940
    assert not effcorr.run(config, max_events=1740).partial


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-100], "damaged or truncated"),
        (lambda data: data[:5000] + bytes([data[5000] ^ 1]) + data[5001:], "checksum"),
        (lambda data: data[:20], "truncated"),
        (lambda data: b"", "is empty"),
        (lambda data: b"{}", "not an effcorr state"),
        (lambda data: data[:14] + struct.pack("<H", 2) + data[16:], "newer state format 2"),
    ],
)
def test_damaged_states(cli, config, damage, message):
    (state,) = shards(cli, config, 1)
    Path(state).write_bytes(damage(Path(state).read_bytes()))
    error = cli("merge", state, status=3).err
    assert state in error
    assert message in error


def test_a_shard_must_not_overwrite_the_final_result(cli, config):
    assert "its own output" in cli("run", config, "--shard", "0/2", status=2).err
    assert "I from 0" in cli("run", config, "--shard", "2/2", "-o", "x.state", status=2).err


def test_version_1_files_open_whole():
    """Never regenerate these: they stand for what users have stored."""
    folder = PROJECT / "tests" / "fixtures" / "version_1"
    stored, merged = effcorr.Result.load(folder / "result.json"), effcorr.merge(sorted(folder.glob("*.state")))
    assert_same(merged, stored)
    assert_same(effcorr.Result.load(folder / "result.csv"), stored)
    del merged.inputs["species"]  # that version had no digests
    assert (merged.cutflow, merged.classes, merged.inputs) == (stored.cutflow, stored.classes, stored.inputs)
    assert len(merged.systematics) == len(stored.systematics) > 0


def test_variations_that_differ_only_in_class_edges(cli, config):
    def shard(index, high):
        varied = f"systematics={{edges: [{{centrality.classes.high: [3, {high}]}}]}}"
        cli("run", config, "--set", varied, "--shard", f"{index}/2", "-o", f"{index}.state")

    shard(0, 5)
    shard(1, 4)
    assert "centrality.classes in the variation edges:1" in cli("merge", "0.state", "1.state", status=3).err
    shard(1, 5)
    assert effcorr.merge(["0.state", "1.state"]).get("C1", centrality="high").sys > 0
    error = cli("merge", "0.state", "1.state", "--set", "centrality.classes.high=[3, 5]", status=2).err
    assert "edges:1 equals the nominal analysis" in error
