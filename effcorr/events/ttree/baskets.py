"""Reads the baskets of a TTree, and takes the numbers out of their entries.

A basket holds consecutive entries of one branch, big-endian and compressed. If the entries differ in length, it ends
with the position at which each one starts. An entry of a std::vector is a header of 10 bytes and then the items.

uproot spends about as long on dropping those headers as on inflating, and has a high cost for each small basket.
Kernels check no bounds unless told to, so every size that comes from the file is checked before or inside them.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import DamageError
from effcorr.events.chunk import Column, joined_offsets
from effcorr.files.root import RootFile
from effcorr.files.root.compression import inflate
from effcorr.jit import kernel

_KEY = struct.Struct(">ihiIh")  # bytes on disk, version, inflated bytes, date, length of the key
_KEY_END = struct.Struct(">iiB")  # entries, end of the data, flag
_MISFIT = "the entry offsets of a basket do not fit its data"
#: Entries are copied in blocks of this many bytes, and the next entry overwrites the excess. Most entries are then one
#: block, which is four times as fast as a loop whose length the processor cannot predict.
_BLOCK = 128
#: marks the first word of an object as the number of bytes that follow
BYTE_COUNT = 0x40000000


class Basket(NamedTuple):
    """An inflated basket."""

    #: bytes that may be overwritten. The first `size` of them are the entries.
    raw: Array
    size: int
    entries: int
    #: int64 of shape (entries + 1,): where each entry starts, and where the last ends. None if the basket does not say.
    starts: Array | None
    #: the length of the basket's key, from whose beginning ROOT counts positions
    key_bytes: int = 0

    @property
    def data(self) -> Array:
        """The bytes of the entries."""
        return self.raw[: self.size]


def read_basket(file: RootFile, branch: Any, number: int, entries: int) -> Basket:
    """Return one basket of uproot's `branch`. Raises ValueError unless it holds that many entries."""
    basket = _read_from_file(file, branch, number)
    fault = DamageError if basket else ValueError  # uproot may have misunderstood an unusual basket
    basket = basket or _read_with_uproot(branch, number)
    if basket.entries != entries:
        raise fault(f"found {basket.entries} entries instead of {entries}")
    if basket.starts is None:
        return basket
    if len(basket.starts) <= entries:
        raise fault(_MISFIT)
    starts = basket.starts[: entries + 1]
    if starts[0] == -basket.key_bytes:  # with kGenerateOffsetMap, ROOT stores the entries' sizes
        starts = np.cumsum(starts + basket.key_bytes)
    starts[-1] = basket.size  # ROOT leaves the last one unset
    if starts[0] != 0 or (starts[1:] < starts[:-1]).any():
        raise fault(_MISFIT)
    return basket._replace(starts=starts)


def _read_from_file(file: RootFile, branch: Any, number: int) -> Basket | None:
    """Return the basket, or None if it is stored inside the tree's record or is laid out in an unusual way."""
    if number >= branch.member("fWriteBasket"):
        return None
    record_bytes = int(branch.member("fBasketBytes")[number])
    if not record_bytes:
        return None
    seek = int(branch.member("fBasketSeek")[number])
    if seek < 0 or not _KEY.size <= record_bytes <= file.size - seek:
        raise DamageError("a basket lies outside the file")
    record = memoryview(file.read(seek, record_bytes))
    on_disk, _, inflated_bytes, _, key_bytes = _KEY.unpack_from(record)
    if not _KEY.size <= key_bytes <= on_disk <= len(record):
        raise DamageError("the key of a basket and the tree disagree on its size")
    raw = inflate(record[key_bytes:on_disk], inflated_bytes)
    entries, end, _ = _KEY_END.unpack_from(record, key_bytes - _KEY_END.size)
    size = end - key_bytes
    if size == len(raw):
        return Basket(raw, size, entries, None, key_bytes)
    # The entries are followed by the number of starts, and by entries + 1 starts. A circular tree adds more.
    end_of_starts = size + 4 * (entries + 2)
    if entries < 0 or not 0 <= size < len(raw):
        raise DamageError(_MISFIT)
    if len(raw) < end_of_starts:
        return None
    starts = raw[size + 4 : end_of_starts].view(">i4").astype(np.int64)
    starts -= key_bytes
    return Basket(raw, size, entries, starts, key_bytes)


