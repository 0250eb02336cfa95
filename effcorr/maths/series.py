"""Truncated power series in one or several variables.

A series is an array whose first axis runs over the terms of a Basis; further axes are independent series.
Coefficients are ordinary ones (of t^r, not of t^r / r!).
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from effcorr.arrays import Array

MAX_ORDER = 10


class Basis:
    """The terms t_1^e_1 ... t_d^e_d up to a total order, by rising degree. Term 0 is 1, and term v is t_v."""

    def __init__(self, variables: int, order: int) -> None:
        self.variables, self.order = variables, order
        candidates = itertools.product(range(order, -1, -1), repeat=variables)
        self.exponents = sorted((exponent for exponent in candidates if sum(exponent) <= order), key=sum)
        self.index = {exponent: term for term, exponent in enumerate(self.exponents)}
        self.size = len(self.exponents)
        self.degrees = [sum(exponent) for exponent in self.exponents]
        #: e_1! ... e_d!, which turns a coefficient of a generating function into a moment or cumulant
        self.factorials = np.array([math.prod(map(math.factorial, e)) for e in self.exponents], float)
        #: for each term, the pairs of terms whose product it is
        self.pairs: list[list[tuple[int, int]]] = [[] for _ in self.exponents]
        for (i, a), (j, b) in itertools.product(enumerate(self.exponents), repeat=2):
            if sum(a) + sum(b) <= order:
                exponent = tuple(x + y for x, y in zip(a, b, strict=True))
                self.pairs[self.index[exponent]].append((i, j))

    def multiply(self, a: Array, b: Array, lowest: tuple[int, int] = (0, 0)) -> Array:
        """Return the product a b. To save work, `lowest` gives the degrees below which a and b are known to vanish."""
        shape = np.broadcast_shapes(a.shape[1:], b.shape[1:])
        product = np.zeros((self.size, *shape), np.result_type(a, b))
        self.add_product(product, a, b, lowest)
        return product

    def add_product(self, total: Array, a: Array, b: Array, lowest: tuple[int, int]) -> None:
        """Add the product a b to `total` in place."""
        for k, pairs in enumerate(self.pairs):
            for i, j in pairs:
                if self.degrees[i] >= lowest[0] and self.degrees[j] >= lowest[1]:
                    total[k] += a[i] * b[j]

    def exp(self, series: Array) -> Array:
        """Return E = exp(S) for a series S without constant term.

        E' = S' E gives the recursion n E_n = sum_i i S_i E_(n-i), which turns cumulants into moments.
        """
        result = np.zeros_like(series)
        result[0] = 1
        for k in range(1, self.size):
            from_lower = sum(self.degrees[i] * series[i] * result[j] for i, j in self.pairs[k] if i and j)
            result[k] = series[k] + from_lower / self.degrees[k]
        return result

    def log(self, series: Array) -> Array:
        """Return S = log(E), by the recursion of `exp` solved for S_n. E[0] counts as 1, whatever it holds."""
        result = np.zeros_like(series)
        for k in range(1, self.size):
            from_lower = sum(self.degrees[i] * result[i] * series[j] for i, j in self.pairs[k] if i and j)
            result[k] = series[k] - from_lower / self.degrees[k]
        return result

    def compose(self, outer: Array, inner: Array) -> Array:
        """Return sum_r outer[r] inner(t)^r. `outer` has one variable, and neither series has a constant term."""
        power, result = inner, inner * outer[1]
        for r in range(2, self.order + 1):
            power = self.multiply(power, inner, (r - 1, 1))
            result = result + power * outer[r]
        return result

    def exp_linear(self, slopes: Sequence[Any] | Array) -> Array:
        """Return exp(slopes . t) as [term, ...]. `slopes` has one number or array [...] for each variable."""
        slopes = [np.asarray(slope, float) for slope in slopes]
        result = np.ones((self.size, *np.broadcast_shapes(*(slope.shape for slope in slopes))))
        for k, exponent in enumerate(self.exponents[1:], 1):
            v = next(v for v, power in enumerate(exponent) if power)
            lower = self.index[(*exponent[:v], exponent[v] - 1, *exponent[v + 1 :])]  # this term over t_v
            result[k] = result[lower] * slopes[v] / exponent[v]
        return result

    def multiplier(self, series: Array) -> Array:
        """Return the matrices M[..., k, j] for which M @ b is the product of `series` and a series b."""
        k, i, j = np.array([(k, i, j) for k, pairs in enumerate(self.pairs) for i, j in pairs]).T
        matrix = np.zeros((*series.shape[1:], self.size, self.size))
        matrix[..., k, j] = np.moveaxis(series[i], 0, -1)
        return matrix


@functools.cache
def basis_of(variables: int, order: int) -> Basis:
    """Return the one Basis of this shape, so that caches can be keyed by it."""
    return Basis(variables, order)


def revert(series: Array) -> Array:
    """Return the inverse function of a one-variable series without constant term, in the same shape.

    >>> revert(np.array([0, 1, 1 / 2, 1 / 6])).round(4).tolist()  # exp(t) - 1 gives log(1 + t)
    [0.0, 1.0, -0.5, 0.3333]
    """
    basis = basis_of(1, len(series) - 1)
    inverse = np.zeros_like(series)
    inverse[1] = 1 / series[1]
    power, composed = series, inverse[1] * series
    for r in range(2, len(series)):
        power = basis.multiply(power, series, (r - 1, 1))
        inverse[r] = -composed[r] / power[r]  # so that inverse(series(t)) has no term t^r
        composed = composed + inverse[r] * power
    return inverse
