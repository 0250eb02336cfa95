"""The correction written out, by running the series arithmetic on symbols."""

import math
from fractions import Fraction

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.polynomial import Monomial, Polynomial
from effcorr.maths.response import xi_polynomials
from effcorr.maths.series import basis_of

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


def q_name(indices: Indices) -> str:
    """The name of a q in expressions and files.

    >>> q_name(((2, 1, 1), (2, 2)))
    'q211_22'
    """
    return "q" + "_".join("".join(map(str, part)) for part in indices if part)


def q_coefficient(indices: Indices, weight: Array, inverse_efficiency: Array) -> Array:
    """The paper's c_(s...|t...) for each track. It takes 1/eps, which is 0 for a track that is surely no primary."""
    u = inverse_efficiency
    power = sum(indices[0])
    result = weight**power
    for r in (*indices[0], *indices[1]):  # xi_r(eps) / eps, times u^(r - 1) so that it is a polynomial in u
        result = result * np.polyval(xi_in_p(r)[1:], u)
        power -= r - 1
    return result * u**power


def xi_in_p(r: int) -> list[int]:
    """The coefficients of p^0 ... p^r in xi_r(p).

    >>> xi_in_p(3)
    [0, 1, -3, 2]
    """
    row = xi_polynomials(r)[r].tolist()
    return [sum(c * math.comb(k, j) * (-1) ** abs(k - j) for k, c in enumerate(row)) for j in range(r + 1)]


def cumulant_terms(order: int) -> list[dict[Monomial, Fraction]]:
    """For each C_r, the factor of each joint cumulant of the w; (1, 1, 2) stands for that of w_1, w_1 and w_2.

    log <exp(W)> is the sum of the cumulants of W over factorials, so the factors are those of exp(W) itself.
    """
    terms = [Polynomial(), *(Polynomial.symbol(r) / math.factorial(r) for r in range(1, order + 1))]
    series = basis_of(1, order).exp(np.array(terms, object))
    return [dict(sorted((series[r] * math.factorial(r)).terms.items())) for r in range(1, order + 1)]
