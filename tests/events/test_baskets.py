"""Baskets are unpacked in place, a stretch at a time. These are far longer than those of the fixtures."""

from types import SimpleNamespace

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import write_columns

from effcorr.events.baskets import read_basket
from effcorr.files.root import RootFile

DTYPES = ["i1", ">i2", ">f4", ">f8"]


def random_entries(dtype, mean):
    rng = np.random.default_rng(mean)
    counts = rng.geometric(1 / mean, 40_000 // mean + 1) - 1
    return rng.uniform(-120, 120, counts.sum()).astype(dtype), np.append(0, counts.cumsum())


def unpacked(data, starts, dtype, header):
    """As for a basket that uproot holds on to, whose bytes must stay as they are."""
    basket = SimpleNamespace(data=np.frombuffer(bytearray(data), np.uint8), byte_offsets=np.array(starts, np.int32))
    branch = SimpleNamespace(member={"fWriteBasket": 0}.get, basket=lambda number: basket)
    column = read_basket(None, branch, uproot.AsJagged(uproot.AsDtype(dtype), header), 0)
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
        column = read_basket(file, branch, branch.interpretation, 0)
    np.testing.assert_array_equal(column.offsets, offsets)
    np.testing.assert_array_equal(column.values, values)


@pytest.mark.parametrize("starts", [[-4, 14, 28], [0, 14, 32], [0, 18, 14], [0, 6, 28], [0, 13, 27]], ids=str)
def test_offsets_that_do_not_fit_the_data_are_refused(starts):
    with pytest.raises(ValueError, match="do not fit"):
        unpacked(bytes(28), starts, ">f4", 10)
