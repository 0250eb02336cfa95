"""Trees in which an event is a run of entries with one id. An entry holds one track, or arrays of several."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from effcorr.arrays import Array, scramble
from effcorr.errors import DataError, listing
from effcorr.events.chunk import Chunk, Column, ColumnType
from effcorr.events.chunking import Limits
from effcorr.events.layouts import BranchError, Layout, MissingBranchError
from effcorr.events.layouts.keys import tells_integers_apart

#: the entries that are read at a time to check the ids
_SCAN_ROWS = 1 << 20


class EntriesById(Layout):
    """Joins the entries with one id into an event. `entries` is the layout that takes each entry for an event.

    An event belongs to the range of entries in which it begins, so the ranges of a job's tasks can be cut anywhere.
    """

    def __init__(self, entries: Layout, ids: Sequence[str], ids_repeat: bool) -> None:
        super().__init__(entries.tables, entries.first_entry)
        self._entries = entries
        self._ids = ids
        self._ids_repeat = ids_repeat

    @abstractmethod
    def _by_event(self, name: str, column: Column, firsts: Array) -> Column:
        """Return a column of entries as one of events. `firsts` has each event's first entry, and then the end."""

    def check(self) -> None:
        self._entries.check()
        for name in self._ids:
            if self._entries.column_type(name).per_track:
                raise MissingBranchError(
                    name, f'"{name}" is an array in {self.main.origin}, so it cannot be an event id.'
                )

    def chunks(self, names: Sequence[str], start: int, stop: int, limits: Limits) -> Iterator[Chunk]:
        if start >= stop:
            return
        if start == 0 and not self._ids_repeat:
            self._check_ids_are_contiguous()
        batch_limits = replace(limits, events=limits.values(len(names)))
        # The entry before `start` shows whether an event begins at `start`.
        for firsts, columns in self._whole_events(names, max(start - 1, 0), batch_limits):
            first_event, end_event = np.searchsorted(firsts[:-1], [start, stop]).tolist()
            for low in range(first_event, end_event, limits.events):
                high = min(low + limits.events, end_event)
                edges = firsts[low : high + 1]
                rows = edges[0] - firsts[0], edges[-1] - firsts[0]
                events = {name: self._by_event(name, columns[name].part(*rows), edges) for name in names}
                chunk = self._chunk(events, edges[:-1], min(stop, int(edges[-1])))
                yield replace(chunk, rows_are_tracks=self.rows_are_tracks)
            if firsts[-1] >= stop:
                return

    def _whole_events(
        self, names: Sequence[str], start: int, limits: Limits
    ) -> Iterator[tuple[Array, dict[str, Column]]]:
        """Yield batches of entries from `start` on, as (firsts, columns).

        `firsts` has the first entry of each whole event in the batch, and then the entry after the last of them. An
        event that may go on in the next batch is held back until then.
        """
        held: dict[str, Column] = {}
        names_and_ids = list(dict.fromkeys([*names, *self._ids]))
        for fresh in self._entries.chunks(names_and_ids, start, self.main.entries, limits):
            after = fresh.stop - self.first_entry
            columns = fresh.columns
            if held:
                columns = {name: Column.join([held[name], column]) for name, column in columns.items()}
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
        exact = tells_integers_apart(ids)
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
        """Yield, batch by batch, the first entry of each event and a hash of its id."""
        for firsts, columns in self._whole_events([], 0, Limits(events=_SCAN_ROWS)):
            hashes = np.zeros(len(firsts) - 1, np.uint64)
            for name in self._ids:
                ids = columns[name].values[firsts[:-1] - firsts[0]]
                bits = ids.astype(float).view(np.uint64) if ids.dtype.kind == "f" else ids.astype(np.uint64)
                hashes = scramble(hashes + bits)
            yield firsts[:-1], hashes


class RowPerTrack(EntriesById):
    """Each entry is a track, and repeats the values of its event."""

    rows_are_tracks = True

    def for_names(self, names: Sequence[str]) -> Layout:
        """If the analysis reads an array from an entry, the entry is not a single track."""
        if any(self._entries.column_type(name).per_track for name in names):
            return ArraysOverEntries(self._entries, self._ids, self._ids_repeat)
        return self

    def column_type(self, name: str) -> ColumnType:
        return replace(self._entries.column_type(name), per_track=True, collection=self.main.name)

    def _by_event(self, name: str, column: Column, firsts: Array) -> Column:
        return Column(column.values, firsts - firsts[0])


class ArraysOverEntries(EntriesById):
    """The arrays of an event's entries are concatenated. Its other branches must be the same in all its entries."""

    def column_type(self, name: str) -> ColumnType:
        kind = self._entries.column_type(name)
        if kind.fixed:
            raise BranchError(
                name,
                f'"{name}" is a fixed-size array in {self.main.origin}. Joining those over the entries of an event '
                "is not supported, since unfilled elements would come between the tracks.",
            )
        if not kind.per_track and self._picks_a_track(name):
            raise BranchError(
                name,
                f'"{name}" picks a track from each entry of {self.main.origin}, and an event may have several entries. '
                "That is not supported.",
            )
        return kind

    def _picks_a_track(self, name: str) -> bool:
        """Return whether the name has an index into an array of tracks, as px[0]."""
        for bracket in re.finditer(r"\[", name):
            try:
                array = self._entries.column_type(name[: bracket.start()])
            except BranchError:  # an array of objects has no type
                continue
            if array.per_track and not array.fixed:
                return True
        return False

    def _by_event(self, name: str, column: Column, firsts: Array) -> Column:
        edges = firsts - firsts[0]
        if column.offsets is None:
            return Column(first_of_each_event(column.values, edges, name, self.main.origin, int(firsts[0])))
        sizes = None
        if column.sizes is not None:
            sizes = self._by_event(name, column.sizes, firsts)
        return Column(column.values, column.offsets[edges], sizes)


def first_of_each_event(values: Array, offsets: Array, name: str, origin: str, first_entry: int) -> Array:
    """Return one value for each run of entries. Raises DataError unless the entries of a run agree."""
    firsts = values[offsets[:-1]]
    expected = np.repeat(firsts, np.diff(offsets))
    differs = (values != expected) & ~(np.isnan(values) & np.isnan(expected))
    if differs.any():
        index = int(differs.argmax())
        raise DataError(
            f"{origin}, entry {first_entry + index}: {name} is {values[index]}, but {expected[index]} in the entry "
            "before, which has the same event id. A value of the event must be the same in all its entries."
        )
    return firsts
