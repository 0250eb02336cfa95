"""The fast path for a file's table of contents, against uproot's."""

import pytest
import uproot
from helpers import PROJECT, SHARED

from effcorr.errors import BadFileError
from effcorr.files.keys import Key, read_contents
from effcorr.files.root import RootFile

FILES = [*(PROJECT / "tests" / "fixtures").rglob("*.root"), *SHARED.glob("data/*/*.root")]


def contents_of(path):
    with open(path, "rb") as file:
        return read_contents(lambda start, count: file.read(count * (file.seek(start) == start)))


def assert_as_uproot(path, contents):
    with uproot.open(path) as directory:
        keys = {name: directory.key(name) for name in directory.classnames(cycle=False)}
        assert contents.uuid == str(directory.file.uuid)
    assert list(contents.keys.items()) == [
        (name, Key(key.fClassName, key.fCycle, key.fSeekKey, key.fKeylen, key.fNbytes, key.fObjlen))
        for name, key in keys.items()
    ]


def test_files_of_root_itself():
    found = {path: contents for path in FILES if (contents := contents_of(path))}
    assert len(found) > 0.8 * len(FILES)
    for path, contents in found.items():
        assert_as_uproot(path, contents)


def test_the_newest_cycle_counts():
    with uproot.recreate("cycles.root") as file:
        for name in ("a", "folder/inner/b", "a", "folder/c", "a"):
            file[name] = "text"
    contents = contents_of("cycles.root")
    assert contents.keys["a"].cycle == 3
    assert_as_uproot("cycles.root", contents)


def test_a_name_that_uproot_would_split_is_left_to_it():
    with uproot.recreate("names.root") as file:
        file["a-b"] = "text"
    with open("names.root", "r+b") as file:
        data = file.read().replace(b"a-b", b"a:b")
        file.seek(0)
        file.write(data)
    assert contents_of("names.root") is None
    with RootFile("names.root") as file:
        assert file.classnames() == {"a:b": "TObjString"}


def test_a_damaged_list_of_keys_is_a_bad_file():
    with uproot.recreate("damaged.root") as file:
        file["a"] = "text"
    with uproot.open("damaged.root") as directory:
        seek, size = directory.fSeekKeys, directory.fNbytesKeys
    with open("damaged.root", "r+b") as file:
        file.seek(seek)
        file.write(b"\x7f" * size)
    with pytest.raises(BadFileError, match="damaged"):
        RootFile("damaged.root")
