"""A choice of tracks from a chunk, on which expressions can be evaluated."""

from __future__ import annotations

import copy
from collections import ChainMap
from functools import cached_property
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.events.chunk import offsets_of
from effcorr.expressions.frame import Frame
from effcorr.expressions.nodes import Expression
from effcorr.jit import kernel

_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
#: for each byte, the places of its set bits followed by the others, and how many are set
_SET_BITS, _BIT_COUNTS = np.argsort(1 - _BITS, axis=1, kind="stable"), _BITS.sum(axis=1, dtype=np.int64)


class Tracks:
    """The tracks index[starts[e]:starts[e + 1]] of each event e.

    Where a tree holds only counts, `index` numbers events, and each stands for `multiplicity` identical tracks.
    """

    def __init__(self, frame: Frame, index: Array, starts: Array, multiplicity: Array | None = None) -> None:
        self.frame, self.index, self.starts, self.multiplicity = frame, index, starts, multiplicity
        #: results for these tracks, by the digest of what was computed
        self.known: ChainMap[str, Any] = ChainMap()

    def in_frame(self, frame: Frame) -> Tracks:
        """The same tracks with what is known of them, whose further results go away with `frame`."""
        if frame is self.frame:
            return self
        tracks = copy.copy(self)
        tracks.frame, tracks.known = frame, self.known.new_child()
        return tracks

    @staticmethod
    def passing(frame: Frame, first: Array, second: Array) -> Tracks:
        """The tracks that are in both masks."""
        mask = first & second
        count, packed = np.count_nonzero(mask), np.append(np.packbits(mask, bitorder="little"), np.uint8(0))
        index, starts = np.empty(count + 8, np.int64), np.empty(frame.chunk.size + 1, np.int64)
        _compress(packed, _SET_BITS, _BIT_COUNTS, frame.offsets, np.empty(len(packed), np.int64), index, starts)
        return Tracks(frame, index[:count], starts)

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
        """The expression for each track. What rests on NaN or infinity is an error, or NaN if `finite` is false."""
        if expression.constant is not None:
            return np.full(len(self), expression.constant)
        counted = self.multiplicity is not None
        value = self.frame.per_event(expression) if counted else self.frame.value(expression)
        per_event = value.tracks_of is None
        if not per_event:
            value = self.frame.per_track(expression)
        if finite:
            self.frame.require_finite(expression, value, lambda: self.events if per_event else self.index)
        elif value.tainted is not None:
            return np.where(value.tainted, np.nan, value.data)[self.events if per_event else self.index]
        if expression.node.key not in self.known:
            self.known[expression.node.key] = value.data.take(self.events if per_event else self.index, mode="wrap")
        return self.known[expression.node.key]

    def locate(self, place: int) -> str:
        return self.frame.chunk.locate(int(self.events[place]))


@kernel()
def _compress(
    packed: Array, set_bits: Array, bit_counts: Array, offsets: Array, before: Array, index: Array, starts: Array
) -> None:
    """The places of the set bits, and how many precede each offset. Eight at a time, as a branch would mispredict."""
    found = 0
    for place in range(len(packed)):
        before[place] = found
        own, target = set_bits[packed[place]], np.uint64(found)
        for k in range(np.uint64(8)):
            index[target + k] = 8 * place + own[k]
        found += bit_counts[packed[place]]
    for event in range(len(offsets)):
        place, bit = offsets[event] >> 3, offsets[event] & 7
        starts[event] = before[place] + bit_counts[packed[place] & ((1 << bit) - 1)]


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
