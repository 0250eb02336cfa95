"""The mergeable sums of one observable, for each filled centrality bin and each block of events."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import DataError
from effcorr.maths.estimators import shift_power_sums, shift_products
from effcorr.maths.series import Basis, basis_of
from effcorr.sums.columns import EVENTS, FIRST_POWER, WEIGHT, SumColumns, columns_of
from effcorr.sums.widening import widened

MAX_FINE_BINS = 100_000
MAX_TABLE_BYTES = 2 << 30


@dataclass
class Sums:
    """Y is stored times exp(-shift . t), with the shift near the bin's mean, or high orders would lose every digit."""

    variables: int
    order: int
    weighted: bool
    bins: Array  # [bin], sorted numbers of the fine bins
    shift: Array  # [bin, variable]
    block_sums: Array  # [bin, block, column]
    bin_sums: Array  # [bin, column]

    @staticmethod
    def empty(variables: int, order: int, blocks: int, weighted: bool) -> Sums:
        """Sums without any bin."""
        columns = columns_of(basis_of(variables, order))
        block_sums = np.zeros((0, blocks, columns.block_width))
        bin_sums = np.zeros((0, columns.bin_width))
        return Sums(variables, order, weighted, np.zeros(0, np.int64), np.zeros((0, variables)), block_sums, bin_sums)

    @property
    def basis(self) -> Basis:
        """The terms of the series Y."""
        return basis_of(self.variables, self.order)

    @property
    def columns(self) -> SumColumns:
        """What each column of the two tables holds."""
        return columns_of(self.basis)

    @property
    def events(self) -> Array:
        """[bin]: the number of events."""
        return self.block_sums[:, :, EVENTS].sum(axis=1)

    @property
    def weight(self) -> Array:
        """[bin]: the sum of the event weights."""
        return self.block_sums[:, :, WEIGHT].sum(axis=1)

    @property
    def squared_weight(self) -> Array:
        """[bin]: the sum of the squares of the event weights."""
        return self.bin_sums[:, 0]

    @property
    def blocks(self) -> int:
        """The number of blocks that the events are dealt into."""
        return int(self.block_sums.shape[1])

    def arrays(self) -> dict[str, Array]:
        """The fields that have a row for each bin, by name."""
        return {"bins": self.bins, "shift": self.shift, "block_sums": self.block_sums, "bin_sums": self.bin_sums}

    def take(self, chosen: Array) -> Sums:
        """A copy with only the chosen bins, given as a mask or as places."""
        return replace(self, **{name: array[chosen] for name, array in self.arrays().items()})  # type: ignore[arg-type]

    def copy(self) -> Sums:
        """A copy that shares no array."""
        return self.take(np.arange(len(self.bins)))

    def spread(self) -> Array:
        """[bin, variable]: the root mean square of w_1 about the shift."""
        squares = np.maximum(self.bin_sums[:, self.columns.first_order_squares], 0)
        weight = self.squared_weight[:, None]
        return np.sqrt(np.divide(squares, weight, out=np.zeros_like(squares), where=weight > 0))

    def make_room(self, bins: Array, weight: Array, mean: Array) -> Array:
        """Get ready for events in `bins`, with this sum of g^2 and mean w_1. Returns the bins' places.

        A shift moves only when the new events pull the mean well away from it, which soon stops happening.
        """
        places = np.searchsorted(self.bins, bins)
        if len(bins) and (places[-1] == len(self.bins) or (self.bins[places] != bins).any()):
            new = np.setdiff1d(bins, self.bins, assume_unique=True)  # union1d would import numpy.ma in each worker
            self._widen(np.sort(np.concatenate([self.bins, new])))
            places = np.searchsorted(self.bins, bins)
        held = self.squared_weight[places]
        share = np.divide(weight, held + weight, out=np.ones_like(held), where=held > 0)
        step = (mean - self.shift[places]) * share[:, None]
        moves = (abs(step) > self.spread()[places]).any(axis=1)
        if moves.any():
            self._move_shift(places[moves], self.shift[places[moves]] + step[moves])
        return places

    def add(self, other: Sums) -> None:
        """Add the sums of other events, whatever their bins and shifts."""
        other = other.copy()
        places = self.make_room(other.bins, other.squared_weight, other.shift)
        other._move_shift(np.arange(len(places)), self.shift[places])
        self.block_sums[places] += other.block_sums
        self.bin_sums[places] += other.bin_sums

    def pooled(self) -> Sums:
        """All bins as one."""
        pool = self.copy()
        if len(self.bins):
            centre = np.average(self.shift, axis=0, weights=self.events)
            pool._move_shift(np.arange(len(self.bins)), np.broadcast_to(centre, self.shift.shape))
            block_sums = pool.block_sums.sum(axis=0, keepdims=True)
            bin_sums = pool.bin_sums.sum(axis=0, keepdims=True)
            pool = replace(pool, bins=self.bins[:1], shift=centre[None], block_sums=block_sums, bin_sums=bin_sums)
        return pool

    def _widen(self, bins: Array) -> None:
        bytes_per_bin = 8 * (self.blocks * self.columns.block_width + self.columns.bin_width)
        limit = min(MAX_FINE_BINS, MAX_TABLE_BYTES // bytes_per_bin)
        if len(bins) > limit:
            raise DataError(
                f"the events fill more fine centrality bins than the limit of {limit:,}. Raise centrality.bin_width."
            )
        places = np.searchsorted(bins, self.bins)
        for name, array in self.arrays().items():
            setattr(self, name, widened(array, places, len(bins)))
        self.bins = bins

    def _move_shift(self, places: Array, shift: Array) -> None:
        step = shift - self.shift[places]
        self.shift[places] = shift
        changes = step.any(axis=1) & (self.squared_weight[places] > 0)
        places, step = places[changes], step[changes]
        columns = self.columns
        batch = max(1, (1 << 19) // (self.blocks * self.basis.size * (self.order + self.basis.size)))
        for first in range(0, len(places), batch):
            some, by = places[first : first + batch], step[first : first + batch]
            powers = shift_power_sums(self.basis, columns.power_sums(self.block_sums[some]), by)
            if self.weighted:
                powers[..., 2:, :] = 0
            self.block_sums[some, :, FIRST_POWER:] = columns.packed_powers(powers)
            products = shift_products(self.basis, columns.products(self.bin_sums[some]), by)
            self.bin_sums[some] = products[:, *columns.product_terms]
