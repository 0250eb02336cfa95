"""A map that is a function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.maps.axis import Axis


@dataclass(eq=False)
class Curve:
    """A function of the axes, valid within their edges."""

    name: str
    axes: list[Axis]
    function: Callable[..., Array]
    #: stands for the function in digests
    content: str
    typical: float = 0.0
    warnings: tuple[str, ...] = ()
    misread_before: str | None = None
    #: is not 0 at points that are within the axes, but outside a binning inside the function
    beyond_inner_bins: Callable[..., Array] | None = None

    def __repr__(self) -> str:
        return self.fingerprint

    @cached_property
    def fingerprint(self) -> str:
        """Stands for the function and its range in saved states."""
        return digest(self.content, *(axis.edges for axis in self.axes))

    def at(self, coordinates: Sequence[Array], interpolated: Sequence[bool] = (), least: float = 0.0) -> Array:
        """Values at the nearest place inside the axes. The other arguments matter only to a Grid."""
        if not len(coordinates[0]):
            return np.zeros(0)
        return np.array(self.function(*self.nearest_inside(coordinates)), float)

    def nearest_inside(self, coordinates: Sequence[Array]) -> list[Array]:
        """The coordinates in float64, moved to within the axes."""
        return [
            np.clip(values.astype(float), axis.edges[0], np.nextafter(axis.edges[-1], -np.inf))
            for axis, values in zip(self.axes, coordinates, strict=True)
        ]
