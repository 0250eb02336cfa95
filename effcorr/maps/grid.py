"""A map that is a table of cells."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.errors import ConfigError
from effcorr.maps.axis import Axis
from effcorr.maps.cell_errors import CellErrors, ratio_errors

MAX_CELLS = 20_000_000
ABOVE_ZERO = math.ulp(0.0)


def check_size(name: str, shape: Sequence[int]) -> None:
    """Raise ConfigError if a grid of this shape has too many cells."""
    if math.prod(shape) > MAX_CELLS:
        raise ConfigError(f"{name} has {math.prod(shape):,} cells, above the limit of {MAX_CELLS:,}.")


class Location(NamedTuple):
    """Where points lie in a grid."""

    #: the flat number of each point's cell, or of the lowest that it is interpolated from
    cells: Array
    #: for each interpolated axis, the step to the next cell and each point's share of that one
    blends: list[tuple[int, Array]]


@dataclass(eq=False)
class Grid:
    """A value for each cell."""

    name: str
    axes: list[Axis]
    values: Array
    #: whether there are only points, with no bins to look a track up in
    needs_interpolation: bool = False
    #: what the user should know about how it was read
    warnings: tuple[str, ...] = ()
    #: what effcorr 0.1.0 read wrongly here, if anything. Its states must not be mixed with ours then.
    misread_before: str | None = None
    stored_errors: CellErrors = field(default_factory=CellErrors)
    #: of a ROOT histogram, the contents of the underflow and the overflow of its last axis
    beyond_last_axis: tuple[float, float] = (0, 0)

    def __repr__(self) -> str:
        return self.fingerprint

    @cached_property
    def fingerprint(self) -> str:
        """Stands for the content in saved states, so it must not change between releases."""
        values = np.nan_to_num(self.values, nan=-np.inf, neginf=-np.inf)  # NaN has many bit patterns
        return digest(values, *(part for axis in self.axes for part in (axis.fingerprinted_edges, axis.points)))

    @cached_property
    def errors(self) -> CellErrors:
        """The statistical errors of the values, or why there are none."""
        return self.stored_errors.checked(self.values)

    @cached_property
    def error_fingerprint(self) -> str | None:
        """Stands for the errors in the saved states of toys. None if there are none."""
        if self.errors.variances is None:
            return None
        return digest(np.where(np.isnan(self.errors.variances), -1.0, self.errors.variances), self.errors.measurements)

    @cached_property
    def typical(self) -> float:
        """The median of the positive cells, or 0 if there is none."""
        positive = self.values[self.values > 0]
        if not len(positive):
            return 0.0
        return float(np.median(positive))

    @cached_property
    def flat_values(self) -> Array:
        """By the flat number of a cell."""
        return np.ascontiguousarray(self.values, float).ravel()

    def at(self, coordinates: Sequence[Array], interpolated: Sequence[bool] = (), least: float = ABOVE_ZERO) -> Array:
        """Values at the nearest place inside the map.

        Interpolation is linear between centres and flat beyond the outer ones. A neighbour that is NaN or below
        `least` has no data, so the result is that neighbour's value and not a mixture with it.
        """
        return self.values_at(self.locate(coordinates, interpolated), least)

    def values_at(self, location: Location, least: float) -> Array:
        """The second half of `at`."""
        return self._blend(*location, least)

    def locate(self, coordinates: Sequence[Array], interpolated: Sequence[bool]) -> Location:
        """The first half of `at`."""
        places = []
        blends = []
        for number, (axis, values) in enumerate(zip(self.axes, coordinates, strict=True)):
            if interpolated and interpolated[number] and len(axis.centres) > 1:
                lower = axis.between_centres.find(values).astype(np.intp)
                places.append(lower)
                share = (values - axis.centres.take(lower)) / np.diff(axis.centres).take(lower)
                blends.append((math.prod(self.values.shape[number + 1 :]), np.clip(share, 0, 1, out=share)))
            else:
                places.append(axis.bin_of(values))
        cells = places[0]
        for size, place in zip(self.values.shape[1:], places[1:], strict=True):
            cells *= size
            cells += place
        return Location(cells, blends)

    def _blend(self, cells: Array, blends: list[tuple[int, Array]], least: float) -> Array:
        if not blends:
            return self.flat_values.take(cells, mode="wrap")  # the mode that checks least
        (stride, share), *others = blends
        low, high = self._blend(cells, others, least), self._blend(cells + stride, others, least)
        mixed = low + share * (high - low)
        if len(cells) and not (low.min() >= least and high.min() >= least):
            mixed = np.where(high >= least, mixed, high)
            mixed = np.where(share == 1, high, np.where((low >= least) & (share > 0), mixed, low))
        return mixed

    def divided_by(self, other: Grid, errors: str | None = None) -> Grid:
        """The ratio cell by cell, with NaN where `other` is not positive. The bins must agree.

        `errors` is the `kind` of `ratio_errors`.
        """
        for mine, theirs in itertools.zip_longest(self.axes, other.axes):
            same_count = mine and theirs and len(mine.edges) == len(theirs.edges)
            if not (same_count and np.allclose(mine.edges, theirs.edges, rtol=1e-7, atol=1e-12)):
                raise ConfigError(f"{self.name} and {other.name} have different bins, so they cannot be divided.")
        with np.errstate(all="ignore"):
            ratio = np.where(other.values > 0, self.values / other.values, np.nan)
        warnings = self.warnings + other.warnings
        misread = self.misread_before or other.misread_before
        of_ratio = ratio_errors(self.values, self.stored_errors, other.values, other.stored_errors, errors)
        name = f"{self.name} / {other.name}"
        return Grid(name, self.axes, ratio, self.needs_interpolation, warnings, misread, of_ratio)
