"""The running sums of one observable, for each fine centrality bin and each block of events. They can be merged.

Y is an event's series (docs/method.md), Z = Y - 1, and g is the event's weight.
"""

from __future__ import annotations

import functools
import math
import mmap
from dataclasses import dataclass, replace

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import DataError
from effcorr.maths.estimators import shift_power_sums, shift_products
from effcorr.maths.series import Basis, basis_of

MAX_FINE_BINS = 100_000
MAX_TABLE_BYTES = 2 << 30
#: the first columns of `Sums.block_sums`
EVENTS, WEIGHT, TOTAL, FIRST_POWER = range(4)


class SumColumns:
    """Which column of the two tables holds which sum over events. Saved states depend on this order.

    For each bin and block: the sums of 1, g and g Ntot, then those terms of g Z^k that can be non-zero, by rising k.
    For each bin: the upper triangle of the sum of g^2 v v', where v = (1, Z_1, Z_2, ..., Ntot).
    """

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        powers = np.arange(basis.order + 1)[:, None]
        #: (k, term) of the columns from FIRST_POWER on. Z^k has no term of a degree below k.
        self.power_terms = np.nonzero((powers >= 1) & (powers <= np.array(basis.degrees)))
        #: (i, j) of the columns v_i v_j
        self.product_terms = np.triu_indices(basis.size + 1)
        self.block_width = FIRST_POWER + len(self.power_terms[0])
        self.bin_width = len(self.product_terms[0])

    def power_sums(self, block_sums: Array) -> Array:
        """Return the sums of g Z^k as [..., k, term], from block_sums[..., column]."""
        power_sums = np.zeros((*block_sums.shape[:-1], self.basis.order + 1, self.basis.size))
        power_sums[..., 0, 0] = block_sums[..., WEIGHT]
        k, term = self.power_terms
        power_sums[..., k, term] = block_sums[..., FIRST_POWER:]
        return power_sums

    def products(self, bin_sums: Array) -> Array:
        """Return the sums of g^2 v_i v_j as [bin, i, j], from bin_sums[bin, column]."""
        i, j = self.product_terms
        products = np.empty((len(bin_sums), self.basis.size + 1, self.basis.size + 1))
        products[:, i, j] = products[:, j, i] = bin_sums
        return products


@functools.cache
def columns_of(basis: Basis) -> SumColumns:
    """Return the one SumColumns of this basis, so that caches can be keyed by it."""
    return SumColumns(basis)


