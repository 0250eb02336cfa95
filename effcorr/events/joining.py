"""Joins the small chunks of consecutive folders, since each step of an analysis has a cost for each chunk."""

from collections.abc import Iterator, Sequence

from effcorr.errors import EffcorrError
from effcorr.events.chunk import Chunk
from effcorr.events.rows import Limits


def joined_chunks(chunks: Iterator[Chunk], limits: Limits) -> Iterator[Chunk]:
    """The same events from consecutive chunks of one file, in as few chunks as the limits allow."""
    batch = _Batch(limits)
    while True:
        try:
            chunk = next(chunks, None)
        except EffcorrError:
            yield from batch.flush()  # the reader may want no more than these events
            raise
        if chunk is None:
            yield from batch.flush()
            return
        if not batch.has_room_for(chunk):
            yield from batch.flush()
        batch.add(chunk)
        is_full = not batch.has_room_for(chunk)  # the next is probably alike, and need not be read to find that out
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
            _form(chunk) == _form(self._chunks[0])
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


def _form(chunk: Chunk) -> object:
    """What must be alike. A related table's whole numbers are floats in a folder where some event has no row."""
    kinds = [(column.values.dtype, column.offsets is None, column.sizes is None) for column in chunk.columns.values()]
    return chunk.rows_are_tracks, list(chunk.columns), kinds


def _longest_column(chunk: Chunk) -> int:
    """The size of each row's array counts as a value."""
    longest = chunk.size
    for column in chunk.columns.values():
        values = len(column.values)
        if column.sizes is not None:
            values += len(column.sizes.values)
        longest = max(longest, values)
    return longest
