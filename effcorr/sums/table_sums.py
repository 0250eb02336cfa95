"""Sums over the tracks of each event, where each track's values are a column of a table.

Events often have only a track or two. A loop over each event's tracks would then spend its time on guessing where it
ends, so the tracks are lined up once, and all sums run straight through them.
"""

from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.jit import kernel

_ROWS_PER_PASS = 8


class LinedUpTracks(NamedTuple):
    """The tracks of some events, in the order of those events."""

    #: each one's place among all tracks
    places: Array
    #: the place of its event in that order
    slots: Array


def line_up(starts: Array, events: Array) -> LinedUpTracks:
    """The tracks starts[e]:starts[e + 1] for each e of these distinct events."""
    places, slots = np.empty(starts[-1], np.intp), np.empty(starts[-1], np.uint32)
    count = _line_up(starts, events, places, slots)
    return LinedUpTracks(places[:count], slots[:count])


def add_from_table(totals: Array, table: Array, columns: Array, slots: Array) -> None:
    """For each track, add table[:, columns[track]] to totals[:, slots[track]]."""
    for first in range(0, len(table), _ROWS_PER_PASS):
        rows = slice(first, first + _ROWS_PER_PASS)
        _add_columns(totals[rows], np.ascontiguousarray(table[rows]), columns, slots)


@kernel()
def _line_up(starts: Array, events: Array, places: Array, slots: Array) -> int:
    count = 0
    for slot in range(len(events)):
        for track in range(starts[events[slot]], starts[events[slot] + 1]):
            places[count], slots[count] = track, slot
            count += 1
    return count


@kernel()
def _add_columns(totals: Array, table: Array, columns: Array, slots: Array) -> None:
    for track in range(len(slots)):
        column, slot = columns[track], slots[track]
        for row in range(_ROWS_PER_PASS):  # a fixed length lets the compiler unroll it
            if row < len(totals):
                totals[row, slot] += table[row, column]
