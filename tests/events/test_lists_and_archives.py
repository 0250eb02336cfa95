"""Lists that state the entries of their files, and members of zip archives."""

import zipfile
from pathlib import Path

import pytest
from helpers import ROOT_FILES, assert_same, net_config, random_columns, save_config, write_columns, write_random

import effcorr


def run(*files, **keys):
    return effcorr.run(net_config(*files, **keys))


def pack(path, *files, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", compression) as archive:
        for file in files:
            archive.write(file, Path(file).name)


@pytest.fixture
def files():
    return [write_random(name, seed, events=100 + seed) for seed, name in enumerate(["a.root", "b c.root", "run 7"])]


def test_a_list_with_numbers_of_entries(files):
    Path("list").write_text("a.root:events\t100\nb c.root  101  # good\nrun 7\n")
    assert_same(run("@list"), run(*files))


@pytest.mark.parametrize("stated", [0, 99, 101])
def test_a_wrong_number_of_entries_is_not_skipped(files, stated):
    Path("list").write_text(f"run 7 102\na.root {stated}\n")
    with pytest.raises(effcorr.DataError, match=f"a.root is listed with {stated} entries, but has 100"):
        effcorr.run(net_config("@list"), skip_bad_files=True)


def test_the_number_of_entries_of_a_friend(files):
    write_columns("f.root", {"more": {"x": random_columns(0, 100)["vz"]}})
    config = net_config("a.root")
    config["input"]["friends"] = [{"tree": "more", "files": ["@list"]}]
    Path("list").write_text("f.root 100")
    assert_same(effcorr.run(config), run("a.root"))
    Path("list").write_text("f.root 90")
    with pytest.raises(effcorr.DataError, match="listed with 90 entries"):
        effcorr.run(config)


@pytest.mark.parametrize(
    "names", [["x.zip#a.root", "x.zip#b c.root:events"], ["x.zip#*.root"], ["*.zip#[ab]*"], ["@list"]]
)
def test_two_members_of_an_archive(files, names):
    pack("x.zip", *files)
    Path("list").write_text("*.zip#a.root 100\nx.zip#b c.root 101 # good\n")
    assert_same(run(*names), run(*files[:2]))


def test_a_map_in_an_archive(files):
    pack("x.zip", ROOT_FILES / "maps.root")
    keys = {"efficiency_policy": {"outside": "clamp"}}
    in_archive = run("a.root", efficiency={"map": "x.zip#maps.root:profile", "axes": ["pt"]}, **keys)
    assert_same(
        in_archive, run("a.root", efficiency={"map": f"{ROOT_FILES}/maps.root:profile", "axes": ["pt"]}, **keys)
    )


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["x.zip#b.root"], 'no member "b.root". Did you mean'),
        (["x.zip#a.root", "./x.zip#a.root"], "listed twice"),
        (["x.zip#a.root", "a.root"], "are the same file"),
        (["cut.zip#a.root"], "not a zip file"),
    ],
)
def test_faults_of_archives(files, names, message):
    pack("x.zip", *files)
    Path("cut.zip").write_bytes(Path("x.zip").read_bytes()[:-100])
    with pytest.raises(effcorr.DataError, match=message):
        run(*names)


def test_a_compressed_member_is_not_skipped(files):
    pack("x.zip", "a.root", compression=zipfile.ZIP_DEFLATED)
    with pytest.raises(effcorr.DataError, match=r"compressed.*not supported"):
        effcorr.run(net_config("run 7", "x.zip#a.root"), skip_bad_files=True)


@pytest.mark.parametrize(("line", "output"), [("*.zip#a.root 100", "x.zip"), ("a.root 100", "a.root")])
@pytest.mark.parametrize("replaced_by", [[], ["run 7"]])
def test_no_output_replaces_a_listed_file(files, line, output, replaced_by):
    pack("x.zip", "a.root")
    Path("list").write_text(line)
    Path("link.json").symlink_to(output)
    with pytest.raises(effcorr.ConfigError, match="same file as the input"):
        effcorr.run(save_config("c.yaml", net_config("@list")), replaced_by or None, output="link.json", force=True)


def test_an_archive_without_a_member_is_not_skipped(files):
    pack("x.zip", "a.root")
    with pytest.raises(effcorr.DataError, match="is a zip archive"):
        effcorr.run(net_config("run 7", "x.zip"), skip_bad_files=True)
