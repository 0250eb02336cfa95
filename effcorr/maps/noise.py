"""What the errors of its cells do to the values that points take from a map: draws for toys, and the bias of 1/value.

No toy map is stored. A cell's draw is a hash of the toy, the map's content and the cell, made when it is needed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from effcorr.arrays import Array, digest, scramble
from effcorr.maps import Grid, Location

PARTS_PER_MILLION = 1_000_000
#: a map in which no cell has a larger squared relative error is not searched for a bias
_NEGLIGIBLE_BIAS = 1e-3


class CellNoise:
    """The errors of one grid, or of several that are stacked. The flat index of a cell runs through all of them."""

    def __init__(self, grids: Sequence[Grid]) -> None:
        self._grids = grids

    @cached_property
    def _values(self) -> Array:
        return np.concatenate([grid.values.ravel() for grid in self._grids])

    @cached_property
    def _variances(self) -> Array:
        """[cell]: NaN if it has no error, but 0 if it has no value, since no track that is kept depends on it then."""
        parts = []
        for grid in self._grids:
            stored = grid.errors.variances
            parts.append(np.full(grid.values.size, np.nan) if stored is None else stored.ravel())
        variances = np.concatenate(parts)
        variances[~np.isfinite(variances)] = np.nan
        has_value = np.isfinite(self._values) & (self._values >= 0)
        return np.where(has_value, variances, 0.0)

    @cached_property
    def _seeds(self) -> Array:
        """[cell]: the seed of its draws. Equal maps have equal seeds, and so are drawn alike in all factors."""
        parts = []
        for grid in self._grids:
            numbers = grid.errors.measurements
            if numbers is None:
                numbers = np.arange(grid.values.size)
            seed_of_map = _hash(grid.fingerprint, grid.error_fingerprint)
            parts.append(scramble(numbers.ravel().astype(np.uint64) + seed_of_map))
        return np.concatenate(parts)

    @cached_property
    def biases(self) -> Array | None:
        """[cell]: (error / value)^2, at most 1, in parts per million. None if it is negligible in all cells.

        By this fraction 1/value is too high on average. Whole numbers add up alike however the work is divided.
        """
        with np.errstate(all="ignore"):
            squares = np.where(self._values > 0, self._variances / self._values**2, 0.0)
        squares = np.minimum(np.nan_to_num(squares), 1.0)
        if squares.max() <= _NEGLIGIBLE_BIAS:
            return None
        return (squares * PARTS_PER_MILLION).astype(np.int64)

    def shifts(self, toy: str, cells: Array) -> Array:
        """Return the toy's value minus the map's for each of these cells, or NaN where a cell has no error."""
        if len(cells) > len(self._values):  # it is quicker to draw every cell once
            return self.shifts(toy, np.arange(len(self._values))).take(cells)
        values, variances = self._values[cells], self._variances[cells]
        normal = _standard_normal(self._seeds[cells] ^ _hash(toy))
        with np.errstate(all="ignore"):
            # Log-normal, with the cell's mean and variance: unlike a normal draw, it has a finite 1/value.
            log_variance = np.log1p(variances / values**2)
            shifts = values * np.expm1(np.sqrt(log_variance) * normal - log_variance / 2)
            # A cell of 0, as a contamination may have, has no log-normal draw. It gets a normal one, clipped at 0:
            # where `normal` is negative, the line above gives 0, and elsewhere NaN.
            return np.where(np.isfinite(shifts), shifts, np.sqrt(variances) * normal)


@dataclass(frozen=True)
class UsedCells:
    """The cells of a map with errors from which some points take their values."""

    noise: CellNoise
    location: Location
    #: the indices of these points among all that were looked up
    points: Array | slice

    def shifts(self, toy: str) -> Array:
        """Return the toy's value minus the map's for each of its points."""
        return _interpolated(lambda cells: self.noise.shifts(toy, cells), self.location)

    def summed_bias(self, counts: Array | None) -> int:
        """Return the sum of `CellNoise.biases` over its points.

        `counts` says for all points that were looked up how often each counts. None means once.
        """
        if self.noise.biases is None:
            return 0
        biases = _interpolated(self.noise.biases.take, self.location).astype(np.int64, copy=False)
        if counts is not None:
            biases *= counts[self.points]
        return int(biases.sum())


def _interpolated(of_cells: Callable[[Array], Array], location: Location) -> Array:
    """Return a quantity of the cells at each point. A cell of weight 0 has no effect, even if it gives NaN."""
    cells, neighbours = location
    if not neighbours:
        return of_cells(cells)
    (stride, weight), *other_axes = neighbours
    low = _interpolated(of_cells, Location(cells, other_axes))
    high = _interpolated(of_cells, Location(cells + stride, other_axes))
    return np.where(weight < 1, (1 - weight) * low, 0.0) + np.where(weight > 0, weight * high, 0.0)


def _hash(*parts: object) -> np.uint64:
    return np.uint64(int(digest(*parts)[:16], 16))


def _standard_normal(seeds: Array) -> Array:
    """Return a normal number for each seed, by Box and Muller. numpy's generators may change between versions."""
    bits = scramble(seeds)
    # The two halves of the 64 bits give two uniform numbers.
    radius = ((bits >> np.uint64(32)) + 0.5) / 2**32
    angle = (bits & np.uint64(0xFFFFFFFF)) / 2**32
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)
