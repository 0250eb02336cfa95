"""A choice of tracks from a chunk, on which expressions can be evaluated."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from effcorr.arrays import Array
from effcorr.events.chunk import offsets_of
from effcorr.expressions.frame import Frame
from effcorr.expressions.nodes import Expression
from effcorr.jit import kernel


class Tracks:
    """The tracks index[starts[e]:starts[e + 1]] of each event e.

    Where a tree holds only counts, `index` numbers events, and each stands for `multiplicity` identical tracks.
    """

    def __init__(self, frame: Frame, index: Array, starts: Array, multiplicity: Array | None = None) -> None:
        self.frame, self.index, self.starts, self.multiplicity = frame, index, starts, multiplicity
        self._values: dict[str, Array] = {}

    @staticmethod
    def passing(frame: Frame, first: Array, second: Array) -> Tracks:
        """The tracks that are in both masks."""
        mask = first & second
        index, starts = np.empty(np.count_nonzero(mask) + 1, np.int64), np.empty(frame.chunk.size + 1, np.int64)
        _compress(mask, frame.offsets, index, starts)
        return Tracks(frame, index[:-1], starts)

    @staticmethod
    def counted(frame: Frame, counts: Array) -> Tracks:
        index = np.flatnonzero(counts)
        return Tracks(frame, index, offsets_of(counts > 0), counts[index].astype(np.int64))

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def events(self) -> Array:
        """Each track's event."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def count(self, mask: Array | None = None) -> int:
        if self.multiplicity is None:
            return len(self) if mask is None else int(np.count_nonzero(mask))
        return int((self.multiplicity if mask is None else self.multiplicity[mask]).sum())

    def subset(self, places: Array) -> Tracks:
        """The tracks at these rising places. A place may come more than once."""
        multiplicity = None if self.multiplicity is None else self.multiplicity[places]
        return Tracks(self.frame, self.index[places], np.searchsorted(places, self.starts), multiplicity)

    def values(self, expression: Expression, *, finite: bool = True) -> Array:
        """The expression for each track. Unless `finite` is false, NaN or infinity in it is an error."""
        if expression.constant is not None:
            return np.full(len(self), expression.constant)
        counted = self.multiplicity is not None
        value = self.frame.per_event(expression) if counted else self.frame.value(expression)
        per_event = value.tracks_of is None
        if not per_event:
            value = self.frame.per_track(expression)
        if finite:
            self.frame.require_finite(expression, value, lambda: self.events if per_event else self.index)
        if expression.node.key not in self._values:
            self._values[expression.node.key] = value.data.take(self.events if per_event else self.index)
        return self._values[expression.node.key]

    def locate(self, place: int) -> str:
        return self.frame.chunk.locate(int(self.events[place]))


@kernel()
def _compress(mask: Array, offsets: Array, index: Array, starts: Array) -> None:
    found = np.uint64(0)
    for event in range(len(offsets) - 1):
        starts[event] = found
        for track in range(np.uint64(offsets[event]), np.uint64(offsets[event + 1])):
            index[found] = track  # always written and seldom kept, since a branch here would be mispredicted
            found += np.uint64(mask[track])
    starts[len(offsets) - 1] = found


def tracks_of_events(events: Array, offsets: Array) -> Array:
    """A mask of tracks from a mask of events."""
    mask = np.ones(offsets[-1], bool)
    _clear(np.flatnonzero(~events), offsets, mask)
    return mask


@kernel()
def _clear(events: Array, offsets: Array, mask: Array) -> None:
    for event in events:
        for track in range(offsets[event], offsets[event + 1]):
            mask[track] = False
