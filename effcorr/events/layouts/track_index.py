"""Finds each event's tracks in a table of tracks, with less work the more orderly that table is."""

from collections.abc import Mapping

import numpy as np

from effcorr.arrays import Array
from effcorr.events.chunk import offsets_of
from effcorr.events.table import Field
from effcorr.jit import kernel


class TrackIndex:
    """`index` holds each track's event, in a signed type: a number below `events`, or a negative one for none."""

    def __init__(self, index: Array, events: int) -> None:
        self._index = index
        assigned, first_row = _assigned(index)
        #: the number of tracks that belong to no event
        self.unassigned = len(index) - len(assigned)
        #: how many tracks belong to the events before each one, and then to all
        self.offsets, self._is_sorted = _offsets(assigned, events)
        #: where the tracks of all events begin, if they follow one another in order and with no gap
        self._first_row = first_row if self._is_sorted else None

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


def _assigned(index: Array) -> tuple[Array, int | None]:
    """The events of the tracks that have one, and the first such row if no other lies between them."""
    if index.min(initial=0) == 0:
        return index, 0
    is_assigned = index >= 0
    first_row, count = int(is_assigned.argmax()), np.count_nonzero(is_assigned)
    if is_assigned[first_row : first_row + count].all():
        return index[first_row : first_row + count], first_row
    return index[is_assigned], None


def _offsets(assigned: Array, events: int) -> tuple[Array, bool]:
    """Also whether the index is sorted."""
    ends = np.zeros(events + 1, np.int64)
    if _note_ends(np.ascontiguousarray(assigned), ends):
        return offsets_of(np.bincount(assigned, minlength=events)), False
    return np.maximum.accumulate(ends), True  # an event with no track ends where the one before it does


@kernel()
def _note_ends(index: Array, ends: Array) -> int:
    """ends[e + 1] becomes the row after event e's last. Gives how often the index falls."""
    falls = 0
    for row in range(1, len(index)):
        falls += index[row] < index[row - 1]
    for row in range(len(index)):
        ends[np.uint64(index[row]) + np.uint64(1)] = row + 1
    return falls
