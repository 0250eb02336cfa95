"""The baseline of exact baryon conservation (arXiv:2007.02463).

Full phase space holds n antibaryons and n + B baryons, with a probability proportional to y^n / (n! (n + B)!), where
y = z^2. Each is accepted on its own, so the accepted net number has the cumulant series

    K(t) = B log u + K_n(log u + log v),    u = 1 + p (exp(t) - 1),    v = 1 + pbar (exp(-t) - 1).

The cumulants of n are of the size of n, but are differences of its powers. So they are found with many digits.
"""

import decimal
import itertools
import math
from decimal import Decimal

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.series import basis_of

#: the work grows with the root of the number of antibaryons
MAX_BARYONS = 1e7

_SPARE_DIGITS = 30
_NEWTON_TOLERANCE = Decimal("1e-20")


def canonical_cumulants(
    baryons: float, antibaryons: float, accept_baryon: float, accept_antibaryon: float, order: int
) -> Array:
    """Return C1 to C`order` of the accepted net baryon number, from the full phase space's means and the acceptances.

    >>> canonical_cumulants(8, 0, 0.5, 0, 4).round(9).tolist()  # a binomial distribution
    [4.0, 2.0, 0.0, -1.0]
    """
    if not 0 <= antibaryons <= baryons <= MAX_BARYONS:
        raise ValueError(f"expected 0 <= antibaryons <= baryons <= {MAX_BARYONS:g}")
    if not (0 <= accept_baryon <= 1 and 0 <= accept_antibaryon <= 1):
        raise ValueError("an acceptance must be from 0 to 1")
    basis = basis_of(1, order)
    log_u = basis.log(accept_baryon * basis.exp_linear([1]))
    log_v = basis.log(accept_antibaryon * basis.exp_linear([-1]))
    net = baryons - antibaryons
    of_pairs = np.array([0, *_pair_cumulants(net, antibaryons, order)]) / basis.factorials
    series = net * log_u + basis.compose(of_pairs, log_u + log_v)
    return (series * basis.factorials)[1:] + 0.0


def _pair_cumulants(net_baryons: float, mean: float, order: int) -> list[float]:
    """Return the cumulants of n. They follow from <n (n + B)> = y, as each is the last one's derivative by log y."""
    if mean == 0:
        return [0.0] * order
    digits = _SPARE_DIGITS + math.ceil((order + 1) * math.log10(net_baryons + 2 * mean + 2))
    with decimal.localcontext(decimal.Context(prec=digits)):
        net = Decimal(net_baryons)
        y = _pair_weight(net, Decimal(mean), digits)
        cumulants = [_mean_pairs(net, y, digits)]
        for k in range(order - 1):
            square = sum(math.comb(k, j) * cumulants[j] * cumulants[k - j] for j in range(k + 1))
            cumulants.append(y - square - net * cumulants[k])
    return [float(cumulant) for cumulant in cumulants]


def _pair_weight(net: Decimal, wanted: Decimal, digits: int) -> Decimal:
    """Return the y for which n has the `wanted` mean, by Newton's method in log y."""
    y = wanted * (wanted + net + 1)  # exact for a Poisson n, and otherwise a little high
    while True:
        mean = _mean_pairs(net, y, digits)
        variance = y - mean * (mean + net)
        step = (wanted - mean) / variance
        y *= step.exp()
        if abs(step) < _NEWTON_TOLERANCE:
            return y


def _mean_pairs(net: Decimal, y: Decimal, digits: int) -> Decimal:
    """Return <n> = z I_(B+1)(2z) / I_B(2z), from the continued fraction y / (B + 1 + y / (B + 2 + ...))."""
    tolerance = Decimal(10) ** (3 - digits)
    denominator = upper = net + 1
    lower = Decimal(0)
    for k in itertools.count(2):  # Lentz's method
        upper = net + k + y / upper
        lower = 1 / (net + k + y * lower)
        denominator *= upper * lower
        if abs(upper * lower - 1) < tolerance:
            break
    return y / denominator
