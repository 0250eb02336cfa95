"""Entries are unpacked a block of bytes at a time. These are far longer than those of the fixtures."""

from types import SimpleNamespace

import awkward as ak
import numpy as np
import pytest
from helpers import write_columns

from effcorr.events.baskets import Basket, packed_entries, read_basket, unpack_entries, unpack_lists
from effcorr.events.chunk import Column, ColumnType
from effcorr.events.packed import joined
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
    column = Column(*unpack_entries(read_basket(None, branch, 0, len(starts) - 1), header, np.dtype(dtype)))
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
    column = Column(*unpack_entries(basket, 0, np.dtype(dtype)))
    np.testing.assert_array_equal(column.offsets, offsets)
    np.testing.assert_array_equal(column.values, values)


@pytest.mark.parametrize("starts", [[-4, 14, 28], [0, 32, 28], [0, 6, 28], [0, 13, 28]], ids=str)
def test_offsets_that_do_not_fit_the_data_are_refused(starts):
    with pytest.raises(ValueError, match="do not fit"):
        unpack_entries(Basket(np.zeros(28, np.uint8), 28, 2, np.array(starts)), 10, np.dtype(">f4"))


def basket_of(*words):
    """One entry of 4-byte numbers."""
    raw = np.array(words, ">u4").view(np.uint8)
    return Basket(raw, len(raw), 1, np.array([0, len(raw)]))


def test_lists_follow_their_lengths():
    items, (outer, inner) = unpack_lists(basket_of(99, 2, 7, 8, 0, 1, 9), 4, np.dtype(">u4"))
    assert (items.tolist(), outer.tolist(), inner.tolist()) == ([7, 8, 9], [0, 3], [0, 2, 2, 3])


@pytest.mark.parametrize("length", [3, 2**31, 2**32 - 1])
def test_a_list_that_is_longer_than_its_entry_is_refused(length):
    with pytest.raises(ValueError, match="do not fit"):
        unpack_lists(basket_of(99, length, 7, 8), 4, np.dtype(">u4"))


@pytest.mark.parametrize("offsets", [[], [1, 4], [0, 5], [0, 3], [0, 3, 2, 4]], ids=str)
def test_a_column_whose_sizes_do_not_fit_reaches_no_kernel(offsets):
    with pytest.raises(ValueError, match="do not fit"):
        Column(np.zeros(4), np.array(offsets, np.int64)).check(ColumnType("float64", True))


def test_parts_of_several_baskets_are_joined():
    values, offsets = random_entries(">f4", 7)
    entries = [b"\xff" * 10 + entry.tobytes() for entry in np.split(values, offsets[1:-1])]
    starts = np.cumsum([70, *map(len, entries)]).astype(">i4")
    raw = np.frombuffer(b"".join(entries), np.uint8)
    packed = packed_entries(Basket(raw, len(raw), len(entries), starts, 70, origin=70), 10, np.dtype(">f4"))
    expected = Column(values, offsets).part(3, len(entries))
    for middle in (packed.part(50, 51), packed.part(50, 51).unpacked()):
        column = joined([packed.part(3, 50), middle, packed.part(40, len(entries)).part(11, len(entries) - 40)])
        assert (column.values.tolist(), column.offsets.tolist()) == (
            expected.values.tolist(),
            expected.offsets.tolist(),
        )
