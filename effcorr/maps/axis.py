"""An axis of a map, and how the bin of a value is found."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError
from effcorr.jit import kernel

_MAX_SLOTS = 1 << 14


@dataclass(eq=False)
class Axis:
    """Its bins are [low, high), except that the last one includes its upper edge."""

    edges: Array
    #: what the file calls the axis, as an expression; None if the config has to say
    name: str | None = None
    title: str = ""
    #: where the values lie for interpolation, if not at the centres of the bins
    points: Array | None = None
    #: the edges as effcorr 0.1.0 rounded them. They stand for the axis in fingerprints, so that its states still merge.
    rounded_edges: Array | None = None
    #: whether it repeats beyond its edges, as an angle does. Its upper edge then belongs to the first bin.
    periodic: bool = False

    @cached_property
    def bins(self) -> Bins:
        return Bins(self.edges)

    @cached_property
    def centres(self) -> Array:
        """[bin]: where its value lies for interpolation."""
        if self.points is None:
            return (self.edges[1:] + self.edges[:-1]) / 2
        return self.points

    @cached_property
    def between_centres(self) -> Bins:
        """The intervals from each centre to the next, in which interpolation is linear."""
        return Bins(self.centres)

    @property
    def extent(self) -> str:
        """The range of the axis, for a message."""
        return f"{self.edges[0]:g} to {self.edges[-1]:g}"

    @property
    def fingerprinted_edges(self) -> Array:
        """The edges that stand for the axis in saved states."""
        return self.edges if self.rounded_edges is None else self.rounded_edges

    def wrapped(self, values: Array) -> Array:
        """Return the values, moved by whole periods to within the edges if the axis is periodic."""
        if not self.periodic:
            return values
        low, high = self.edges[0], self.edges[-1]
        values = values.astype(float)
        return values - np.floor((values - low) / (high - low)) * (high - low)

    def bin_of(self, values: Array) -> Array:
        """Return the bin of each value, in a new array. A value beyond the edges gets the nearest bin."""
        return self.bins.find(self.wrapped(values))

    def outside(self, values: Array) -> Array | None:
        """Return the mask of the values beyond the outer edges, or None if there are none."""
        low, high = self.edges[0], self.edges[-1]
        if self.periodic or not len(values) or (low <= float(values.min()) and float(values.max()) <= high):
            return None
        return (values < np.float64(low)) | (values > np.float64(high))  # numpy then compares in float64


class Bins:
    """Finds bins as np.searchsorted does, but at a cost that does not grow with their number.

    The range of the edges is divided into equal slots, finer than the bins. Arithmetic gives a value's slot, and a
    table gives the bin in which that slot begins. Comparisons with the edges then move up to the value's own bin, so
    the result is exact.
    """

    def __init__(self, edges: Array) -> None:
        edges = np.asarray(edges, float)
        finite = edges[np.isfinite(edges)]
        self._origin = float(finite[0]) if len(finite) else 0.0
        slots, self._slots_per_unit = 1, 1.0
        if len(finite) > 1:
            span = float(finite[-1] - finite[0])
            two_in_narrowest_bin = 2 * span / np.diff(finite).min()
            slots = math.ceil(min(two_in_narrowest_bin, max(_MAX_SLOTS, 4 * len(finite))))
            self._slots_per_unit = slots / span
        # Each slot begins a little early, so that round-off cannot put a value below the first bin of its slot.
        slot_starts = self._origin + (np.arange(slots) - 1e-3) / self._slots_per_unit
        self._first_bins = np.searchsorted(edges[1:-1], slot_starts, side="right").astype(np.uint32)
        self._first_bins[0] = 0  # the first slot also takes the values below the origin
        self._upper_edges = np.append(edges[1:-1], np.nan)  # nothing is >= NaN, so the last bin takes the rest

    def find(self, values: Array, dtype: type = np.intp) -> Array:
        """Return the bin of each value. A value beyond the edges gets the nearest bin."""
        values = np.ascontiguousarray(values, np.float32 if values.dtype == np.float32 else np.float64)
        bins: Array = np.empty(len(values), dtype)
        _find_bins(values, self._origin, self._slots_per_unit, self._first_bins, self._upper_edges, bins)
        return bins


@kernel()
def _find_bins(
    values: Array, origin: float, slots_per_unit: float, first_bins: Array, upper_edges: Array, bins: Array
) -> None:
    last_slot = float(len(first_bins) - 1)
    for i in range(len(values)):  # `bins` first holds the slots. As a loop of its own, this vectorises.
        slot = (values[i] - origin) * slots_per_unit  # in float64, like every comparison here
        slot = slot if slot > 0.0 else 0.0
        bins[i] = np.int32(slot if slot < last_slot else last_slot)
    for i in range(len(values)):
        value = values[i]
        found = np.uint64(first_bins[np.uint64(bins[i])])  # unsigned, which spares numba the test for a negative index
        # One step up is common, and is quicker without a branch. More are needed only among very narrow bins.
        found += np.uint64(value >= upper_edges[found])
        while value >= upper_edges[found]:
            found += np.uint64(1)
        bins[i] = found


def checked_edges(edges: Sequence[float] | Array, where: str) -> Array:
    """Return the edges as floats. Raise ConfigError unless there are two or more, and they rise."""
    array = np.asarray(edges, float)
    if len(array) < 2:
        raise ConfigError(f"{where}: an axis needs at least two edges.")
    rising = array[1:] > array[:-1]
    if not rising.all():
        index = rising.argmin()
        raise ConfigError(f"{where}: edges must rise, but {array[index + 1]:g} follows {array[index]:g}.")
    return array


def tidy_edges(edges: Array) -> Array:
    """Return computed edges rounded to 13 digits, so that a track at exactly 0.5 is not below 0.5000000000000001."""
    digits_before_point = math.ceil(math.log10(abs(edges).max() or 1))
    return np.round(edges, 13 - digits_before_point)