@dataclass
class Sums:
    """The sums over events of one observable, with a row for each fine bin that has events.

    High orders would lose every digit to round-off if <Q> is large. So w_1 is taken less a shift near its bin's mean,
    which multiplies Y by exp(-shift . t) and moves C_1 alone.
    """

    variables: int
    order: int
    weighted: bool
    bins: Array  # [bin], the sorted numbers of the fine bins
    shift: Array  # [bin, variable]
    block_sums: Array  # [bin, block, column]
    bin_sums: Array  # [bin, column]

    @staticmethod
    def empty(variables: int, order: int, blocks: int, weighted: bool) -> Sums:
        """Return the sums of no events."""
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
        """The number of events in each bin."""
        return self.block_sums[:, :, EVENTS].sum(axis=1)

    @property
    def weight(self) -> Array:
        """The sum of g in each bin."""
        return self.block_sums[:, :, WEIGHT].sum(axis=1)

    @property
    def squared_weight(self) -> Array:
        """The sum of g^2 in each bin."""
        return self.bin_sums[:, 0]

    @property
    def blocks(self) -> int:
        """The number of blocks that the events are dealt into."""
        return int(self.block_sums.shape[1])

    def arrays(self) -> dict[str, Array]:
        """Return the fields that have a row for each bin, by name."""
        return {"bins": self.bins, "shift": self.shift, "block_sums": self.block_sums, "bin_sums": self.bin_sums}

    def take(self, chosen: Array) -> Sums:
        """Return a copy with only the chosen rows, given as a mask or as indices."""
        return replace(self, **{name: array[chosen] for name, array in self.arrays().items()})  # type: ignore[arg-type]

    def copy(self) -> Sums:
        """Return a copy that shares no array."""
        return self.take(np.arange(len(self.bins)))

    def scaled(self, factors: Array) -> Sums:
        """Return the sums with the weight of each event multiplied by factors[bin]."""
        if (factors == 1).all():
            return self
        block_sums = self.block_sums * factors[:, None, None]
        block_sums[..., EVENTS] = self.block_sums[..., EVENTS]
        return replace(self, weighted=True, block_sums=block_sums, bin_sums=self.bin_sums * factors[:, None] ** 2)

    def spread(self) -> Array:
        """Return [bin, variable]: the root mean square of w_1 about the shift."""
        i, j = self.columns.product_terms
        squares = self.bin_sums[:, (i == j) & (i >= 1) & (i <= self.variables)]
        weight = self.squared_weight[:, None]
        return np.sqrt(np.divide(np.maximum(squares, 0), weight, out=np.zeros_like(squares), where=weight > 0))

    def make_room(self, bins: Array, squared_weight: Array, mean: Array) -> Array:
        """Prepare for more events in these sorted `bins`, and return the bins' rows.

        The new events have the sums squared_weight[bin] of g^2, and the means mean[bin, variable] of w_1.
        A shift moves only if they far outweigh the earlier events, and pull the bin's mean away from it by more than
        the spread. Otherwise it stays within a few standard deviations of the mean of all, which is near enough.
        """
        rows = np.searchsorted(self.bins, bins)
        is_new = rows == np.searchsorted(self.bins, bins, side="right")
        if is_new.any():
            self._widen(np.insert(self.bins, rows[is_new], bins[is_new]))
            rows = np.searchsorted(self.bins, bins)
        so_far = self.squared_weight[rows]
        share = np.divide(squared_weight, so_far + squared_weight, out=np.ones_like(so_far), where=so_far > 0)
        step = (mean - self.shift[rows]) * share[:, None]
        moves = (share > 0.75) & (abs(step) > self.spread()[rows]).any(axis=1)
        if moves.any():
            self._move_shift(rows[moves], self.shift[rows[moves]] + step[moves])
        return rows

    def add(self, other: Sums) -> None:
        """Add the sums of other events, whatever their bins and shifts."""
        other = other.copy()
        rows = self.make_room(other.bins, other.squared_weight, other.shift)
        other._move_shift(np.arange(len(rows)), self.shift[rows])
        self.block_sums[rows] += other.block_sums
        self.bin_sums[rows] += other.bin_sums

    def pooled(self) -> Sums:
        """Return the sums with the events of all bins in one."""
        pool = self.copy()
        if not len(self.bins):
            return pool
        centre = np.average(self.shift, axis=0, weights=self.events)
        pool._move_shift(np.arange(len(self.bins)), np.broadcast_to(centre, self.shift.shape))
        block_sums = pool.block_sums.sum(axis=0, keepdims=True)
        bin_sums = pool.bin_sums.sum(axis=0, keepdims=True)
        return replace(pool, bins=self.bins[:1], shift=centre[None], block_sums=block_sums, bin_sums=bin_sums)

    def _widen(self, bins: Array) -> None:
        """Give the tables a row for each of these bins, which include the present ones."""
        bytes_per_bin = 8 * (self.blocks * self.columns.block_width + self.columns.bin_width)
        limit = min(MAX_FINE_BINS, MAX_TABLE_BYTES // bytes_per_bin)
        if len(bins) > limit:
            raise DataError(
                f"the events fill more fine centrality bins than the limit of {limit:,}. Raise centrality.bin_width."
            )
        rows = np.searchsorted(bins, self.bins)
        for name, array in self.arrays().items():
            setattr(self, name, widened(array, rows, len(bins)))
        self.bins = bins

    def _move_shift(self, rows: Array, shift: Array) -> None:
        """Give these rows a new shift[row, variable], and change their sums to what that shift would have given."""
        step = shift - self.shift[rows]
        self.shift[rows] = shift
        changes = step.any(axis=1) & (self.squared_weight[rows] > 0)
        rows, step = rows[changes], step[changes]
        columns = self.columns
        k, term = columns.power_terms
        numbers_per_row = self.blocks * self.basis.size * (self.order + self.basis.size)
        batch_size = max(1, (1 << 19) // numbers_per_row)  # keeps the temporary arrays small
        for first in range(0, len(rows), batch_size):
            batch, batch_step = rows[first : first + batch_size], step[first : first + batch_size]
            powers = shift_power_sums(self.basis, columns.power_sums(self.block_sums[batch]), batch_step)
            if self.weighted:  # weighted events have no sums of higher powers
                powers[..., 2:, :] = 0
            self.block_sums[batch, :, FIRST_POWER:] = powers[..., k, term]
            products = shift_products(self.basis, columns.products(self.bin_sums[batch]), batch_step)
            self.bin_sums[batch] = products[:, *columns.product_terms]


class _Pages(np.ndarray):
    """The memory behind a large table, with room to grow at its end."""


def widened(table: Array, rows: Array, length: int) -> Array:
    """Return a table of this length, with the old rows at the rising indices `rows` and zeros between.

    New bins keep turning up in the tails. On the heap, each copy of a large table would leave a hole that is too small
    for the next. So such a table gets memory pages of its own and grows in place, which overwrites `table`.
    """
    shape = (length, *table.shape[1:])
    size = math.prod(shape)
    if isinstance(table.base, _Pages) and size <= table.base.size:
        wider = np.ndarray(shape, float, table.base)
        unmoved = np.count_nonzero(rows == np.arange(len(rows)))
        moved = table[unmoved:].copy()
        wider[unmoved:] = 0
        wider[rows[unmoved:]] = moved
        return wider
    if 8 * size < 1 << 20:
        wider = np.zeros(shape)
    else:
        room = size + size // 4  # the spare pages take no memory until they are used
        wider = np.ndarray(shape, float, _Pages(room, float, mmap.mmap(-1, 8 * room, access=mmap.ACCESS_COPY)))
    wider[rows] = table
    return wider
