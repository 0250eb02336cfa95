"""Truncated power series in one or several variables.

A series is an array whose first axis runs over the terms of a Basis; further axes are independent series.
Coefficients are ordinary ones (of t^r, not of t^r / r!), and may be floats, fractions or polynomials.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from effcorr.arrays import Array

MAX_ORDER = 10


class Basis:
    """The terms t_1^e_1 ... t_d^e_d up to a total order, by rising degree. Term 0 is 1, and term v is t_v."""

    def __init__(self, variables: int, order: int) -> None:
        self.variables, self.order = variables, order
        every = itertools.product(range(order, -1, -1), repeat=variables)
        self.exponents = sorted((e for e in every if sum(e) <= order), key=sum)
        self.index = {e: i for i, e in enumerate(self.exponents)}
        self.size = len(self.exponents)
        self.degrees = [sum(e) for e in self.exponents]
        self.factorials = np.array([math.prod(map(math.factorial, e)) for e in self.exponents], float)
        #: for each term, the pairs of terms whose product it is
        self.pairs: list[list[tuple[int, int]]] = [[] for _ in self.exponents]
        for (i, a), (j, b) in itertools.product(enumerate(self.exponents), repeat=2):
            if sum(a) + sum(b) <= order:
                self.pairs[self.index[tuple(x + y for x, y in zip(a, b, strict=True))]].append((i, j))
        self._products = np.array([(k, i, j) for k, pairs in enumerate(self.pairs) for i, j in pairs]).T

    def multiply(self, a: Array, b: Array, lowest: tuple[int, int] = (0, 0)) -> Array:
        """The product. `lowest` gives degrees below which a and b are known to vanish."""
        shape = np.broadcast_shapes(a.shape[1:], b.shape[1:])
        a, b = (x.reshape(self.size, *[1] * (len(shape) + 1 - x.ndim), *x.shape[1:]) for x in (a, b))
        product = np.zeros((self.size, *shape), np.result_type(a, b))
        self.add_product(product, a, b, lowest)
        return product

    def add_product(self, total: Array, a: Array, b: Array, lowest: tuple[int, int]) -> None:
        """The same, added in place. All three have the same number of axes."""
        for i, of_b, of_product in _runs(self, lowest):
            total[of_product] += a[i : i + 1] * b[of_b]

    def exp(self, series: Array, keep: Callable[[Any], Any] = lambda coefficient: coefficient) -> Array:
        """exp of a series without constant term. Each finished coefficient passes through `keep`."""
        result = np.zeros_like(series)
        result[0] = 1
        for k in range(1, self.size):
            known = sum(self.degrees[i] * series[i] * result[j] for i, j in self.pairs[k] if i and j)
            coefficient = series[k]
            if self.degrees[k] > 1:
                coefficient = coefficient + known / self.degrees[k]
            result[k] = keep(coefficient)
        return result

    def log(self, series: Array) -> Array:
        """log of a series whose constant term is taken to be 1."""
        result = np.zeros_like(series)
        for k in range(1, self.size):
            known = sum(self.degrees[i] * result[i] * series[j] for i, j in self.pairs[k] if i and j)
            if self.degrees[k] > 1:
                result[k] = series[k] - known / self.degrees[k]
            else:
                result[k] = series[k]
        return result

    def compose(self, outer: Array, inner: Array) -> Array:
        """outer(inner(t)) for a one-variable `outer`, both without constant term."""
        power, result = inner, inner * outer[1]
        for r in range(2, self.order + 1):
            power = self.multiply(power, inner, (r - 1, 1))
            result = result + power * outer[r]
        return result

    def exp_linear(self, slopes: Sequence[Any] | Array) -> Array:
        """exp(slopes . t), with one number or array for each variable."""
        slopes = [np.asarray(slope, float) for slope in slopes]
        result = np.ones((self.size, *np.broadcast_shapes(*(slope.shape for slope in slopes))))
        for k, (lower, v, power) in enumerate(self._ways_up, 1):
            result[k] = result[lower] * slopes[v] / power
        return result

    @functools.cached_property
    def _ways_up(self) -> list[tuple[int, int, int]]:
        """For each term but 1: a lower term, the variable that leads from there, and its power in this term."""
        ways = []
        for exponent in self.exponents[1:]:
            v = next(v for v, power in enumerate(exponent) if power)
            ways.append((self.index[(*exponent[:v], exponent[v] - 1, *exponent[v + 1 :])], v, exponent[v]))
        return ways

    def multiplier(self, series: Array) -> Array:
        """Matrices [..., k, j] that multiply a coefficient vector by `series`."""
        k, i, j = self._products
        matrix = np.zeros((*series.shape[1:], self.size, self.size))
        matrix[..., k, j] = np.moveaxis(series[i], 0, -1)
        return matrix


@functools.cache
def _runs(basis: Basis, lowest: tuple[int, int]) -> list[tuple[int, slice, slice]]:
    """The pairs of a product, as a term i times neighbouring terms that give neighbouring terms."""
    wanted = sorted(
        (i, j, k)
        for k, pairs in enumerate(basis.pairs)
        for i, j in pairs
        if basis.degrees[i] >= lowest[0] and basis.degrees[j] >= lowest[1]
    )
    runs = []
    for (i, distance), run in itertools.groupby(wanted, lambda term: (term[0], term[2] - term[1])):
        places = [j for _, j, _ in run]
        first, after = places[0], places[-1] + 1
        runs.append((i, slice(first, after), slice(first + distance, after + distance)))
    return runs


@functools.cache
def basis_of(variables: int, order: int) -> Basis:
    """The one Basis of this shape, so that caches can be keyed by it."""
    return Basis(variables, order)


def revert(series: Array) -> Array:
    """The inverse function of a one-variable series without constant term.

    >>> revert(np.array([0, 1, 1 / 2, 1 / 6])).round(4).tolist()  # exp(t) - 1 gives log(1 + t)
    [0.0, 1.0, -0.5, 0.3333]
    """
    basis = basis_of(1, len(series) - 1)
    inverse = np.zeros_like(series)
    inverse[1] = 1 / series[1]
    power, reached = series, inverse[1] * series
    for r in range(2, len(series)):
        power = basis.multiply(power, series, (r - 1, 1))
        inverse[r] = -reached[r] / power[r]
        reached = reached + inverse[r] * power
    return inverse
