"""Lists of numbers that still lie in their basket, between headers and in the file's byte order.

Baskets are far larger than the processor's cache. So one compiled pass takes the numbers straight to their chunk.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.events.chunk import Column, joined_offsets
from effcorr.jit.instructions import Instructions
from effcorr.jit.vector_code import MANY_ROWS, LoadedLoop, type_text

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
        count_items = _counting_loop(starts.dtype, stored.itemsize)
        arrays: list[Array] = [np.ascontiguousarray(starts).view(np.uint8), offsets]
        if count_items(len(starts), arrays, np.array([starts[0], size, header], np.int64)):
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


def copy_in_native_order(stored: Array, target: Array) -> None:
    """target[:] = stored, twice as fast as numpy where that has to turn the bytes."""
    bulk = len(stored) - _BLOCK  # the loop goes beyond the end of an entry
    if bulk < MANY_ROWS or stored.dtype.newbyteorder("=") != target.dtype or len(target) != len(stored):
        bulk = 0
    else:
        _moving_loop(stored.dtype)(
            1, [stored.view(np.uint8), np.array([0, bulk], np.int64), target], np.zeros(1, np.int64)
        )
    target[bulk:] = stored[bulk:]


def _unpacked(parts: Sequence[PackedColumn]) -> Column:
    offsets, stored = joined_offsets([part.offsets for part in parts]), parts[0].stored
    values = np.empty(offsets[-1] + _BLOCK, stored.newbyteorder("="))
    filled = 0
    for part in parts:
        _moving_loop(stored)(len(part), [part.raw, part.offsets, values[filled:]], np.array([part.header], np.int64))
        filled += part.offsets[-1]
    return Column(values[:filled], offsets)


@functools.cache
def _counting_loop(start_type: np.dtype[Any], item_bytes: int) -> LoadedLoop:
    """Gives up unless each entry holds a header and whole items."""
    code = Instructions(["starts", "offsets"])
    origin, size, header = (code.element("i64", "%constants", place) for place in range(3))
    code.put("i64", "0", "%offsets", 0)
    code.label(
        "next", *(f"%{name} = phi i64 [0, %start], [%next_{name}, %sound]" for name in ("entry", "end", "items"))
    )
    code.lines.append("%next_entry = add i64 %entry, 1")
    is_last = code.add("icmp eq i64 %next_entry, %count")
    stored = _start(code, start_type, code.add(f"select i1 {is_last}, i64 0, i64 %next_entry"))
    code.lines.append(f"%next_end = select i1 {is_last}, i64 {size}, i64 {code.add(f'sub i64 {stored}, {origin}')}")
    first = code.add(f"add i64 %end, {header}")
    length = code.add(f"sub i64 %next_end, {first}")
    code.branch(f"icmp slt i64 %next_end, {first}", "give_up")
    code.branch(f"icmp sgt i64 %next_end, {size}", "give_up")
    code.branch(f"icmp ne i64 {code.add(f'urem i64 {length}, {item_bytes}')}, 0", "give_up", "sound")
    code.lines.append(f"%next_items = add i64 %items, {code.add(f'udiv i64 {length}, {item_bytes}')}")
    code.put("i64", "%next_items", "%offsets", "%next_entry")
    code.branch("icmp slt i64 %next_entry, %count", "next")
    return code.compiled()


def _start(code: Instructions, dtype: np.dtype[Any], entry: str) -> str:
    kind = type_text(dtype)
    start = code.add(f"load {kind}, ptr {code.address(kind, '%starts', entry)}, align 1")
    if not dtype.isnative:
        start = code.intrinsic(kind, f"bswap.{kind}", [(kind, start)])
    return start if kind == "i64" else code.add(f"sext {kind} {start} to i64")


@functools.cache
def _moving_loop(stored: np.dtype[Any]) -> LoadedLoop:
    items, kind = _BLOCK // stored.itemsize, f"i{8 * stored.itemsize}"
    vector = f"<{items} x {kind}>"
    code = Instructions(["raw", "offsets", "values"])
    header = code.element("i64", "%constants", 0)
    code.label("next", "%entry = phi i64 [0, %start], [%next_entry, %moved]")
    code.lines.append("%next_entry = add i64 %entry, 1")
    first, stop = (code.element("i64", "%offsets", entry) for entry in ("%entry", "%next_entry"))
    after_headers = code.address("i8", "%raw", code.add(f"mul i64 %next_entry, {header}"))
    code.label("block", f"%item = phi i64 [{first}, %next], [%next_item, %block]")
    block = code.add(f"load {vector}, ptr {code.address(kind, after_headers, '%item')}, align 1")
    if not stored.isnative:
        block = code.intrinsic(vector, f"bswap.v{items}{kind}", [(vector, block)])
    code.lines.append(f"store {vector} {block}, ptr {code.address(kind, '%values', '%item')}, align 1")
    code.lines.append(f"%next_item = add i64 %item, {items}")
    code.branch(f"icmp slt i64 %next_item, {stop}", "block", "moved")
    code.branch("icmp slt i64 %next_entry, %count", "next")
    return code.compiled()
