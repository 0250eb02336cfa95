"""How many events go into a chunk: few enough to bound the memory, and enough to spread the cost of each chunk."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.events.chunk import Column
from effcorr.events.table import Field

#: A chunk with many columns may exceed `Limits.bytes`, by up to the factor below, for its columns to reach this length.
_EFFICIENT_VALUES = 600_000
_MOST_EXCESS = 3


@dataclass(frozen=True)
class Limits:
    """A chunk ends at whichever limit comes first, but always holds one whole event."""

    events: int = 1 << 17
    #: the size of all columns together, counting 8 for each value as arithmetic will widen it
    bytes: int = 60 << 20
    #: the number of further columns that expressions will compute
    computed: int = 0

    def values(self, columns: int) -> int:
        """Return the most values that a column may hold, in a chunk with this many columns of tracks."""
        fitting = self.bytes // (8 * max(columns + self.computed, 4))
        efficient = min(_MOST_EXCESS * fitting, _EFFICIENT_VALUES)
        return max(1, fitting, efficient)


def ranges_within_limits(offsets: Array, start: int, stop: int, events: int, values: int) -> Iterator[tuple[int, int]]:
    """Divide the events [start, stop) into ranges of at most `events` events and `values` values, or of one event."""
    while start < stop:
        fitting = int(np.searchsorted(offsets, offsets[start] + values, side="right")) - 1
        end = min(stop, start + events, max(fitting, start + 1))
        yield start, end
        start = end


class _FieldReader:
    """One field, decoded a basket at a time and handed out in any numbers of entries."""

    def __init__(self, field: Field, start: int, stop: int) -> None:
        self._pieces = field.stored_pieces(start, stop)
        self._held: list[Column] = []
        #: the entries of the first held piece that are already handed out
        self._used = 0

    def available(self, entries: int, values: int) -> int:
        """Return how many of the next `entries` entries hold at most `values` values, but at least one."""
        found = 0
        index = 0
        while found < entries:
            if index == len(self._held):
                self._held.append(next(self._pieces))
            piece = self._held[index]
            skip = self._used if index == 0 else 0
            offsets = _memory_offsets(piece)
            if offsets is not None:
                if offsets[-1] - offsets[skip] > values:
                    fitting = int(np.searchsorted(offsets, offsets[skip] + values, side="right")) - 1
                    return min(entries, max(1, found + fitting - skip))
                values -= int(offsets[-1] - offsets[skip])
            found += len(piece) - skip
            index += 1
        return entries

    def take(self, entries: int) -> Column:
        """Return the next entries, which `available` has decoded."""
        parts = []
        while entries:
            piece = self._held[0]
            stop = min(len(piece), self._used + entries)
            parts.append(piece.part(self._used, stop))
            entries -= stop - self._used
            self._used = stop
            if stop == len(piece):
                del self._held[0]
                self._used = 0
        return Column.join(parts)


def _memory_offsets(piece: Column) -> Array | None:
    """Return how many numbers are held before each entry. The length of each row's array is one of them."""
    if piece.offsets is None or piece.sizes is None or piece.sizes.offsets is None:
        return piece.offsets
    return piece.offsets + piece.sizes.offsets


def read_in_step(
    fields: Mapping[str, Field], start: int, stop: int, entries: int, values: int
) -> Iterator[tuple[int, int, dict[str, Column]]]:
    """Read fields in step, and yield (first entry, entry after the last, columns).

    Each time there are at most `entries` entries, and at most `values` values in a column unless one entry has more.
    """
    readers = {name: _FieldReader(field, start, stop) for name, field in fields.items()}
    while start < stop:
        count = min(entries, values, stop - start)
        for reader in readers.values():
            count = reader.available(count, values)
        yield start, start + count, {name: reader.take(count) for name, reader in readers.items()}
        start += count
