"""A flat table with a row for each track, and an event id in each row."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from effcorr.arrays import Array, scramble
from effcorr.errors import DataError, listing
from effcorr.events.chunk import Chunk, Column, ColumnType
from effcorr.events.layouts.base import Layout
from effcorr.events.rows import Limits, read_rows
from effcorr.events.table import Table

_SCAN_ROWS = 1 << 20


class RowPerTrack(Layout):
    """An event is a run of rows with the same id. It belongs to the range of entries that holds its first row."""

    def __init__(self, tables: Sequence[Table], first_entry: int, ids: Sequence[str], ids_repeat: bool) -> None:
        super().__init__(tables, first_entry)
        self._ids = ids
        self._ids_repeat = ids_repeat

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
            columns = fresh
            if held:
                columns = {name: Column.join([held[name], column]) for name, column in fresh.items()}
            begins = np.zeros(after - start, bool)
            begins[0] = True
            for name in self._ids:
                ids = columns[name].values
                self._require_exact(name, ids, start)
                begins[1:] |= ids[1:] != ids[:-1]
            firsts = start + np.flatnonzero(begins)
            if after == self.main.entries:
                firsts = np.append(firsts, after)
            yield firsts, columns
            held = {name: column.part(firsts[-1] - start, after - start) for name, column in columns.items()}
            start = int(firsts[-1])

    def _require_exact(self, name: str, ids: Array, start: int) -> None:
        if ids.dtype.kind != "f":
            return
        exact = abs(ids) < 2.0 ** (np.finfo(ids.dtype).nmant + 1)
        if not exact.all():
            raise DataError(
                f"{self.main.origin}, entry {start + exact.argmin()}: the event id {name} is "
                f"{ids[exact.argmin()]}, where a {ids.dtype} cannot tell one event from the next."
            )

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
