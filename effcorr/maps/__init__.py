"""The two kinds of map: a Grid of cells, which may store their statistical errors, and a Curve that is a function.

Both give values at points, whose `coordinates` are one array [point] for each axis.
Maps lie below expressions, which look values up in them.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.errors import ConfigError
from effcorr.maps.axis import Axis


@dataclass(frozen=True, eq=False)
class CellErrors:
    """The errors that a file gives. Most runs need none, so a fault in them is noted in `lack`, and not raised."""

    #: in the shape of the values; NaN for a cell without an error
    variances: Array | None = None
    #: why there are none, as the end of a sentence
    lack: str = "its format holds none"
    #: whether they are a histogram's Sumw2, which may exist without anyone having set an error
    is_sumw2: bool = False
    #: a number for each cell. Cells with the same number are one measurement. None if all are independent.
    measurements: Array | None = None

    def checked(self, values: Array) -> CellErrors:
        """Return these errors, or none if they are a Sumw2 that says nothing about the values."""
        if self.variances is None or not self.is_sumw2:
            return self
        if not self.variances.any():
            return CellErrors(lack="all its errors are 0")
        if _are_equal(self.variances, values):
            return CellErrors(lack="its errors are only the square roots of its contents")
        return self


def sumw2_errors(squares: Array | None) -> CellErrors:
    """Return the errors of a histogram with this Sumw2, which is None if it has none."""
    if squares is None:
        return CellErrors(lack="it has no Sumw2, so GetBinError gives only the square root of a content")
    return CellErrors(squares, is_sumw2=True)


def ratio_errors(
    top: Array, top_errors: CellErrors, bottom: Array, bottom_errors: CellErrors, kind: str | None
) -> CellErrors:
    """Return the errors of top / bottom, cell by cell.

    `kind` is "binomial" if `top` counts a part of `bottom`, or "independent". Plain counts default to binomial.
    """
    sides = (top, top_errors), (bottom, bottom_errors)
    are_counts = [_are_counts(values, errors) for values, errors in sides]
    if kind is None and not all(are_counts):
        return CellErrors(
            lack="its two parts are not plain counts. Give the factor errors: binomial if the first is a weighted "
            "part of the second, or errors: independent"
        )
    variances = []
    for (values, errors), counted in zip(sides, are_counts, strict=True):
        if errors.measurements is not None:
            return CellErrors(lack="one of its parts is a table whose rows span several cells")
        checked = CellErrors(values) if counted else errors.checked(values)
        if checked.variances is None:
            return CellErrors(lack=f"one of its parts has none: {checked.lack}")
        variances.append(checked.variances)
    top_variance, bottom_variance = variances
    with np.errstate(all="ignore"):
        ratio = top / bottom
        if kind == "independent":
            return CellErrors((top_variance + ratio**2 * bottom_variance) / bottom**2)
        # The passed and the failed entries are independent.
        failed_variance = abs(bottom_variance - top_variance)
        binomial = ((1 - ratio) ** 2 * top_variance + ratio**2 * failed_variance) / bottom**2
    return CellErrors(np.where(ratio <= 1, binomial, np.nan))


def _are_counts(values: Array, errors: CellErrors) -> bool:
    """Return whether the values are whole numbers with Poisson errors, or with none."""
    if not ((values == np.rint(values)) | np.isnan(values)).all():
        return False
    if errors.variances is None or not errors.variances.any():
        return True
    return _are_equal(errors.variances, values)


def _are_equal(variances: Array, values: Array) -> bool:
    """Return whether the variances equal the values, to the precision of a Float_t."""
    with np.errstate(invalid="ignore"):
        return not (abs(variances - abs(values)) > 1e-5 * abs(values)).any()


MAX_CELLS = 20_000_000
ABOVE_ZERO = math.ulp(0.0)


def check_size(name: str, shape: Sequence[int]) -> None:
    """Raise ConfigError if a grid of this shape has too many cells."""
    if math.prod(shape) > MAX_CELLS:
        raise ConfigError(f"{name} has {math.prod(shape):,} cells, above the limit of {MAX_CELLS:,}.")


class Location(NamedTuple):
    """Where points lie in a grid."""

    #: [point]: the flat index of its cell, or of the lowest of the cells that it is interpolated between
    cells: Array
    #: for each interpolated axis: how far the flat index of the next cell is, and the weight of that for each point
    neighbours: list[tuple[int, Array]]


@dataclass(eq=False)
class Grid:
    """A map with a value for each cell. `values` has one dimension for each axis."""

    name: str
    axes: list[Axis]
    values: Array
    #: whether there are only points, with no bins to look a track up in
    needs_interpolation: bool = False
    #: what the user should know about how it was read
    warnings: tuple[str, ...] = ()
    #: what effcorr 0.1.0 read wrongly here, if anything. Its states must not be mixed with ours then.
    misread_before: str | None = None
    #: as the file has them, before `errors` checks them
    stored_errors: CellErrors = field(default_factory=CellErrors)
    #: of a ROOT histogram, the contents of the underflow and the overflow of its last axis
    beyond_last_axis: tuple[float, float] = (0, 0)
    #: of a ROOT histogram, for each axis the sum of the absolute contents of its underflow and overflow
    beyond_axes: tuple[float, ...] = ()

    def __repr__(self) -> str:
        return self.fingerprint

    @cached_property
    def fingerprint(self) -> str:
        """The digest that stands for the map in saved states, so it must not change between releases."""
        values = np.nan_to_num(self.values, nan=-np.inf, neginf=-np.inf)  # NaN has many bit patterns
        axes = [array for axis in self.axes for array in (axis.fingerprinted_edges, axis.points)]
        periodic = [dimension for dimension, axis in enumerate(self.axes) if axis.periodic]
        return digest(values, *axes, *periodic)

    @cached_property
    def errors(self) -> CellErrors:
        """The statistical errors of the values, or why there are none."""
        return self.stored_errors.checked(self.values)

    @cached_property
    def error_fingerprint(self) -> str | None:
        """The digest that stands for the errors in the saved states of toys, or None if there are no errors."""
        if self.errors.variances is None:
            return None
        variances = np.where(np.isnan(self.errors.variances), -1.0, self.errors.variances)
        return digest(variances, self.errors.measurements)

    @cached_property
    def typical(self) -> float:
        """The median of the positive cells, or 0 if there is none."""
        positive = self.values[self.values > 0]
        if not len(positive):
            return 0.0
        return float(np.median(positive))

    @cached_property
    def flat_values(self) -> Array:
        """The values by the flat index of their cell."""
        return np.ascontiguousarray(self.values, float).ravel()

    def at(self, coordinates: Sequence[Array], interpolated: Sequence[bool] = (), least: float = ABOVE_ZERO) -> Array:
        """Return the value at each point. A point outside the map gets that of the nearest point inside.

        Interpolation is linear between centres and flat beyond the outer ones. A neighbour that is NaN or below
        `least` has no data, so the result is that neighbour's value and not a mixture with it.
        """
        return self.values_at(self.locate(coordinates, interpolated), least)

    def locate(self, coordinates: Sequence[Array], interpolated: Sequence[bool]) -> Location:
        """Return the cell of each point and, along the interpolated axes, the weights of its neighbours."""
        bins = []
        neighbours = []
        for dimension, (axis, values) in enumerate(zip(self.axes, coordinates, strict=True)):
            if interpolated and interpolated[dimension] and len(axis.centres) > 1:
                values = axis.wrapped(values)
                lower = axis.between_centres.find(values)
                weight = (values - axis.centres.take(lower)) / np.diff(axis.centres).take(lower)
                stride = math.prod(self.values.shape[dimension + 1 :])
                bins.append(lower)
                neighbours.append((stride, np.clip(weight, 0, 1, out=weight)))
            else:
                bins.append(axis.bin_of(values))
        cells = bins[0]  # this is np.ravel_multi_index, without its slow checks
        for size, bins_on_axis in zip(self.values.shape[1:], bins[1:], strict=True):
            cells *= size
            cells += bins_on_axis
        return Location(cells, neighbours)

    def values_at(self, location: Location, least: float) -> Array:
        """Return the value of each located point, interpolating along one axis after the other."""
        cells, neighbours = location
        if not neighbours:
            return self.flat_values.take(cells, mode="wrap")  # numpy's fastest mode; no index is out of range
        (stride, weight), *other_axes = neighbours
        low = self.values_at(Location(cells, other_axes), least)
        high = self.values_at(Location(cells + stride, other_axes), least)
        values = low + weight * (high - low)
        if len(cells) and not (low.min() >= least and high.min() >= least):
            # A cell without data passes its own value on, unless its weight is 0.
            values = np.where(high >= least, values, high)
            values = np.where((low >= least) & (weight > 0), values, low)
            values = np.where(weight == 1, high, values)
        return values

    def divided_by(self, other: Grid, errors: str | None = None) -> Grid:
        """Return the ratio cell by cell, with NaN where `other` is not positive. The bins must agree.

        `errors` is the `kind` of `ratio_errors`.
        """
        for axis, other_axis in itertools.zip_longest(self.axes, other.axes):
            same_count = axis and other_axis and len(axis.edges) == len(other_axis.edges)
            if not (same_count and np.allclose(axis.edges, other_axis.edges, rtol=1e-7, atol=1e-12)):
                raise ConfigError(f"{self.name} and {other.name} have different bins, so they cannot be divided.")
        with np.errstate(all="ignore"):
            ratio = np.where(other.values > 0, self.values / other.values, np.nan)
        return Grid(
            f"{self.name} / {other.name}",
            self.axes,
            ratio,
            self.needs_interpolation,
            warnings=self.warnings + other.warnings,
            misread_before=self.misread_before or other.misread_before,
            stored_errors=ratio_errors(self.values, self.stored_errors, other.values, other.stored_errors, errors),
        )


@dataclass(eq=False)
class Curve:
    """A map that is a function of the coordinates. It is valid within the outer edges of the axes."""

    name: str
    axes: list[Axis]
    function: Callable[..., Array]
    #: a text that stands for the function in digests
    content: str
    #: these three are as in a Grid
    typical: float = 0.0
    warnings: tuple[str, ...] = ()
    misread_before: str | None = None
    #: a function that is not 0 at points that are within the axes, but outside a binning inside `function`
    beyond_inner_bins: Callable[..., Array] | None = None

    def __repr__(self) -> str:
        return self.fingerprint

    @cached_property
    def fingerprint(self) -> str:
        """The digest that stands for the function and its range in saved states."""
        return digest(self.content, *(axis.edges for axis in self.axes))

    def at(self, coordinates: Sequence[Array], interpolated: Sequence[bool] = (), least: float = 0.0) -> Array:
        """Return the value at each point, or at the nearest point inside. The other arguments matter only to a Grid."""
        if not len(coordinates[0]):
            return np.zeros(0)
        return np.array(self.function(*self.nearest_inside(coordinates)), float)

    def nearest_inside(self, coordinates: Sequence[Array]) -> list[Array]:
        """Return the coordinates in float64, clipped to [low, high) of each axis."""
        return [
            np.clip(values.astype(float), axis.edges[0], np.nextafter(axis.edges[-1], -np.inf))
            for axis, values in zip(self.axes, coordinates, strict=True)
        ]


Map = Grid | Curve


def outside_of(map_: Map, coordinates: Sequence[Array]) -> Array | None:
    """Return the mask of the points that the map does not cover, or None if it covers all."""
    masks = [axis.outside(values) for axis, values in zip(map_.axes, coordinates, strict=True)]
    if isinstance(map_, Curve) and map_.beyond_inner_bins and len(coordinates[0]):
        masks.append(map_.beyond_inner_bins(*map_.nearest_inside(coordinates)) != 0)
    found = [mask for mask in masks if mask is not None and mask.any()]
    if not found:
        return None
    return np.logical_or.reduce(found)
