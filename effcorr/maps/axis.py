"""An axis of a map, and its edges."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError
from effcorr.maps.bins import Bins


@dataclass(eq=False)
class Axis:
    """Bins are [low, high), and the last includes its upper edge."""

    edges: Array
    #: what the file calls the axis, as an expression; None if the config has to say
    name: str | None = None
    title: str = ""
    #: where the values lie for interpolation, if not at the bins' centres
    points: Array | None = None
    #: the edges as effcorr 0.1.0 rounded them. They stand for the axis in fingerprints, so that its states still merge.
    rounded_edges: Array | None = None

    @cached_property
    def bins(self) -> Bins:
        """Finds the bin of a value."""
        return Bins(self.edges)

    @cached_property
    def centres(self) -> Array:
        """Where the values lie for interpolation."""
        if self.points is None:
            return (self.edges[1:] + self.edges[:-1]) / 2
        return self.points

    @cached_property
    def between_centres(self) -> Bins:
        """Finds the two centres that a value lies between."""
        return Bins(self.centres)

    @property
    def extent(self) -> str:
        """The range in words."""
        return f"{self.edges[0]:g} to {self.edges[-1]:g}"

    @property
    def fingerprinted_edges(self) -> Array:
        """The edges that stand for the axis in saved states."""
        if self.rounded_edges is None:
            return self.edges
        return self.rounded_edges

    @cached_property
    def rounding_reach(self) -> float:
        """The most that effcorr 0.1.0 moved an edge."""
        if self.rounded_edges is None:
            return 0.0
        return float(abs(self.edges - self.rounded_edges).max())

    def bin_of(self, values: Array) -> Array:
        """The bin of each value, in a new array. One beyond the edges gets the nearest bin."""
        return self.bins.find(values)

    def outside(self, values: Array) -> Array | None:
        """Which values are beyond the outer edges. None if none is."""
        low, high = self.edges[0], self.edges[-1]
        if not len(values) or (low <= float(values.min()) and float(values.max()) <= high):
            return None
        exact = values.astype(float)
        return (exact < low) | (exact > high)


def checked_edges(edges: Sequence[float] | Array, where: str) -> Array:
    """The edges as floats. Raises ConfigError unless there are two or more, and they rise."""
    array = np.asarray(edges, float)
    if len(array) < 2:
        raise ConfigError(f"{where}: an axis needs at least two edges.")
    rising = array[1:] > array[:-1]
    if not rising.all():
        place = rising.argmin()
        raise ConfigError(f"{where}: edges must rise, but {array[place + 1]:g} follows {array[place]:g}.")
    return array


def tidy_edges(edges: Array) -> Array:
    """Computed edges without their last-digit noise, so that a track at exactly 0.5 is not below 0.5000000000000001."""
    return np.round(edges, 13 - math.ceil(math.log10(abs(edges).max() or 1)))
