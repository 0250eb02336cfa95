"""Opening ROOT files, and inflating their records."""

import lzma
import zlib

import pytest
import uproot
import zstandard

from effcorr.errors import BadFileError
from effcorr.files.root import RootFile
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
