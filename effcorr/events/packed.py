"""Lists of numbers that still lie in their basket, between headers and in the file's byte order.

Baskets are far larger than the processor's cache. So one compiled pass takes the numbers straight to their chunk.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.events.chunk import Column, joined_offsets
from effcorr.jit import kernel

#: bytes that are moved in one go. Most entries then need no loop, and the next overwrites the excess.
_BLOCK = 128


@dataclass(frozen=True)
class PackedColumn:
    """Each entry has `header` bytes and then its items, which take 1, 2, 4 or 8 bytes each."""

    #: from the first entry on, with _BLOCK bytes after the last
    raw: Array
    header: int
    stored: np.dtype[Any]
    #: as in a Column
    offsets: Array
    #: as in a Column. A row holds no array here.
    sizes: None = None

    @staticmethod
    def of(raw: Array, size: int, starts: Array, header: int, stored: np.dtype[Any]) -> PackedColumn | None:
        """For the entries in raw[:size], whose `starts` count from the first. None if those cannot be right."""
        if not (len(starts) and 0 <= size <= len(raw) and header >= 0):
            return None
        offsets = np.empty(len(starts) + 1, np.int64)
        edges = np.append(starts.astype(np.int64) - starts[0], size)
        if _count_items(edges, header, stored.itemsize.bit_length() - 1, offsets):
            return None
        if len(raw) < size + _BLOCK:
            raw = np.concatenate([raw, np.zeros(_BLOCK, np.uint8)])
        return PackedColumn(raw, header, stored, offsets)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def part(self, start: int, stop: int) -> PackedColumn:
        """The entries [start, stop), which are at least one."""
        if not 0 <= start < stop <= len(self):
            raise ValueError(f"there are no entries {start} to {stop}")
        if stop - start == len(self):
            return self
        offsets = self.offsets[start : stop + 1]
        first_byte = start * self.header + offsets[0] * self.stored.itemsize
        return replace(self, raw=self.raw[first_byte:], offsets=offsets - offsets[0])

    def unpacked(self) -> Column:
        """The same numbers."""
        return _unpacked([self])


def joined(parts: Sequence[Column | PackedColumn]) -> Column:
    """The pieces of one field end to end, however each of them is held."""
    packed = [part for part in parts if isinstance(part, PackedColumn)]
    if len(packed) == len(parts):
        return _unpacked(packed)
    return Column.join(list(map(as_column, parts)))


def as_column(piece: Column | PackedColumn) -> Column:
    """Unpacked, if it is not yet."""
    return piece if isinstance(piece, Column) else piece.unpacked()


def _unpacked(parts: Sequence[PackedColumn]) -> Column:
    offsets, stored = joined_offsets([part.offsets for part in parts]), parts[0].stored
    values = np.empty(offsets[-1] + _BLOCK, stored.newbyteorder("="))
    filled = 0
    for part in parts:
        _copy_items(part.raw, part.offsets, part.header, stored.itemsize, values[filled:].view(np.uint8))
        filled += part.offsets[-1]
    values[:] = values.view(stored)
    return Column(values[:filled], offsets)


@kernel()
def _count_items(starts: Array, header: int, log2_item_bytes: int, offsets: Array) -> int:
    """Fill in the offsets, and return the number of entries that are not a header followed by whole items."""
    misfits = 0
    offsets[0] = 0
    for entry in range(len(starts) - 1):
        size = starts[entry + 1] - starts[entry] - header
        items = size >> log2_item_bytes
        misfits += (size < 0) | (items << log2_item_bytes != size)
        offsets[entry + 1] = offsets[entry] + items
    return misfits


@kernel()
def _copy_items(raw: Array, offsets: Array, header: int, item_bytes: int, target: Array) -> None:
    """Copy the bytes of all entries to `target`, without the headers. Both arrays need _BLOCK spare bytes."""
    for entry in range(len(offsets) - 1):
        # With unsigned indices, numba does not test for negative ones, and the loop becomes vector instructions.
        first = np.uint64(offsets[entry] * item_bytes)
        skipped = np.uint64((entry + 1) * header)
        size = (offsets[entry + 1] - offsets[entry]) * item_bytes
        for byte in range(np.uint64((size // _BLOCK + 1) * _BLOCK)):
            target[first + byte] = raw[skipped + first + byte]
