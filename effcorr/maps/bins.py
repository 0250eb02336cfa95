"""Finds the bins that values fall in."""

from __future__ import annotations

import math

import numpy as np

from effcorr.arrays import Array
from effcorr.jit import kernel

_MAX_GUESSES = 1 << 14
#: how far, in bins, edges may be from even ones
_EVEN_TOLERANCE = 1e-10


class Bins:
    """Finds the bin of many values at a cost that does not grow with the number of bins."""

    def __init__(self, edges: Array) -> None:
        self.edges = np.ascontiguousarray(edges, float)
        finite = self.edges[np.isfinite(self.edges)]
        self._origin = float(finite[0]) if len(finite) else 0.0
        self._scale = 0.0
        slots = 1
        #: bins in each unit if they are even, or else 0
        self.even_scale = 0.0
        if len(finite) > 1:
            span = float(finite[-1] - finite[0])
            slots = math.ceil(min(2 * span / np.diff(finite).min(), max(_MAX_GUESSES, 4 * len(finite))))
            self._scale = slots / span
            scale = (len(self.edges) - 1) / span
            if (abs((self.edges - self._origin) * scale - np.arange(len(self.edges))) < _EVEN_TOLERANCE).all():
                self.even_scale = scale
        # For each even slot, a bin that is at or just below that of any value in it.
        lows = self._origin + (np.arange(slots) - 1e-3) / (self._scale or 1.0)
        guesses = np.searchsorted(self.edges, lows, side="right") - 1
        self._guesses = np.clip(guesses, 0, len(self.edges) - 2).astype(np.uint32)
        self._guesses[0] = 0
        self._uppers = np.append(self.edges[1:-1], np.nan)  # nothing is at or above NaN: the last bin takes the rest

    def find(self, values: Array) -> Array:
        """The bin of each value. One beyond the edges gets the nearest bin."""
        values = np.ascontiguousarray(values, np.float32 if values.dtype == np.float32 else np.float64)
        bins = np.empty(len(values), np.int32)
        if not (self.even_scale and _find_even(values, self._origin, self.even_scale, len(self._uppers), bins)):
            _find(values, self._origin, self._scale, self._guesses, self._uppers, bins)
        return bins

    def all_clear_of_edges(self, values: Array, distance: float) -> bool:
        """True if it is quick to see that no value is within this distance of an edge."""
        if not self.even_scale:
            return False
        exact = np.ascontiguousarray(values, float)
        return bool(_clear_of_even_edges(exact, self._origin, self.even_scale, self.margin(distance)))

    def margin(self, distance: float) -> float:
        """This distance in even bins, with room for round-off."""
        return distance * self.even_scale + 10 * _EVEN_TOLERANCE


@kernel()
def _clear_of_even_edges(values: Array, origin: float, scale: float, margin: float) -> bool:
    near = 0
    for i in range(len(values)):
        place = (values[i] - origin) * scale
        near += abs(place - np.floor(place) - 0.5) > 0.5 - margin
    return near == 0


@kernel()
def _find_even(values: Array, origin: float, scale: float, count: int, bins: Array) -> bool:
    """By arithmetic alone, which vectorises. False if a value is too near an edge for that to be sure."""
    doubtful = 0
    for i in range(len(values)):
        place = (values[i] - origin) * scale  # in float64, like every comparison here
        place = place if place > 0.5 else 0.5
        place = place if place < count - 0.5 else count - 0.5
        bins[i] = np.int32(place)
        doubtful += abs(place - np.floor(place) - 0.5) > 0.5 - 10 * _EVEN_TOLERANCE
    return doubtful == 0


@kernel()
def _find(values: Array, origin: float, scale: float, guesses: Array, uppers: Array, bins: Array) -> None:
    last = float(len(guesses) - 1)
    for i in range(len(values)):
        value = values[i]
        slot = (value - origin) * scale
        slot = slot if slot > 0.0 else 0.0
        found = np.uint64(guesses[np.uint32(slot if slot < last else last)])
        found += np.uint64(value >= uppers[found])
        while value >= uppers[found]:
            found += np.uint64(1)
        bins[i] = found
