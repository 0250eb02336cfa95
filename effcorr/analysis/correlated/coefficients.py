"""The coefficients b[k, r], and how many of them each event needs. They solve, for every N >= k,

    sum over r of  b[k, r] binomial(N - k, r) h(N)^(k+r) <s^(k+r)>  =  1.

A sum over r that ends too early is worse than no correction. So an event's last r is where its terms fall below
round-off. That follows from the event alone, so chunks, shards and workers do not change it.
"""

import math
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.jit import kernel

#: much beyond this, the terms leave the range of a double
HIGHEST_R = 100
_ROUND_OFF = 2.0**-53
#: the largest round-off, in units of one event's statistical error: the error of a mean over 10^10 events
_HARMLESS = 1e-5


@dataclass(frozen=True)
class LossSeries:
    """The coefficients for some events. All arrays but `b` have one value for each event."""

    #: [line, k, r], for each distinct straight line h(N)
    b: Array
    lines: Array
    #: the last r that the event needs
    last_r: Array
    #: whether its sum needs more terms than there are, and whether it loses too much to round-off
    unconverged: Array
    imprecise: Array


def loss_series(slope: Array, at: Array, moments: Array, order: int, counts: Array, totals: Array) -> LossSeries:
    """Return the coefficients for events with this `slope` and `at`, and `counts` tracks whose p add up to `totals`.

    `moments` are <s^0> to <s^(order + HIGHEST_R + 1)>, or NaN where they are not known.
    """
    if np.ptp(slope) == 0 and np.ptp(at) == 0:
        slope, at, lines = slope[:1], at[:1], np.zeros(len(counts), np.int64)
    else:
        pairs, lines = np.unique(slope + 1j * at, return_inverse=True)
        slope, at = pairs.real, pairs.imag
    length = min(int(counts.max()), HIGHEST_R) + 2
    b = np.empty((len(slope), order + 1, length))
    _solve(1 + slope, slope / at, moments, np.empty(order + length + 1), b)

    growth = np.maximum.accumulate(abs(b) / b[:, :, :1], axis=1)
    last_r, magnitudes = np.empty(len(counts), np.int64), np.empty(len(counts))
    _find_last_r(counts, totals, lines, b, growth, last_r, magnitudes)
    unconverged = (last_r < 0) | ~np.isfinite(magnitudes)
    # The highest moment is about N^order, and its error for Poisson particles sqrt(order! N^order).
    round_off = _ROUND_OFF * magnitudes * np.sqrt(totals) ** order / math.sqrt(math.factorial(order))
    imprecise = ~unconverged & (round_off > _HARMLESS)
    return LossSeries(b, lines, np.where(unconverged, 0, last_r), unconverged, imprecise)


@kernel()
def _solve(intercepts: Array, drops: Array, moments: Array, polynomial: Array, b: Array) -> None:
    """Fill b[line, k, r] for the lines h(N) = intercept - drop N. `polynomial` is work space.

    Putting N = k, k + 1, ... into the equation gives one b after another, but loses all digits. Instead, what the first
    r terms leave over is kept as a polynomial in u = 1 / h(N), which starts as u^k. Its value at N = k + r gives the
    next b, and dividing out that root (Horner's scheme) gives the next polynomial. Nothing cancels in that.
    """
    for line in range(len(drops)):
        for k in range(b.shape[1]):
            polynomial[:] = 0.0
            polynomial[k] = 1.0
            for r in range(b.shape[2]):
                degree = k + r
                root = 1.0 / (intercepts[line] - drops[line] * degree)
                factor = drops[line] * root * (r + 1)
                value = 0.0
                for step in range(degree):
                    value = value * root + polynomial[degree - step]
                    polynomial[degree - step + 1] = factor * value
                value = value * root + polynomial[0]
                polynomial[0] = polynomial[1] = 0.0
                b[line, k, r] = 0.0 if value == 0 else value / moments[degree]  # an unknown moment is NaN


@kernel()
def _find_last_r(
    counts: Array, totals: Array, lines: Array, b: Array, growth: Array, last_r: Array, magnitudes: Array
) -> None:
    """Fill in each event's last r that matters, or -1 if `b` ends before it, and the summed size of its terms.

    Sizes are relative to the term r = 0, and growth[line, k, r] bounds the b in that way. By Maclaurin's inequality,
    the e are at most those of as many tracks that all have the event's mean p.
    """
    order, length = growth.shape[1] - 1, growth.shape[2]
    for event in range(len(counts)):
        count, line = counts[event], lines[event]
        mean_p = totals[event] / max(count, 1)
        last, largest_e, magnitude, first_order = 0, 1.0, 1.0, 1.0
        for r in range(1, count):
            if r == length:
                last = -1
                break
            largest_e *= mean_p * (count - r + 1) / r  # binomial(count, r) mean_p^r
            size = largest_e * growth[line, min(order, count - r), r]
            if size < _ROUND_OFF:
                break
            last = r
            magnitude += size
            first_order += largest_e * (1 - r / count) * b[line, 1, r] / b[line, 1, 0]
        last_r[event] = last
        # log Y holds powers of the first order, which cancel again in the sums. ** would need the maths library.
        power = 1.0
        for _ in range(order):
            power *= abs(first_order)
        magnitudes[event] = magnitude + power
