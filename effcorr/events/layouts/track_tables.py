"""A table of events, and a table of tracks that have their event's entry number or its key."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import BadFileError
from effcorr.events.chunk import Chunk, Column, ColumnType
from effcorr.events.chunking import Limits, ranges_within_limits
from effcorr.events.layouts import Layout, MissingBranchError
from effcorr.events.layouts.keys import KeyIndex, key_field, read_index, read_keys, read_rising_rows
from effcorr.events.table import Field, Table

_MAX_EVENTS_PER_BATCH = 1 << 20
# Tracks with unsorted indices cost one pass over the table for each batch, so batches are larger than chunks.
_CHUNKS_PER_BATCH = 3


class IndexedTracks(Layout):
    """A table of tracks with an index into a table of events, as in ALICE's O2. A negative index means no event."""

    def __init__(self, tracks: Sequence[Table], first_entry: int, events: Sequence[Table], link: str) -> None:
        """`tracks` and `events` are each a table and then its friends."""
        super().__init__(tracks, first_entry)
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
        field = self._flat_field(name)
        if field.table in self._event_tables:
            return replace(field.type, collection=None)
        return replace(field.type, per_track=True, collection=self._track_tables[0].name)

    def name_in_events(self, name: str) -> str:
        for table in self._event_tables:
            if name in table.names():
                return f"{table.name}.{name}"
        return name

    def _flat_field(self, name: str) -> Field:
        """Return the field of that name, which must have one value in each row."""
        field = self.field(name)
        if field.type.per_track:
            raise MissingBranchError(
                name, f'"{name}" is an array in {field.table.origin}, where a row must hold one value. Write {name}[0].'
            )
        return field

    def _index_field(self) -> Field:
        field = self._flat_field(self._link)
        if field.table in self._event_tables or np.dtype(field.type.dtype).kind not in "iu":
            raise MissingBranchError(self._link, f'"{self._link}" is not an integer branch of {self.tables[0].origin}.')
        return field

    def chunks(self, names: Sequence[str], start: int, stop: int, limits: Limits) -> Iterator[Chunk]:
        fields = {name: self._flat_field(name) for name in names}
        of_events = {name: field for name, field in fields.items() if field.table in self._event_tables}
        of_tracks = {name: field for name, field in fields.items() if name not in of_events}
        index = _TrackIndex(self._read_index(), self.main.entries)
        self._unassigned = index.unassigned
        offsets = index.offsets
        values = limits.values(len(of_tracks))
        for low, high in ranges_within_limits(offsets, start, stop, _MAX_EVENTS_PER_BATCH, values * _CHUNKS_PER_BATCH):
            batch_offsets = offsets[low : high + 1] - offsets[low]
            batch = {name: field.whole(low, high) for name, field in of_events.items()}
            for name, track_values in index.read_tracks(of_tracks, low, high).items():
                batch[name] = Column(track_values, batch_offsets)
            for first, last in ranges_within_limits(offsets, low, high, limits.events, values):
                columns = {name: column.part(first - low, last - low) for name, column in batch.items()}
                yield self._chunk(columns, np.arange(first, last), last)
                del columns  # or they would keep this batch in memory while the next is read

    def unassigned(self) -> Counter[str]:
        if self._unassigned is None:
            self._unassigned = int(np.count_nonzero(self._read_index() < 0))
        return Counter({"": self._unassigned})

    def _read_index(self) -> Array:
        """Return the entry number of each track's event, in a signed type, of shape (tracks,)."""
        return read_index(self._index_field(), self.main)


class MatchedTracks(IndexedTracks):
    """Each event has a distinct key, such as its number, and each track has the key of some event."""

    def __init__(self, tracks: Sequence[Table], first_entry: int, events: Sequence[Table], link: str) -> None:
        super().__init__(tracks, first_entry, events, link)
        if tracks[0].entries and not self.main.entries:
            raise BadFileError(f"{tracks[0].origin} has tracks, but {self.main.path} has no event for them.")

    def check(self) -> None:
        self._key_field(self._track_tables)
        self._key_field(self._event_tables)

    def _find(self, name: str) -> Field:
        if name == self._link:  # both trees have it, and they agree
            return self._key_field(self._event_tables)
        return super()._find(name)

    def _key_field(self, tables: Sequence[Table]) -> Field:
        """Return the key in the first of the tables that has it, since friends often repeat the key."""
        has_key = [table for table in tables if self._link in table.names()]
        return key_field(self._link, has_key[:1] or tables)

    def _read_index(self) -> Array:
        events = KeyIndex(read_keys(self._key_field(self._event_tables)))
        repeated = np.flatnonzero(events.keys[1:] == events.keys[:-1])
        if len(repeated):
            first = repeated[0]
            raise BadFileError(
                f"{self.main.origin}: the entries {events.rows[first]} and {events.rows[first + 1]} both have "
                f"{self._link} = {events.keys[first]}, so their tracks cannot be told apart."
            )
        keys = read_keys(self._key_field(self._track_tables))
        positions, counts = events.find(keys)
        if not counts.all():
            track = counts.argmin()
            raise BadFileError(
                f"{self._track_tables[0].origin}, entry {track}: {self._link} is {keys[track]}, "
                f"and no event of {self.main.path} has that."
            )
        return events.rows[positions]


class _TrackIndex:
    """Finds each event's tracks, with less work the more orderly the table of tracks is.

    `index` holds each track's event: a number below `events`, or a negative one for none.
    """

    def __init__(self, index: Array, events: int) -> None:
        self._index = index
        assigned, first_row = _assigned_tracks(index)
        #: the number of tracks that belong to no event
        self.unassigned = len(index) - len(assigned)
        self._is_sorted = (assigned[1:] >= assigned[:-1]).all()
        if not self._is_sorted:
            assigned = np.sort(assigned)
        # With a wider type than it needs, the search would first convert the whole index.
        numbers = np.arange(events + 1, dtype=np.min_scalar_type(-events - 1))
        #: the offsets that the tracks have once they are sorted by event, of shape (events + 1,)
        self.offsets = np.searchsorted(assigned, numbers)
        #: the row of the first event's first track, if the tracks are sorted by event and have no gap
        self._first_row = first_row if self._is_sorted else None

    def read_tracks(self, fields: Mapping[str, Field], low: int, high: int) -> dict[str, Array]:
        """Return each field's values for the tracks of the events [low, high), sorted by event."""
        if self._first_row is not None:
            start = self._first_row + int(self.offsets[low])
            stop = self._first_row + int(self.offsets[high])
            return {name: field.whole(start, stop).values for name, field in fields.items()}
        rows = np.flatnonzero((self._index >= low) & (self._index < high))
        order: Array | slice = slice(None)
        if not self._is_sorted:
            order = np.argsort(self._index[rows], kind="stable")
        return {name: read_rising_rows(field, rows).values[order] for name, field in fields.items()}


def _assigned_tracks(index: Array) -> tuple[Array, int | None]:
    """Return the index of the tracks that have an event, and their first row if no other track lies between them."""
    if index.min(initial=0) == 0:
        return index, 0
    is_assigned = index >= 0
    first_row, count = int(is_assigned.argmax()), np.count_nonzero(is_assigned)
    if is_assigned[first_row : first_row + count].all():
        return index[first_row : first_row + count], first_row
    return index[is_assigned], None