def _read_with_uproot(branch: Any, number: int) -> Basket:
    basket = branch.basket(number)
    raw = basket.data.copy()  # since uproot keeps the baskets that are stored inside the tree
    starts = None
    if basket.byte_offsets is not None:
        starts = basket.byte_offsets.astype(np.int64)
    return Basket(raw, len(raw), int(basket.num_entries), starts, int(basket.member("fKeylen")))


@dataclass(frozen=True)
class BasketLists:
    """Lists of numbers that still lie in their basket, each after a header. This is a ColumnPiece.

    Baskets can be far larger than the processor's cache, so `join` takes the numbers straight to their chunk.
    """

    #: the bytes from the first entry on, with at least _BLOCK bytes after the last
    raw: Array
    header_bytes: int
    #: the type of the items, which take 1, 2, 4 or 8 bytes
    stored: np.dtype[Any]
    #: as in a Column
    offsets: Array
    sizes: None = None

    @staticmethod
    def of(basket: Basket, header_bytes: int, stored: np.dtype[Any]) -> BasketLists:
        """Return the lists in a basket. Raises ValueError unless each entry is a header and whole items."""
        starts = _checked_starts(basket)
        offsets = np.empty(len(starts), np.int64)
        if _count_items(starts, header_bytes, stored.itemsize.bit_length() - 1, offsets):
            raise DamageError(_MISFIT)
        raw = basket.raw
        if len(raw) < basket.size + _BLOCK:
            raw = np.concatenate([raw, np.zeros(_BLOCK, np.uint8)])
        return BasketLists(raw, header_bytes, stored, offsets)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def part(self, start: int, stop: int) -> BasketLists:
        """Return the entries [start, stop), which must be at least one."""
        if not 0 <= start < stop <= len(self):
            raise ValueError(f"there are no entries {start} to {stop}")
        if stop - start == len(self):
            return self
        offsets = self.offsets[start : stop + 1]
        first_byte = start * self.header_bytes + offsets[0] * self.stored.itemsize
        return replace(self, raw=self.raw[first_byte:], offsets=offsets - offsets[0])

    @staticmethod
    def join(parts: Sequence[BasketLists]) -> Column:
        """Return the lists of all parts as one column, in this machine's byte order."""
        offsets = joined_offsets([part.offsets for part in parts])
        stored = parts[0].stored
        buffer = np.empty(offsets[-1] + _BLOCK, stored.newbyteorder("="))
        filled = 0
        for part in parts:
            _copy_items(part.raw, part.offsets, part.header_bytes, stored.itemsize, buffer[filled:].view(np.uint8))
            filled += part.offsets[-1]
        values = buffer[:filled]
        values[:] = values.view(stored)  # swaps the bytes, three times as fast as `byteswap`
        return Column(values, offsets)


def read_lists(basket: Basket, header_bytes: int, stored: np.dtype[Any]) -> tuple[Array, Array]:
    """Return the items and the offsets of a basket with one list in each entry. The items may have any size."""
    has_usual_size = stored.itemsize in (1, 2, 4, 8)
    lists = BasketLists.of(basket, header_bytes, stored if has_usual_size else np.dtype(np.uint8))
    values = BasketLists.join([lists]).values
    if has_usual_size:
        return values, lists.offsets
    if (lists.offsets % stored.itemsize).any():
        raise DamageError(_MISFIT)
    return values.view(stored), lists.offsets // stored.itemsize


