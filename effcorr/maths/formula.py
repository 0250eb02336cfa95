"""The correction written out as in the paper, by running the series arithmetic on exact polynomials."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.response import xi_polynomials
from effcorr.maths.series import basis_of

Monomial = tuple[int, ...]
Indices = tuple[tuple[int, ...], tuple[int, ...]]

#: the q_(s...|t...) of the paper's four main equations
PAPER_Q: tuple[Indices, ...] = (
    ((1,), ()),
    ((2,), ()),
    ((3,), ()),
    ((4,), ()),
    ((1, 1), (2,)),
    ((2, 1), (2,)),
    ((3, 1), (2,)),
    ((2, 2), (2,)),
    ((2, 1, 1), (3,)),
    ((2, 1, 1), (2, 2)),
)


class Polynomial:
    """A sum of monomials. A monomial lists its symbols' numbers in order, so x0^2 x3 is (0, 0, 3).

    >>> ((Polynomial.symbol(0) + 1) * Polynomial.symbol(0) / 2).terms
    {(0, 0): Fraction(1, 2), (0,): Fraction(1, 2)}
    """

    def __init__(self, terms: dict[Monomial, Fraction] | None = None) -> None:
        self.terms = {monomial: factor for monomial, factor in (terms or {}).items() if factor}

    @staticmethod
    def symbol(number: int) -> Polynomial:
        """Return the polynomial x_number."""
        return Polynomial({(number,): Fraction(1)})

    @staticmethod
    def of(value: Polynomial | int | Fraction) -> Polynomial:
        """Return a number as a constant polynomial, and a polynomial as it is."""
        return value if isinstance(value, Polynomial) else Polynomial({(): Fraction(value)})

    def __add__(self, other: Polynomial | int) -> Polynomial:
        terms = dict(self.terms)
        for monomial, factor in Polynomial.of(other).terms.items():
            terms[monomial] = terms.get(monomial, 0) + factor
        return Polynomial(terms)

    def __sub__(self, other: Polynomial | int) -> Polynomial:
        return self + other * -1

    def __mul__(self, other: Polynomial | int | Fraction) -> Polynomial:
        terms: dict[Monomial, Fraction] = {}
        for right, b in Polynomial.of(other).terms.items():
            for left, a in self.terms.items():
                monomial = tuple(sorted(left + right))
                terms[monomial] = terms.get(monomial, 0) + a * b
        return Polynomial(terms)

    def __truediv__(self, divisor: int) -> Polynomial:
        return self * Fraction(1, divisor)

    __radd__ = __add__
    __rmul__ = __mul__


def q_name(indices: Indices) -> str:
    """Return the name that a q has in expressions and files.

    >>> q_name(((2, 1, 1), (2, 2)))
    'q211_22'
    """
    return "q" + "_".join("".join(map(str, part)) for part in indices if part)


def q_coefficient(indices: Indices, weight: Array, inverse_efficiency: Array) -> Array:
    """Return the paper's c_(s...|t...) for each track. It takes 1/eps, which is 0 for a track that is no primary."""
    u = inverse_efficiency
    power = sum(indices[0])
    result = weight**power
    for r in (*indices[0], *indices[1]):  # xi_r(eps) / eps, times u^(r - 1) so that it is a polynomial in u
        result = result * np.polyval(xi_in_p(r)[1:], u)
        power -= r - 1
    return result * u**power


def xi_in_p(r: int) -> list[int]:
    """Return the coefficients of p^0 ... p^r in xi_r(p).

    >>> xi_in_p(3)
    [0, 1, -3, 2]
    """
    row = xi_polynomials(r)[r].tolist()  # in powers of p - 1, which the binomial theorem expands
    return [sum(c * math.comb(k, j) * (-1) ** abs(k - j) for k, c in enumerate(row)) for j in range(r + 1)]


def cumulant_terms(order: int) -> list[dict[Monomial, Fraction]]:
    """Return for each C_r the factor of each joint cumulant of the w; (1, 1, 2) stands for that of w_1, w_1 and w_2.

    log <exp(W)> is the sum of the cumulants of W over factorials, so the factors are those of exp(W) itself.
    """
    terms = [Polynomial(), *(Polynomial.symbol(r) / math.factorial(r) for r in range(1, order + 1))]
    series = basis_of(1, order).exp(np.array(terms, object))
    return [dict(sorted((series[r] * math.factorial(r)).terms.items())) for r in range(1, order + 1)]
