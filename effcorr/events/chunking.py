"""How many events go into a chunk: few enough to bound the memory, and enough to spread the cost of each chunk."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import EffcorrError
from effcorr.events.chunk import Chunk, Column
from effcorr.events.table import ColumnPiece, Field, join_pieces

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
        self._held: list[ColumnPiece] = []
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
        return join_pieces(parts)


def _memory_offsets(piece: ColumnPiece) -> Array | None:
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


def joined_chunks(chunks: Iterator[Chunk], limits: Limits) -> Iterator[Chunk]:
    """Yield the same events in as few chunks as the limits allow. Folders of ALICE's tables give many small chunks."""
    batch = _Batch(limits)
    while True:
        try:
            chunk = next(chunks, None)
        except EffcorrError:
            yield from batch.flush()  # with --max-events, the caller may stop before the fault
            raise
        if chunk is None:
            yield from batch.flush()
            return
        if not batch.has_room_for(chunk):
            yield from batch.flush()
        batch.add(chunk)
        is_full = not batch.has_room_for(chunk)  # the next chunk is probably as large, so do not read it yet
        del chunk
        if is_full:
            yield from batch.flush()


class _Batch:
    """Chunks that wait to be joined."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._chunks: list[Chunk] = []
        self._events = 0
        self._values = 0

    def has_room_for(self, chunk: Chunk) -> bool:
        if not self._chunks:
            return True
        per_track = sum(column.offsets is not None for column in chunk.columns.values())
        return (
            _column_forms(chunk) == _column_forms(self._chunks[0])
            and self._events + chunk.size <= self._limits.events
            and self._values + _longest_column(chunk) <= self._limits.values(per_track)
        )

    def add(self, chunk: Chunk) -> None:
        self._chunks.append(chunk)
        self._events += chunk.size
        self._values += _longest_column(chunk)

    def flush(self) -> Iterator[Chunk]:
        if self._chunks:
            yield Chunk.join(self._take())

    def _take(self) -> Sequence[Chunk]:
        chunks, self._chunks = self._chunks, []
        self._events = self._values = 0
        return chunks


def _column_forms(chunk: Chunk) -> object:
    """Return what must be alike in chunks that are joined.

    A related table's whole numbers are floats in a folder where some event has no row.
    """
    kinds = [(column.values.dtype, column.offsets is None, column.sizes is None) for column in chunk.columns.values()]
    return chunk.rows_are_tracks, list(chunk.columns), kinds


def _longest_column(chunk: Chunk) -> int:
    """Return the number of values in the longest column. The length of each row's array counts as a value."""
    longest = chunk.size
    for column in chunk.columns.values():
        values = len(column.values)
        if column.sizes is not None:
            values += len(column.sizes.values)
        longest = max(longest, values)
    return longest
