"""The three ways in which trees hold events, each turned into Chunks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from effcorr.arrays import Array, scramble
from effcorr.errors import BadFileError, DataError, listing, suggest
from effcorr.events.chunk import Chunk, Column, ColumnType, offsets_of
from effcorr.events.members import MemberError, NoNumbersError
from effcorr.events.rows import Limits, read_rows
from effcorr.events.table import Field, Table

_SCAN_ROWS = 1 << 20
# Tracks with unsorted indices cost one pass over the table for each batch, so batches are larger than chunks.
_CHUNKS_PER_BATCH = 4


class BranchError(DataError):
    """A name cannot be read in this file. If that is the first file, the config is at fault."""

    def __init__(self, name: str, message: str) -> None:
        super().__init__(message)
        self.name = name

    def __reduce__(self) -> tuple[type[BranchError], tuple[str, str]]:
        """Workers send their errors as pickles."""
        return type(self), (self.name, str(self))


class MissingBranchError(BranchError, BadFileError):
    """The file lacks the numbers, as opposed to holding them in a form that is not supported."""


class Layout(ABC):
    """The tables of one folder. `first_entry` is the file-wide number of its entry 0."""

    def __init__(self, tables: Sequence[Table], first_entry: int) -> None:
        self.tables, self.first_entry = list(tables), first_entry
        self._fields: dict[str, Field] = {}
        for friend in tables[1:]:
            if friend.entries != tables[0].entries:
                raise BadFileError(
                    f"{friend.origin} has {friend.entries} entries, but {tables[0].path}, "
                    f"which it should run parallel to, has {tables[0].entries}."
                )
        #: the table whose entries count as the layout's entries
        self.main = tables[0]

    def field(self, name: str) -> Field:
        if name not in self._fields:
            self._fields[name] = self._find(name)
        return self._fields[name]

    def _find(self, name: str) -> Field:
        try:
            fields = [field for table in self.tables if (field := table.field(name))]
            prefix, _, rest = name.partition(".")
            fields = fields or [field for t in self.tables if t.name == prefix and (field := t.field(rest))]
        except MemberError as error:
            kind = MissingBranchError if isinstance(error, NoNumbersError) else BranchError
            raise kind(name, f'cannot use "{name}" in {self.tables[0].origin}: {error}') from None
        if len(fields) > 1:
            choices = listing(f"{field.table.name}.{name}" for field in fields)
            raise BranchError(
                name, f'"{name}" is in several trees of {self.tables[0].origin}. Write one of: {choices}.'
            )
        if not fields:
            known = [known for table in self.tables for known in table.names()]
            members = [member for member in known if member.startswith(f"{name}.")]
            hint = f" It has the members {listing(members)}." if members else suggest(name, known)
            raise MissingBranchError(name, f'no branch "{name}" in {self.tables[0].origin}.{hint}')
        return fields[0]

    def flat_field(self, name: str) -> Field:
        field = self.field(name)
        if field.type.per_track:
            raise MissingBranchError(
                name, f'"{name}" is an array in {field.table.origin}, where a row is one item. Pick one, as in name[0].'
            )
        return field

    @abstractmethod
    def check(self) -> None:
        """Raise unless the branches that the layout itself needs are there."""

    @abstractmethod
    def column_type(self, name: str) -> ColumnType: ...

    @abstractmethod
    def chunks(self, names: Sequence[str], start: int, stop: int, limits: Limits) -> Iterator[Chunk]:
        """The events that begin in this layout's own entries [start, stop)."""

    def unassigned(self) -> int:
        """The tracks that belong to no event."""
        return 0

    def _chunk(self, columns: dict[str, Column], entries: Array, stop: int) -> Chunk:
        first = self.first_entry
        return Chunk(columns, first + entries, first + stop, self.main.origin, first)


