"""Turns the series arithmetic of one event into a table of multiplications for the kernel.

The table comes from running `Basis.exp` and `Basis.multiply` on symbols, so the formulas exist once for all orders,
and products that several sums need are computed once.
"""

import functools
from typing import NamedTuple

import numpy as np

from effcorr.maths.formula import Monomial, Polynomial
from effcorr.maths.series import Basis, basis_of
from effcorr.sums.columns import columns_of


class _Step(NamedTuple):
    """work[row] = factor * work[a] * work[b], or += if `adds`."""

    row: int
    a: int
    b: int
    adds: bool
    factor: float


class Program:
    """Work rows are: 1, the first `terms` terms of log Y, Ntot, the weight if there is one, then derived rows.

    A step (row, a, b, add) stores or adds factor * a * b. Each of `pairs` is summed over events, and an output
    (column, pair) adds factor * that sum to a column of the SumColumns.
    """

    def __init__(self, basis: Basis, terms: int, weighted: bool) -> None:
        self.rows = terms + 2 + weighted
        self._steps: list[_Step] = []
        self._row_of: dict[Monomial, int] = {(): 0}
        self._pair_of: dict[Monomial, int] = {}
        self._pairs: list[tuple[int, int]] = []

        wanted = self._column_polynomials(basis, terms, weighted)
        outputs = [
            (column, self._pair(monomial), float(factor))
            for column, polynomial in enumerate(wanted)
            for monomial, factor in polynomial.terms.items()
        ]

        self.steps = np.array([(step.row, step.a, step.b, step.adds) for step in self._steps], np.uint32).reshape(-1, 4)
        self.step_factors = np.array([step.factor for step in self._steps], float)
        padding = [(0, 0)] * (-len(self._pairs) % 4)  # the kernel takes four at a time
        self.pairs = np.array(self._pairs + padding, np.uint32)
        self.outputs = np.array([output[:2] for output in outputs], np.uint32)
        self.output_factors = np.array([output[2] for output in outputs])

    def _column_polynomials(self, basis: Basis, terms: int, weighted: bool) -> list[Polynomial]:
        """What one event adds to each column, in terms of the work rows."""
        log_y = [Polynomial.symbol(k) if 1 <= k <= terms else Polynomial() for k in range(basis.size)]
        total = Polynomial.symbol(terms + 1)
        weight = Polynomial.symbol(terms + 2) if weighted else Polynomial.of(1)
        z = basis.exp(np.array(log_y, object), self._keep)
        z[0] = 0
        powers = [z, z]
        for k in range(2, basis.order + 1):
            # Higher powers serve the unbiased estimator, which weighted events do not have.
            powers.append(z * 0 if weighted else basis.multiply(powers[-1], z, (k - 1, 1)))

        columns = columns_of(basis)
        vector = [weight * value for value in (Polynomial.of(1), *z[1:], total)]
        wanted = [Polynomial.of(1), weight, weight * total]
        wanted += [weight * powers[k][term] for k, term in zip(*columns.power_terms, strict=True)]
        wanted += [vector[i] * vector[j] for i, j in zip(*columns.product_terms, strict=True)]
        return wanted

    def _keep(self, polynomial: Polynomial) -> Polynomial:
        """Give a sum of several monomials a row of its own."""
        if len(polynomial.terms) <= 1:
            return polynomial
        factors = [(*self._halves(monomial), float(factor)) for monomial, factor in polynomial.terms.items()]
        self._steps += [_Step(self.rows, a, b, n > 0, factor) for n, (a, b, factor) in enumerate(factors)]
        self.rows += 1
        return Polynomial.symbol(self.rows - 1)

    def _halves(self, monomial: Monomial) -> tuple[int, int]:
        middle = len(monomial) // 2
        return self._row(monomial[:middle]), self._row(monomial[middle:])

    def _row(self, monomial: Monomial) -> int:
        if len(monomial) == 1:
            return monomial[0]
        if monomial not in self._row_of:
            a, b = self._halves(monomial)
            self._steps.append(_Step(self.rows, a, b, adds=False, factor=1.0))
            self._row_of[monomial] = self.rows
            self.rows += 1
        return self._row_of[monomial]

    def _pair(self, monomial: Monomial) -> int:
        if monomial not in self._pair_of:
            self._pair_of[monomial] = len(self._pairs)
            self._pairs.append(self._halves(monomial))
        return self._pair_of[monomial]


@functools.cache
def program_of(variables: int, order: int, terms: int, weighted: bool) -> Program:
    """The program for a series of this shape, whose log Y is zero beyond its first `terms` terms."""
    return Program(basis_of(variables, order), terms, weighted)
