"""Reads several columns in step, in batches of bounded size."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.events.chunk import Column
from effcorr.events.packed import PackedColumn, joined
from effcorr.events.table import Field

#: Each step of an analysis has a cost for each chunk. So one with many columns may exceed `bytes` to reach this length.
_EFFICIENT_VALUES = 600_000
_MOST_EXCESS = 3


@dataclass(frozen=True)
class Limits:
    """A chunk ends at whichever limit comes first, but always holds one whole event."""

    events: int = 1 << 17
    #: of all columns together, counting 8 for each value as arithmetic will widen it
    bytes: int = 64 << 20
    #: the further columns that expressions will compute
    computed: int = 0

    def values(self, columns: int) -> int:
        """The limit for each of so many columns."""
        fitting = self.bytes // (8 * max(columns + self.computed, 4))
        return max(1, fitting, min(_MOST_EXCESS * fitting, _EFFICIENT_VALUES))


class _Stream:
    """One column, decoded a basket at a time and handed out in any portions."""

    def __init__(self, field: Field, start: int, stop: int) -> None:
        self._pieces = field.packed_pieces(start, stop)
        self._held: list[Column | PackedColumn] = []
        self._used = 0  # entries of the first held piece that are already handed out

    def available(self, entries: int, values: int) -> int:
        """How many entries, up to `entries`, fit in `values`. At least one."""
        found = 0
        place = 0
        while found < entries:
            if place == len(self._held):
                self._held.append(next(self._pieces))
            piece = self._held[place]
            skip = 0
            if not place:
                skip = self._used
            offsets = _memory_offsets(piece)
            if offsets is not None:
                if offsets[-1] - offsets[skip] > values:
                    fitting = int(np.searchsorted(offsets, offsets[skip] + values, side="right")) - 1
                    return min(entries, max(1, found + fitting - skip))
                values -= int(offsets[-1] - offsets[skip])
            found += len(piece) - skip
            place += 1
        return entries

    def take(self, entries: int) -> Column:
        parts = []
        while entries:
            piece = self._held[0]
            stop = min(len(piece), self._used + entries)
            parts.append(piece.part(self._used, stop))
            entries -= stop - self._used
            self._used = stop
            if stop == len(piece):
                self._held = self._held[1:]
                self._used = 0
        return joined(parts)


def _memory_offsets(column: Column | PackedColumn) -> Array | None:
    """How many numbers are held before each entry. The size of each row's array is one of them."""
    if column.offsets is None or column.sizes is None or column.sizes.offsets is None:
        return column.offsets
    return column.offsets + column.sizes.offsets


def read_rows(
    fields: Mapping[str, Field], start: int, stop: int, entries: int, values: int
) -> Iterator[tuple[int, int, dict[str, Column]]]:
    """(first entry, entry after the last, columns), with at most `entries` entries and `values` values a column."""
    streams = {name: _Stream(field, start, stop) for name, field in fields.items()}
    while start < stop:
        count = min(entries, values, stop - start)
        for stream in streams.values():
            count = stream.available(count, values)
        yield start, start + count, {name: stream.take(count) for name, stream in streams.items()}
        start += count