class EntryPerEvent(Layout):
    def check(self) -> None:
        """It needs none."""

    def column_type(self, name: str) -> ColumnType:
        return self.field(name).type

    def chunks(self, names: Sequence[str], start: int, stop: int, limits: Limits) -> Iterator[Chunk]:
        fields = {name: self.field(name) for name in names}
        values = limits.values(sum(field.type.per_track for field in fields.values()))
        for first, after, columns in read_rows(fields, start, stop, limits.events, values):
            yield self._chunk(columns, np.arange(first, after), after)
            del columns  # before the next are read


class RowPerTrack(Layout):
    """An event is a run of rows with the same id. It belongs to the range of entries that holds its first row."""

    def __init__(self, tables: Sequence[Table], first_entry: int, ids: Sequence[str], ids_repeat: bool) -> None:
        super().__init__(tables, first_entry)
        self._ids, self._ids_repeat = ids, ids_repeat

    def check(self) -> None:
        for name in self._ids:
            self.flat_field(name)

    def column_type(self, name: str) -> ColumnType:
        return replace(self.flat_field(name).type, per_track=True)

    def chunks(self, names: Sequence[str], start: int, stop: int, limits: Limits) -> Iterator[Chunk]:
        if start >= stop:
            return
        if start == 0 and not self._ids_repeat:
            self._check_ids_are_contiguous()
        for firsts, columns in self._whole_events(names, max(start - 1, 0), limits.values(len(names))):
            low, high = (int(place) for place in np.searchsorted(firsts[:-1], [start, stop]))
            for a in range(low, high, limits.events):
                b = min(a + limits.events, high)
                offsets = firsts[a : b + 1] - firsts[a]
                rows = slice(firsts[a] - firsts[0], firsts[b] - firsts[0])
                events = {name: Column(columns[name].values[rows], offsets) for name in names}
                yield replace(self._chunk(events, firsts[a:b], min(stop, int(firsts[b]))), rows_are_tracks=True)
            if firsts[-1] >= stop:
                return

    def _whole_events(self, names: Sequence[str], start: int, rows: int) -> Iterator[tuple[Array, dict[str, Column]]]:
        """Batches of rows that end with an event: each event's first row, then the row after the batch."""
        fields = {name: self.flat_field(name) for name in (*names, *self._ids)}
        held: dict[str, Column] = {}
        for _, after, fresh in read_rows(fields, start, self.main.entries, rows, rows):
            columns = {name: Column.join([held[name], column]) for name, column in fresh.items()} if held else fresh
            begins = np.zeros(after - start, bool)
            begins[0] = True
            for name in self._ids:
                ids = columns[name].values
                if ids.dtype.kind == "f" and not (exact := abs(ids) < 2.0 ** (np.finfo(ids.dtype).nmant + 1)).all():
                    raise DataError(
                        f"{self.main.origin}, entry {start + exact.argmin()}: the event id {name} is "
                        f"{ids[exact.argmin()]}, where a {ids.dtype} cannot tell one event from the next."
                    )
                begins[1:] |= ids[1:] != ids[:-1]
            firsts = start + np.flatnonzero(begins)
            if after == self.main.entries:
                firsts = np.append(firsts, after)
            yield firsts, columns
            held = {name: column.part(firsts[-1] - start, after - start) for name, column in columns.items()}
            start = int(firsts[-1])

    def _check_ids_are_contiguous(self) -> None:
        hashes = np.concatenate([hashes for _, hashes in self._id_hashes()])
        hashes.sort()
        repeated = hashes[1:][hashes[1:] == hashes[:-1]]
        if len(repeated):
            rows = np.concatenate([firsts[hashes == repeated[0]] for firsts, hashes in self._id_hashes()])
            raise DataError(
                f"{self.main.origin}, entry {rows[1]}: the event id ({listing(self._ids)}) of entry {rows[0]} comes "
                "back after other events. The rows of an event must be together. If these are different events, "
                "add a branch to input.event_id, or set input.repeated_ids to separate."
            )

    def _id_hashes(self) -> Iterator[tuple[Array, Array]]:
        for firsts, columns in self._whole_events([], 0, _SCAN_ROWS):
            hashes = np.zeros(len(firsts) - 1, np.uint64)
            for name in self._ids:
                ids = columns[name].values[firsts[:-1] - firsts[0]]
                bits = ids.astype(float).view(np.uint64) if ids.dtype.kind == "f" else ids.astype(np.uint64)
                hashes = scramble(hashes + bits)
            yield firsts[:-1], hashes


