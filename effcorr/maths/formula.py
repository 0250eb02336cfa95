"""The correction written out: the paper's q, and each cumulant in terms of the sums w over an event's tracks."""

import math
from collections import Counter

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.response import xi_polynomials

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


def cumulant_terms(order: int) -> list[dict[tuple[int, ...], int]]:
    """Return for each C_r the factor of each joint cumulant of the w; (1, 1, 2) stands for that of w_1, w_1 and w_2.

    log <exp(W)> is the sum of the cumulants of W = sum_r w_r t^r / r! over factorials, so the factors are those of the
    terms B_r t^r / r! of exp(W) itself. These are the Bell polynomials, B_r = sum_k binomial(r-1, k-1) w_k B_(r-k).

    >>> cumulant_terms(3)[-1]
    {(1, 1, 1): 1, (1, 2): 3, (3,): 1}
    """
    bell: list[dict[tuple[int, ...], int]] = [{(): 1}]
    for r in range(1, order + 1):
        terms: Counter[tuple[int, ...]] = Counter()
        for k in range(1, r + 1):
            for orders, factor in bell[r - k].items():
                terms[tuple(sorted((k, *orders)))] += math.comb(r - 1, k - 1) * factor
        bell.append(dict(sorted(terms.items())))
    return bell[1:]
