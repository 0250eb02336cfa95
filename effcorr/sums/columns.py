"""Which column of the stored sums holds what. Saved states depend on this order."""

import functools

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.series import Basis

EVENTS, WEIGHT, TOTAL, FIRST_POWER = range(4)


class SumColumns:
    """Per bin and block: events, sum g, sum g Ntot, then the terms of sum g Z^k that can be non-zero, by rising k.

    Per bin: the upper triangle of sum g^2 v v', where v = (1, Z_1, Z_2, ..., Ntot) and g is the event weight.
    """

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        powers = np.arange(basis.order + 1)[:, None]
        self.power_terms = np.nonzero((powers >= 1) & (powers <= np.array(basis.degrees)))
        self.product_terms = np.triu_indices(basis.size + 1)
        self.block_width = FIRST_POWER + len(self.power_terms[0])
        self.bin_width = len(self.product_terms[0])
        #: the columns of `sum g^2 Z_v^2` for each variable v
        first, second = self.product_terms
        self.first_order_squares = np.flatnonzero(first == second)[1 : basis.variables + 1]

    def power_sums(self, block_sums: Array) -> Array:
        """[..., k, term] from [..., column]."""
        dense = np.zeros((*block_sums.shape[:-1], self.basis.order + 1, self.basis.size))
        dense[..., 0, 0] = block_sums[..., WEIGHT]
        k, term = self.power_terms
        dense[..., k, term] = block_sums[..., FIRST_POWER:]
        return dense

    def packed_powers(self, power_sums: Array) -> Array:
        k, term = self.power_terms
        return power_sums[..., k, term]

    def products(self, bin_sums: Array) -> Array:
        """[bin, i, j] from [bin, column]."""
        dense = np.empty((len(bin_sums), self.basis.size + 1, self.basis.size + 1))
        dense[:, *self.product_terms] = dense[:, *self.product_terms[::-1]] = bin_sums
        return dense


@functools.cache
def columns_of(basis: Basis) -> SumColumns:
    return SumColumns(basis)
