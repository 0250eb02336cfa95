"""Opening ROOT files, and inflating their records."""

import lzma
import random
import zlib
from pathlib import Path

import pytest
import uproot
import zstandard
from helpers import ROOT_FILES

from effcorr.errors import BadFileError, DataError
from effcorr.events.trees import open_table
from effcorr.files.root import RootFile, reading
from effcorr.files.root.compression import inflate

COMPRESSORS = {b"ZS\x01": zstandard.compress, b"ZL\x08": zlib.compress, b"XZ\x00": lzma.compress}


def block(tag, data, claimed=None):
    frame = COMPRESSORS[tag](data)
    return tag + len(frame).to_bytes(3, "little") + (claimed or len(data)).to_bytes(3, "little") + frame


@pytest.mark.parametrize("tag", COMPRESSORS)
def test_blocks_are_inflated_into_an_array_that_can_be_overwritten(tag):
    data = bytes(range(100)) * 20
    for stored in (data, block(tag, data), block(tag, data[:700]) + block(tag, data[700:])):
        inflated = inflate(memoryview(stored), len(data))
        assert (inflated.tobytes(), inflated.flags.writeable) == (data, True)


@pytest.mark.parametrize("size", [99, 101])
def test_a_zstd_block_of_another_size_is_refused(size):
    with pytest.raises(ValueError, match=f"the {size} bytes"):
        inflate(memoryview(block(b"ZS\x01", bytes(100), size)), size)


def test_the_newest_cycle_counts():
    with uproot.recreate("cycles.root") as file:
        for number, name in enumerate(("a", "folder/b", "a", "a")):
            file[name] = str(number)
    with RootFile("cycles.root") as file:
        assert list(file.classnames()) == ["a", "folder", "folder/b"]
        assert (file.get("a"), file.get("a;2")) == ("3", "2")


def test_a_name_with_a_colon_is_listed():
    with uproot.recreate("names.root") as file:
        file["a-b"] = "text"
    with open("names.root", "r+b") as file:
        data = file.read().replace(b"a-b", b"a:b")
        file.seek(0)
        file.write(data)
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


def read_pt(path):
    with RootFile(str(path)) as file:
        table = open_table(file, "events")
        return table.field("pt").whole(0, table.entries).values.tolist()


def tree_record(name):
    """The bytes of a fixture, and the positions of its tree's description in them."""
    with uproot.open(ROOT_FILES / name) as directory:
        key = directory.key("events")
    return bytearray((ROOT_FILES / name).read_bytes()), range(key.fSeekKey + key.fKeylen, key.fSeekKey + key.fNbytes)


@pytest.mark.parametrize("name", ["vectors_zlib.root", "vectors_lzma.root", "vectors_lz4.root"])
def test_a_description_that_fails_its_checksum_is_damaged(name):
    data, record = tree_record(name)
    for position in random.Random(1).sample(record[30:-40], 5):
        Path("flipped.root").write_bytes(data[:position] + bytes([data[position] ^ 16]) + data[position + 1 :])
        with pytest.raises(BadFileError, match="events is damaged"):
            read_pt("flipped.root")


@pytest.mark.parametrize("version", [8, 77])
def test_an_unknown_class_version_is_no_damage_and_spoils_no_other_file(version):
    expected = read_pt(ROOT_FILES / "vectors_none.root")
    data, record = tree_record("vectors_none.root")
    position = data.index(b"TBranch\0", record.start) + len(b"TBranch\0") + 5  # after a byte count
    assert data[position] == 13
    data[position] = version
    Path("other.root").write_bytes(data)
    with pytest.raises(DataError, match=r"not supported.*Snapshot") as raised:
        read_pt("other.root")
    assert not isinstance(raised.value, BadFileError)
    assert read_pt(ROOT_FILES / "vectors_none.root") == expected


def test_a_message_holds_no_dump_of_objects():
    data, record = tree_record("vectors_none.root")
    data[data.index(b"TLeafF\0", record.start) + len(b"TLeafF\0") + 3] += 1  # its byte count
    Path("other.root").write_bytes(data)
    with pytest.raises(
        DataError, match=r"supported: expected \d+ bytes but cursor moved by \d+ bytes \(\w+ TLeafF\)\. "
    ):
        read_pt("other.root")


@pytest.mark.parametrize("fault", [ValueError, KeyError, AttributeError, IndexError, AssertionError])
def test_a_failure_without_evidence_is_no_damage(fault):
    with pytest.raises(DataError, match="not supported") as raised, reading("a tree"):
        raise fault("unexpected")
    assert not isinstance(raised.value, BadFileError)


def test_a_missing_key_cycle_is_named():
    with RootFile(str(ROOT_FILES / "vectors_zlib.root")) as file, pytest.raises(DataError) as raised:
        file.get("events;7")
    assert 'has no key cycle "events;7". There are: events;' in str(raised.value)
