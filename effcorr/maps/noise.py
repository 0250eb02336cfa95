"""What the errors of its cells do to the values that points take from a map: draws for toys, and the bias of 1/value.

No toy map is stored. A cell's draw is a hash of the toy, the map's content and the cell, made when it is needed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from effcorr.arrays import Array, digest, scramble
from effcorr.jit import kernel
from effcorr.maps.grid import Grid, Location

PARTS_PER_MILLION = 1_000_000
#: a map in which no cell has a larger squared relative error is not searched for a bias
_NEGLIGIBLE_BIAS = 1e-3


class CellNoise:
    """For one grid, or several that are stacked. Cells are numbered through all of them."""

    def __init__(self, grids: Sequence[Grid]) -> None:
        self._grids = grids

    @cached_property
    def _values(self) -> Array:
        return np.concatenate([grid.values.ravel() for grid in self._grids])

    @cached_property
    def _variances(self) -> Array:
        """0 in a cell without a value, which no track that is kept depends on."""
        parts = []
        for grid in self._grids:
            own = grid.errors.variances
            parts.append(np.full(grid.values.size, np.nan) if own is None else own.ravel())
        variances = np.concatenate(parts)
        variances[~np.isfinite(variances)] = np.nan
        return np.where(np.isfinite(self._values) & (self._values >= 0), variances, 0.0)

    @cached_property
    def _streams(self) -> Array:
        """Equal maps have equal streams, wherever they are used."""
        parts = []
        for grid in self._grids:
            numbers = grid.errors.measurements
            if numbers is None:
                numbers = np.arange(grid.values.size)
            parts.append(scramble(numbers.ravel().astype(np.uint64) + _key(grid.fingerprint, grid.error_fingerprint)))
        return np.concatenate(parts)

    @cached_property
    def biases(self) -> Array | None:
        """Each cell's (error / value)^2, up to 1, in parts per million. None if all are negligible.

        By this share 1/value is too high on average. Whole numbers add up alike however the work is divided.
        """
        with np.errstate(all="ignore"):
            squares = np.where(self._values > 0, self._variances / self._values**2, 0.0)
        squares = np.minimum(np.nan_to_num(squares), 1.0)
        if squares.max() <= _NEGLIGIBLE_BIAS:
            return None
        return (squares * PARTS_PER_MILLION).astype(np.int32)

    def shifts(self, toy: str, cells: Array) -> Array:
        """The toy's value less the map's, in each of these cells. NaN where there is no error."""
        if len(cells) > len(self._values):
            return self.shifts(toy, np.arange(len(self._values))).take(cells)
        values, variances = self._values[cells], self._variances[cells]
        normal = _standard_normal(self._streams[cells] ^ _key(toy))
        with np.errstate(all="ignore"):
            # Log-normal, with the cell's mean and variance: unlike a normal draw, it has a finite 1/value.
            log_variance = np.log1p(variances / values**2)
            shifts = values * np.expm1(np.sqrt(log_variance) * normal - log_variance / 2)
            return np.where(np.isfinite(shifts), shifts, np.sqrt(variances) * normal)  # a contamination may be 0


@dataclass(frozen=True)
class Visit:
    """Where some points lie in a map with errors."""

    noise: CellNoise
    location: Location
    #: their places among all points that were looked up
    points: Array | slice

    def mixed(self, of_cells: Callable[[Array], Array]) -> Array:
        """A number of each cell, interpolated for each point as the values are."""
        return _mixed(of_cells, *self.location)

    def summed_bias(self, weights: Array | None) -> int:
        """Of its points, in parts per million. `weights` are whole numbers for all points that were looked up."""
        biases = self.noise.biases
        if biases is None:
            return 0
        if weights is None and not self.location.blends:
            return int(_sum_at(biases, self.location.cells))
        each = self.mixed(biases.take).astype(np.int64)
        if weights is not None:
            each *= weights[self.points]
        return int(each.sum())


@kernel()
def _sum_at(table: Array, cells: Array) -> int:
    total = 0
    for i in range(len(cells)):
        total += table[np.uint32(cells[i])]
    return total


def _mixed(of_cells: Callable[[Array], Array], cells: Array, blends: list[tuple[int, Array]]) -> Array:
    if not blends:
        return of_cells(cells)
    (stride, share), *others = blends
    low, high = _mixed(of_cells, cells, others), _mixed(of_cells, cells + stride, others)
    return np.where(share < 1, (1 - share) * low, 0.0) + np.where(share > 0, share * high, 0.0)


def _key(*parts: object) -> np.uint64:
    return np.uint64(int(digest(*parts)[:16], 16))


def _standard_normal(streams: Array) -> Array:
    """By Box and Muller, from a hash: the streams of numpy's generators may change between versions."""
    bits = scramble(streams)
    radius = ((bits >> np.uint64(32)) + 0.5) / 2**32
    angle = (bits & np.uint64(0xFFFFFFFF)) / 2**32
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)