def read_nested_lists(basket: Basket, header_bytes: int, stored: np.dtype[Any]) -> tuple[Array, tuple[Array, ...]]:
    """Return the items of a basket with lists of lists, and the offsets of the entries and of the inner lists.

    Each inner list follows its length. The basket is overwritten.
    """
    starts = _checked_starts(basket)
    outer = np.zeros(len(starts), np.int64)
    inner = np.zeros(basket.size // 4 + 1, np.int64)  # each length takes 4 bytes
    if not _close_gaps(basket.data, starts, header_bytes, stored.itemsize, outer, inner):
        raise DamageError(_MISFIT)
    inner = inner[: outer[-1] + 1].copy()
    return basket.raw[: inner[-1] * stored.itemsize].view(stored), (outer, inner)


def check_containers(basket: Basket, item_bytes: int = 0) -> None:
    """Raise DamageError unless the container in each entry states the size that the offsets give it.

    zstd has no checksum, so nothing else notices a shifted offset. With `item_bytes`, the number of items must fit too.
    """
    starts = _checked_starts(basket)
    if not _count_wrong_headers(basket.raw, starts, item_bytes):
        return
    if not (basket.data[starts[:-1][np.diff(starts) > 0]] & (BYTE_COUNT >> 24)).any():
        raise NotImplementedError("containers that do not state their size")
    raise DamageError("the size that an entry states disagrees with the entry offsets of its basket")


def _checked_starts(basket: Basket) -> Array:
    """Return the starts of the entries, which must span the data exactly."""
    starts = basket.starts
    if starts is None or len(starts) != basket.entries + 1:
        raise ValueError(_MISFIT)
    if starts[0] != 0 or starts[-1] != basket.size or basket.size > len(basket.raw):
        raise ValueError(_MISFIT)
    return np.ascontiguousarray(starts, np.int64)


@kernel()
def _count_items(starts: Array, header_bytes: int, log2_item_bytes: int, offsets: Array) -> int:
    """Fill in the offsets, and return the number of entries that are not a header followed by whole items."""
    misfits = 0
    total = 0
    offsets[0] = 0
    for entry in range(len(starts) - 1):
        size = starts[entry + 1] - starts[entry] - header_bytes
        items = size >> log2_item_bytes
        misfits += (size < 0) | (items << log2_item_bytes != size)
        total += items
        offsets[entry + 1] = total
    return misfits


@kernel()
def _count_wrong_headers(raw: Array, starts: Array, item_bytes: int) -> int:
    """Return how many entries have a wrong byte count in their bytes 0 to 3, or a wrong number of items in 6 to 9."""
    wrong = 0
    for entry in range(len(starts) - 1):
        size = starts[entry + 1] - starts[entry]
        if size < (10 if item_bytes else 4):
            wrong += size != 0  # an empty collection can lack even the header
            continue
        first = np.uint64(starts[entry])
        stated_bytes, items = np.int64(0), np.int64(0)
        for byte in range(4):
            stated_bytes = stated_bytes << 8 | np.int64(raw[first + np.uint64(byte)])
        wrong += stated_bytes != BYTE_COUNT | (size - 4)
        if item_bytes:
            for byte in range(6, 10):
                items = items << 8 | np.int64(raw[first + np.uint64(byte)])
            wrong += items * item_bytes != size - 10
    return wrong


@kernel()
def _copy_items(raw: Array, offsets: Array, header_bytes: int, item_bytes: int, target: Array) -> None:
    """Copy the bytes of all entries to `target`, without the headers. Both arrays need _BLOCK spare bytes."""
    for entry in range(len(offsets) - 1):
        # With unsigned indices, numba does not test for negative ones, and the loop becomes vector instructions.
        first = np.uint64(offsets[entry] * item_bytes)
        skipped = np.uint64((entry + 1) * header_bytes)
        size = (offsets[entry + 1] - offsets[entry]) * item_bytes
        for byte in range(np.uint64((size // _BLOCK + 1) * _BLOCK)):
            target[first + byte] = raw[skipped + first + byte]


@kernel()
def _close_gaps(data: Array, starts: Array, header_bytes: int, item_bytes: int, outer: Array, inner: Array) -> bool:
    """Move the items over the headers and lengths, and fill in both offsets. Return False if the sizes do not fit."""
    filled, lists = np.int64(0), 0
    for entry in range(len(starts) - 1):
        position, stop = starts[entry], starts[entry + 1]
        if position < 0 or stop < position or stop > len(data):
            return False
        if position < stop:  # an empty collection can lack even the header
            position += header_bytes
        while position + 4 <= stop:
            count = np.int64(0)
            for byte in range(4):
                count = count << 8 | np.int64(data[position + byte])
            position += 4
            size = count * item_bytes
            if size > stop - position:
                return False
            for byte in range(size):
                data[filled + byte] = data[position + byte]
            filled += size
            position += size
            lists += 1
            inner[lists] = inner[lists - 1] + count
        if position != stop:
            return False
        outer[entry + 1] = lists
    return True
