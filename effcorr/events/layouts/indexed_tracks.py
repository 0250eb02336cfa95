"""A table of events, and a table of tracks that point into it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import BadFileError
from effcorr.events.chunk import Chunk, Column, ColumnType
from effcorr.events.layouts.base import Layout, MissingBranchError, portions, require_parallel
from effcorr.events.layouts.track_index import TrackIndex
from effcorr.events.rows import Limits
from effcorr.events.table import Field, Table

_MAX_EVENTS_PER_BATCH = 1 << 20
# Tracks with unsorted indices cost one pass over the table for each batch, so batches are larger than chunks.
_CHUNKS_PER_BATCH = 4


class IndexedTracks(Layout):
    """A table of tracks with an index into a table of events, as in ALICE's O2. A negative index means no event."""

    def __init__(self, tracks: Sequence[Table], first_entry: int, events: Sequence[Table], link: str) -> None:
        """`tracks` and `events` are each a table and then its friends."""
        super().__init__(tracks, first_entry)
        require_parallel(events)
        self.main = events[0]
        self.tables += events
        self._track_tables = tracks
        self._event_tables = events
        self._link = link
        #: known once the index has been read
        self._unassigned: int | None = None

    def check(self) -> None:
        self._index_field()

    def column_type(self, name: str) -> ColumnType:
        field = self.flat_field(name)
        if field.table in self._event_tables:
            return replace(field.type, collection=None)
        return replace(field.type, per_track=True, collection=self._track_tables[0].name)

    def name_in_events(self, name: str) -> str:
        for table in self._event_tables:
            if name in table.names():
                return f"{table.name}.{name}"
        return name

    def _index_field(self) -> Field:
        field = self.flat_field(self._link)
        if field.table in self._event_tables or np.dtype(field.type.dtype).kind not in "iu":
            raise MissingBranchError(
                self._link, f'"{self._link}" is no whole-number branch of {self.tables[0].origin}.'
            )
        return field

    def chunks(self, names: Sequence[str], start: int, stop: int, limits: Limits) -> Iterator[Chunk]:
        fields = {name: self.flat_field(name) for name in names}
        of_events = {name: field for name, field in fields.items() if field.table in self._event_tables}
        of_tracks = {name: field for name, field in fields.items() if name not in of_events}
        index = TrackIndex(self._read_index(), self.main.entries)
        self._unassigned = index.unassigned
        offsets = index.offsets
        values = limits.values(len(of_tracks))
        for low, high in portions(offsets, start, stop, _MAX_EVENTS_PER_BATCH, values * _CHUNKS_PER_BATCH):
            batch_offsets = offsets[low : high + 1] - offsets[low]
            batch = {name: field.whole(low, high) for name, field in of_events.items()}
            for name, column in index.gather(of_tracks, low, high).items():
                batch[name] = Column(column, batch_offsets)
            for a, b in portions(offsets, low, high, limits.events, values):
                columns = {name: column.part(a - low, b - low) for name, column in batch.items()}
                yield self._chunk(columns, np.arange(a, b), b)

    def unassigned(self) -> int:
        if self._unassigned is None:
            self._unassigned = int(np.count_nonzero(self._read_index() < 0))
        return self._unassigned

    def _read_index(self) -> Array:
        field = self._index_field()
        index = field.whole(0, field.table.entries).values
        if len(index) and int(index.max()) >= self.main.entries:
            beyond = index >= self.main.entries
            raise BadFileError(
                f"{field.table.origin}, entry {beyond.argmax()}: the index {self._link} is "
                f"{index[beyond.argmax()]}, but {self.main.path} has only {self.main.entries} entries."
            )
        if index.dtype.kind == "i":
            return index
        return index.astype(np.int64)
