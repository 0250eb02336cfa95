"""Entries are unpacked a block of bytes at a time. These are far longer than those of the fixtures."""

from pathlib import Path
from types import SimpleNamespace

import awkward as ak
import numpy as np
import pytest
import uproot
import zstandard
from helpers import ROOT_FILES, write_columns

from effcorr.errors import BadFileError
from effcorr.events.chunk import Column, ColumnType, gather
from effcorr.events.trees import open_table
from effcorr.events.ttree.baskets import Basket, BasketLists, read_basket, read_lists, read_nested_lists
from effcorr.files.root import RootFile

DTYPES = ["i1", ">i2", ">f4", ">f8"]


def random_entries(dtype, mean):
    rng = np.random.default_rng(mean)
    counts = rng.geometric(1 / mean, 40_000 // mean + 1) - 1
    return rng.uniform(-120, 120, counts.sum()).astype(dtype), np.append(0, counts.cumsum())


def unpacked(data, starts, dtype, header):
    """As for a basket that uproot holds on to, whose bytes must stay as they are."""
    basket = SimpleNamespace(
        data=np.frombuffer(bytearray(data), np.uint8),
        byte_offsets=np.array(starts, np.int32),
        num_entries=len(starts) - 1,
        member={"fKeylen": 70}.get,
    )
    branch = SimpleNamespace(member={"fWriteBasket": 0}.get, basket=lambda number: basket)
    column = Column(*read_lists(read_basket(None, branch, 0, len(starts) - 1), header, np.dtype(dtype)))
    assert basket.data.tobytes() == data
    return column


@pytest.mark.parametrize("mean", [2, 30, 4000])
@pytest.mark.parametrize("header", [0, 1, 10])
@pytest.mark.parametrize("dtype", DTYPES)
def test_entries_come_back_without_their_headers(dtype, header, mean):
    values, offsets = random_entries(dtype, mean)
    entries = [b"\xff" * header + entry.tobytes() for entry in np.split(values, offsets[1:-1])]
    column = unpacked(b"".join(entries), np.cumsum([0, *map(len, entries)]), dtype, header)
    np.testing.assert_array_equal(column.offsets, offsets)
    np.testing.assert_array_equal(column.values, values)


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_long_zlib_basket(dtype):
    values, offsets = random_entries(np.dtype(dtype).newbyteorder("="), 7)
    write_columns("long.root", {"events": {"x": ak.unflatten(values, np.diff(offsets))}})
    with RootFile("long.root") as file:
        branch = file.get("events")["x"]
        assert branch.compressed_bytes < branch.uncompressed_bytes
        basket = read_basket(file, branch, 0, len(offsets) - 1)
    column = Column(*read_lists(basket, 0, np.dtype(dtype)))
    np.testing.assert_array_equal(column.offsets, offsets)
    np.testing.assert_array_equal(column.values, values)


@pytest.mark.parametrize("starts", [[-4, 14, 28], [0, 32, 28], [0, 6, 28], [0, 13, 28]], ids=str)
def test_offsets_that_do_not_fit_the_data_are_refused(starts):
    with pytest.raises(ValueError, match="do not fit"):
        read_lists(Basket(np.zeros(28, np.uint8), 28, 2, np.array(starts)), 10, np.dtype(">f4"))


def basket_of(*words):
    """One entry of 4-byte numbers."""
    raw = np.array(words, ">u4").view(np.uint8)
    return Basket(raw, len(raw), 1, np.array([0, len(raw)]))


def test_lists_follow_their_lengths():
    items, (outer, inner) = read_nested_lists(basket_of(99, 2, 7, 8, 0, 1, 9), 4, np.dtype(">u4"))
    assert (items.tolist(), outer.tolist(), inner.tolist()) == ([7, 8, 9], [0, 3], [0, 2, 2, 3])


@pytest.mark.parametrize("length", [3, 2**31, 2**32 - 1])
def test_a_list_that_is_longer_than_its_entry_is_refused(length):
    with pytest.raises(ValueError, match="do not fit"):
        read_nested_lists(basket_of(99, length, 7, 8), 4, np.dtype(">u4"))


@pytest.mark.parametrize("offsets", [[], [1, 4], [0, 5], [0, 3], [0, 3, 2, 4]], ids=str)
def test_a_column_whose_sizes_do_not_fit_reaches_no_kernel(offsets):
    with pytest.raises(ValueError, match="do not fit"):
        Column(np.zeros(4), np.array(offsets, np.int64)).check(ColumnType("float64", True))


def test_parts_of_several_baskets_are_joined():
    values, offsets = random_entries(">f4", 7)
    entries = [b"\xff" * 10 + entry.tobytes() for entry in np.split(values, offsets[1:-1])]
    raw = np.frombuffer(b"".join(entries), np.uint8)
    basket = Basket(raw, len(raw), len(entries), np.cumsum([0, *map(len, entries)]))
    lists = BasketLists.of(basket, 10, np.dtype(">f4"))
    rest = lists.part(40, len(entries)).part(11, len(entries) - 40)
    column = BasketLists.join([lists.part(3, 50), lists.part(50, 51), rest])
    expected = Column(values, offsets).part(3, len(entries))
    assert (column.values.tolist(), column.offsets.tolist()) == (expected.values.tolist(), expected.offsets.tolist())


def write_numbers(compression):
    values = np.repeat(np.arange(-150, 150, dtype=np.int16), 10)
    with uproot.recreate("numbers.root", compression=compression) as file:
        tree = file.mktree("t", {"x": "int16", "pair": ("int16", (2,))})
        for part in np.split(values, 3):
            tree.extend({"x": part, "pair": np.column_stack([part, -part])})
    return values


@pytest.mark.parametrize("compression", [None, uproot.ZLIB(1), uproot.ZSTD(1), uproot.LZ4(1), uproot.LZMA(1)], ids=str)
def test_numbers_come_in_native_byte_order_from_any_compression(compression):
    values = write_numbers(compression)
    with RootFile("numbers.root") as file:
        table = open_table(file, "t")
        for start, stop in [(990, 2010), (10, 20)]:
            np.testing.assert_array_equal(table.field("x").whole(start, stop).values, values[start:stop], strict=True)
        assert all(piece.values.dtype.isnative for piece in table.field("x").pieces(990, 2010))
        np.testing.assert_array_equal(table.field("pair[1]").whole(0, 3000).values, -values, strict=True)


def test_a_damaged_zstd_basket_is_named():
    write_numbers(uproot.ZSTD(1))
    with RootFile("numbers.root") as file:
        seek = int(file.get("t")["x"].member("fBasketSeek")[1])
    with open("numbers.root", "r+b") as file:
        file.seek(file.read().index(zstandard.FRAME_HEADER, seek))
        file.write(b"none")
    with RootFile("numbers.root") as file, pytest.raises(BadFileError, match='branch "x", is damaged'):
        open_table(file, "t").field("x").whole(0, 3000)


@pytest.mark.parametrize(("start", "count"), [(-1, 1), (2, -1), (8, 3)])
def test_slices_beyond_the_values_reach_no_kernel(start, count):
    with pytest.raises(ValueError, match="do not fit"):
        gather(np.arange(10), np.array([start]), np.array([count]))


@pytest.mark.parametrize("part", ["byte count", "number of items", "offset"])
def test_a_vector_whose_size_disagrees_with_the_offsets_is_damage(part):
    with RootFile(str(ROOT_FILES / "vectors_none.root")) as file:
        branch = file.get("events")["pt"]
        basket = read_basket(file, branch, 0, branch.entry_offsets[1])
    start = int(branch.member("fBasketSeek")[0]) + basket.key_bytes
    last_byte = {
        "byte count": basket.starts[3] + 3,
        "number of items": basket.starts[3] + 9,
        "offset": basket.size + 4 + 4 * 3 + 3,  # which moves one float from an entry to the one before
    }
    data = bytearray((ROOT_FILES / "vectors_none.root").read_bytes())
    data[start + last_byte[part]] += 4
    Path("shifted.root").write_bytes(data)
    with RootFile("shifted.root") as file, pytest.raises(BadFileError, match=r"is damaged.*size that an entry states"):
        open_table(file, "events").field("pt").whole(0, 60)
