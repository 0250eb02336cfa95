"""Finds each event's tracks in a table of tracks, with less work the more orderly that table is."""

from collections.abc import Mapping

import numpy as np

from effcorr.arrays import Array
from effcorr.events.chunk import offsets_of
from effcorr.events.table import Field


class TrackIndex:
    """`index` holds each track's event, in a signed type: a number below `events`, or a negative one for none."""

    def __init__(self, index: Array, events: int) -> None:
        self._index = index
        is_assigned = index >= 0
        #: the number of tracks that belong to no event
        self.unassigned = len(index) - int(np.count_nonzero(is_assigned))
        first_row = 0
        if self.unassigned:
            first_row = int(is_assigned.argmax())
        assigned = index[first_row : first_row + len(index) - self.unassigned]
        is_one_run = bool(is_assigned[first_row : first_row + len(assigned)].all())
        if not is_one_run:
            assigned = index[is_assigned]
        self._is_sorted = bool((assigned[1:] >= assigned[:-1]).all())
        #: where the tracks of all events begin, if they follow one another in order and with no gap
        self._first_row: int | None = None
        if is_one_run and self._is_sorted:
            self._first_row = first_row
        #: how many tracks belong to the events before each one, and then to all
        self.offsets = _offsets(assigned, events, self._is_sorted)

    def gather(self, fields: Mapping[str, Field], low: int, high: int) -> dict[str, Array]:
        """The values of the tracks of the events [low, high), event by event."""
        start, stop = int(self.offsets[low]), int(self.offsets[high])
        if start == stop:
            return {name: np.zeros(0, field.type.dtype) for name, field in fields.items()}
        if self._first_row is None:
            return self._gather_scattered(fields, low, high)
        start, stop = self._first_row + start, self._first_row + stop
        return {name: field.whole(start, stop).values for name, field in fields.items()}

    def _gather_scattered(self, fields: Mapping[str, Field], low: int, high: int) -> dict[str, Array]:
        wanted = (self._index >= low) & (self._index < high)
        rows = np.flatnonzero(wanted)
        order: Array | slice = slice(None)
        if not self._is_sorted:
            order = np.argsort(self._index[rows], kind="stable")
        gathered = {}
        for name, field in fields.items():
            parts = []
            row = int(rows[0])
            for piece in field.pieces(row, int(rows[-1]) + 1):
                parts.append(piece.values[wanted[row : row + len(piece)]])
                row += len(piece)
            gathered[name] = np.concatenate(parts)[order]
        return gathered


def _offsets(assigned: Array, events: int, is_sorted: bool) -> Array:
    if not (is_sorted and len(assigned)):
        return offsets_of(np.bincount(assigned, minlength=events))
    last_rows = np.append(np.flatnonzero(assigned[1:] != assigned[:-1]), len(assigned) - 1)
    ends = np.zeros(events + 1, np.int64)
    ends[1:][assigned[last_rows]] = last_rows + 1
    return np.maximum.accumulate(ends)  # an event with no track ends where the one before it does