class IndexedTracks(Layout):
    """A table of tracks with an index into a table of events, as in ALICE's O2. A negative index means no event."""

    def __init__(self, tables: Sequence[Table], first_entry: int, events: Table, index: str) -> None:
        super().__init__(tables, first_entry)
        self.main, self._index = events, index
        self.tables.append(events)

    def check(self) -> None:
        self._index_field()

    def column_type(self, name: str) -> ColumnType:
        field = self.flat_field(name)
        return replace(field.type, per_track=field.table is not self.main)

    def _index_field(self) -> Field:
        field = self.flat_field(self._index)
        if field.table is self.main or np.dtype(field.type.dtype).kind not in "iu":
            raise MissingBranchError(
                self._index, f'"{self._index}" is no whole-number branch of {self.tables[0].origin}.'
            )
        return field

    def chunks(self, names: Sequence[str], start: int, stop: int, limits: Limits) -> Iterator[Chunk]:
        fields = {name: self.flat_field(name) for name in names}
        of_events = {name: field for name, field in fields.items() if field.table is self.main}
        of_tracks = {name: field for name, field in fields.items() if name not in of_events}
        index = self._read_index()
        offsets = offsets_of(np.bincount(index[index >= 0], minlength=self.main.entries))
        values = limits.values(len(of_tracks))
        for low, high in _portions(offsets, start, stop, _SCAN_ROWS, values * _CHUNKS_PER_BATCH):
            batch_offsets = offsets[low : high + 1] - offsets[low]
            batch = {name: Column.join(list(field.pieces(low, high))) for name, field in of_events.items()}
            for name, column in _gather(of_tracks, index, low, high).items():
                batch[name] = Column(column, batch_offsets)
            for a, b in _portions(offsets, low, high, limits.events, values):
                columns = {name: column.part(a - low, b - low) for name, column in batch.items()}
                yield self._chunk(columns, np.arange(a, b), b)

    def unassigned(self) -> int:
        return int(np.count_nonzero(self._read_index() < 0))

    def _read_index(self) -> Array:
        field = self._index_field()
        index = np.concatenate([np.zeros(0, np.int32), *(p.values for p in field.pieces(0, field.table.entries))])
        if (beyond := index >= self.main.entries).any():
            raise BadFileError(
                f"{field.table.origin}, entry {beyond.argmax()}: the index {self._index} is "
                f"{index[beyond.argmax()]}, but {self.main.path} has only {self.main.entries} entries."
            )
        return index if index.dtype.kind == "i" else index.astype(np.int64)


def _portions(offsets: Array, start: int, stop: int, events: int, values: int) -> Iterator[tuple[int, int]]:
    while start < stop:
        fitting = int(np.searchsorted(offsets, offsets[start] + values, side="right")) - 1
        end = min(stop, start + events, max(fitting, start + 1))
        yield start, end
        start = end


def _gather(fields: dict[str, Field], index: Array, low: int, high: int) -> dict[str, Array]:
    """The tracks of the events [low, high), event by event."""
    wanted = (index >= low) & (index < high)
    rows = np.flatnonzero(wanted)
    order = np.argsort(index[rows], kind="stable")
    gathered = {}
    for name, field in fields.items():
        parts, row = [np.zeros(0, field.type.dtype)], int(rows[0]) if len(rows) else 0
        for piece in field.pieces(row, int(rows[-1]) + 1) if len(rows) else ():
            parts.append(piece.values[wanted[row : row + len(piece)]])
            row += len(piece)
        gathered[name] = np.concatenate(parts)[order]
    return gathered
