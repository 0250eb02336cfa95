"""File lists, and files that are not what they should be."""

import os
import shutil
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import ROOT_FILES, assert_same, net_config, random_columns, save_config, write_columns, write_random

import effcorr


@pytest.fixture
def config():
    return save_config("c.yaml", net_config(write_random("good.root", 1)))


def test_ways_to_name_files(config):
    Path("data").mkdir()
    names = ["data/a b.root", "data/run:7.root", "data/x[1].root"]
    for seed, name in enumerate(names):
        write_columns(name, {"events": random_columns(seed), "other": random_columns(9, 5)})
    Path("data/list.txt").write_bytes(
        b"\xef\xbb\xbf# files\r\n\r\n a b.root:events \r\nrun:7.root:events  # good\r\n@more.txt\r\n"
    )
    Path("data/more.txt").write_text("x[1].root:events")
    expected = effcorr.run(config, names, overrides={"input.tree": "events"})
    assert expected.rows[0].events == 1200
    assert_same(effcorr.run(config, "data/*.root:events"), expected)
    assert_same(effcorr.run(config, "@data/list.txt"), expected)
    with pytest.raises(effcorr.ConfigError, match=r"several trees: events, other\. Set input\.tree"):
        effcorr.run(config, names)


def test_only_the_newest_key_cycle_is_read():
    with uproot.open(ROOT_FILES / "vectors_zlib.root") as file:
        assert file.keys() == ["events;2", "events;1"]
    assert effcorr.run(net_config(ROOT_FILES / "vectors_zlib.root")).rows[0].events == 60
    assert effcorr.run(net_config(ROOT_FILES / "vectors_zlib.root:events;1")).rows[0].events == 30


@pytest.mark.parametrize("make", [os.symlink, os.link, shutil.copy])
@pytest.mark.parametrize("options", [[], ["--skip-bad-files"], ["-j", "2"]])
def test_the_same_file_under_another_name(cli, config, make, options):
    make("good.root", "twin.root")
    assert "are the same file" in cli("run", config, "good.root", "twin.root", *options, status=3).err


def test_a_tree_without_entries_is_fine_but_not_alone(cli, config):
    write_columns("empty.root", {"events": {name: values[:0] for name, values in random_columns(1).items()}})
    assert_same(effcorr.run(config, ["empty.root", "good.root"]), effcorr.run(config))
    assert "no event was selected" in cli("run", config, "empty.root", status=3).err


def damage_last_basket(path):
    write_random(path, 2, 3000, baskets=6)
    with uproot.open(path) as file:
        branch = file["events/pt"]
        place = int(branch.member("fBasketSeek")[5] + branch.member("fBasketBytes")[5] // 2)
    with open(path, "r+b") as file:
        file.seek(place)
        file.write(bytes(40))


def other_types(path):
    columns = random_columns(2)
    write_columns(path, {"events": columns | {"pt": ak.values_astype(columns["pt"], np.float64)}})


BAD_FILES = {
    "No such file": lambda path: None,
    "zero bytes": lambda path: Path(path).touch(),
    "not a ROOT file": lambda path: Path(path).write_text("<html>Not found</html>"),
    "truncated": lambda path: Path(path).write_bytes(Path(write_random(path, 2)).read_bytes()[:-3000]),
    "never closed": lambda path: shutil.copy(ROOT_FILES / "never_closed.root", path),
    "damaged": damage_last_basket,
    'no tree "events"': lambda path: write_columns(path, {"other": random_columns(2)}),
    'no branch "charge"': lambda path: write_columns(path, {"events": {"pt": random_columns(2)["pt"]}}),
    "float64[], but float32[] in the first file": other_types,
}


@pytest.mark.parametrize("fault", BAD_FILES)
def test_a_bad_file_is_named_or_skipped_whole(cli, config, fault):
    BAD_FILES[fault]("bad.root")
    run = [
        "run",
        config,
        "good.root",
        "bad.root",
        write_random("last.root", 3),
        "--set",
        "input.tree=events",
        "--chunk-size",
        100,
    ]
    message = cli(*run, "-o", "out.json", status=3).err
    assert "bad.root" in message
    assert fault in message
    assert not Path("out.json").exists()
    assert fault in cli("check", *run[1:-2], status=3).err

    assert fault in cli(*run, "--skip-bad-files", "-o", "out.json").err
    result = effcorr.Result.load("out.json")
    assert_same(result, effcorr.run(config, ["good.root", "last.root"]))
    assert [Path(each["path"]).name for each in result.inputs["skipped"]] == ["bad.root"]
    assert [Path(each["path"]).name for each in result.inputs["files"]] == ["good.root", "last.root"]


def test_a_damaged_file_is_skipped_whole_by_workers_and_shards(cli, config):
    damage_last_basket("bad.root")
    run = ["run", config, "bad.root", "good.root", "--skip-bad-files"]
    cli(*run, "-j", 2, "-o", "workers.json")
    for shard in range(3):
        cli(*run, "--shard", f"{shard}/3", "-o", f"{shard}.state")
    for result in (effcorr.Result.load("workers.json"), effcorr.merge([f"{shard}.state" for shard in range(3)])):
        assert_same(result, effcorr.run(config))
        assert len(result.inputs["skipped"]) == 1


@pytest.mark.parametrize("trees", [["events", "absent"], ["absent", "events"]])
def test_skipping_one_tree_of_a_file_keeps_the_other(config, trees):
    result = effcorr.run(config, [f"good.root:{tree}" for tree in trees], skip_bad_files=True)
    assert_same(result, effcorr.run(config))
    assert [Path(each["path"]).name for each in result.inputs["skipped"]] == ["good.root:absent"]


@pytest.mark.parametrize("fault", ['no branch "charge"', "float64[], but float32[] in the first file"])
def test_shards_agree_on_the_file_that_is_unlike_the_first(cli, config, fault):
    BAD_FILES[fault]("bad.root")
    files = ["good.root", "bad.root", write_random("last.root", 3)]
    for shard in range(6):
        cli("run", config, *files, "--skip-bad-files", "--shard", f"{shard}/6", "-o", f"{shard}.state")
    assert_same(effcorr.merge([f"{shard}.state" for shard in range(6)]), effcorr.run(config, files[::2]))


def test_a_matching_folder_without_the_tree(cli, config):
    write_columns("folders.root", {"DF_1/events": random_columns(1), "DF_2/events_001": random_columns(2)})
    assert (
        'DF_2/events_001 has no tree "events" beside it' in cli("run", config, "folders.root:DF_*/events", status=3).err
    )


def test_a_tree_without_branches(cli, config):
    assert "no_branches has no branches" in cli("run", config, ROOT_FILES / "layouts.root:no_branches", status=3).err


def test_skipping_hides_no_config_error_and_needs_something_left(cli, config):
    Path("zero.root").touch()
    damage_last_basket("bad.root")
    skip = ["run", config, "--skip-bad-files"]
    assert 'no branch "ptt"' in cli(*skip, "zero.root", "good.root", "--set", "select.tracks=[ptt > 1]", status=2).err
    assert "No usable file is left" in cli(*skip, "zero.root", status=3).err
    assert "damaged" in cli(*skip, "bad.root", status=3).err
    assert "damaged" in cli(*skip, "bad.root", "-o", "nothing.state", status=3).err
