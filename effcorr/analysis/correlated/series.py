"""Each event's Y under correlated losses: the coefficients, the cut of their sum, and two ways to the sum itself."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from effcorr.analysis.correlated import loss_kernels
from effcorr.arrays import Array
from effcorr.maths.series import MAX_ORDER, Basis

#: much beyond this, the terms leave the range of a double
LONGEST_CUT = 100
_ROUND_OFF = 2.0**-53
#: the largest round-off, in units of one event's statistical error: the error of a mean over 10^10 events
_HARMLESS = 1e-5


@dataclass(frozen=True)
class LossSeries:
    """The coefficients for some events. An event's cut follows from it alone, so no division of the work matters."""

    #: [line, k, r], for each distinct line h(N)
    b: Array
    #: for each event: its line, the last r that it needs, and whether its sum cannot be had
    lines: Array
    cuts: Array
    unconverged: Array
    imprecise: Array


def loss_series(slope: Array, at: Array, moments: Array, order: int, counts: Array, totals: Array) -> LossSeries:
    """For events with `counts` tracks, whose 1 / efficiency add up to `totals`.

    `moments` are <s^0> to <s^(order + LONGEST_CUT + 1)>, or NaN where not known.
    """
    if np.ptp(slope) == 0 and np.ptp(at) == 0:
        slope, at, lines = slope[:1], at[:1], np.zeros(len(counts), np.int64)
    else:
        pairs, lines = np.unique(slope + 1j * at, return_inverse=True)
        slope, at = pairs.real, pairs.imag
    length = min(int(counts.max()), LONGEST_CUT) + 2
    b = np.empty((len(slope), order + 1, length))
    loss_kernels.solve_coefficients(1 + slope, slope / at, moments, np.empty(order + length + 1), b)
    growth = np.maximum.accumulate(abs(b) / b[:, :, :1], axis=1)
    cuts, magnitudes = np.empty(len(counts), np.int64), np.empty(len(counts))
    loss_kernels.choose_cuts(counts, totals, lines, b, growth, _ROUND_OFF, cuts, magnitudes)
    unconverged = (cuts < 0) | ~np.isfinite(magnitudes)
    # The highest moment is about N^order, and its error for Poisson particles sqrt(order! N^order).
    round_off = _ROUND_OFF * magnitudes * np.sqrt(totals) ** order / math.sqrt(math.factorial(order))
    return LossSeries(b, lines, np.where(unconverged, 0, cuts), unconverged, ~unconverged & (round_off > _HARMLESS))


def factorial_moments(
    series: LossSeries, inverse: Array, copies: Array, starts: Array, powers: tuple[tuple[int, ...], ...]
) -> Array:
    """[event, i]: the estimate of the product over species s of binomial(N_s, powers[i][s]).

    starts[s, event] are places in `inverse` (1 / efficiency) and in `copies`, which is empty if all are 1.
    The powers must be sorted.
    """
    species, (_, orders, length) = len(starts), series.b.shape
    out = np.zeros((len(series.cuts), len(powers)))
    loss_kernels.factorial_moments(
        inverse,
        copies,
        np.ascontiguousarray(starts),
        series.cuts,
        series.lines,
        series.b,
        _binomials(),
        _power_table(powers),
        np.empty((species, orders + length)),
        np.empty((species, length)),
        np.empty((2, species), np.int64),
        out,
    )
    return out


@functools.cache
def _binomials() -> Array:
    return np.array([[math.comb(a + r, a) for r in range(LONGEST_CUT + 2)] for a in range(MAX_ORDER + 1)], float)


@functools.cache
def _power_table(powers: tuple[tuple[int, ...], ...]) -> Array:
    table = np.array(powers, np.int64)
    first_changed = np.append(0, (table[1:] != table[:-1]).argmax(axis=1))
    return np.column_stack([table, first_changed, table.sum(axis=1)])


def product_of_tracks(series: LossSeries, basis: Basis, inverse: Array, gains: Array, starts: Array) -> Array:
    """[term, event]: Y - 1 and then Ntot, from gains[track, term] with the same last column."""
    out = np.empty((len(series.cuts), basis.size + 1))
    room = np.empty((basis.order + 1, basis.size + 1, series.b.shape[2]))
    gains = np.ascontiguousarray(gains)
    loss_kernels.multiply_tracks(
        inverse, gains, starts, series.cuts, series.lines, series.b, _products(basis), room, out
    )
    return out.T


@functools.cache
def _products(basis: Basis) -> Array:
    of_series = [(i, j, k, basis.degrees[j]) for k, pairs in enumerate(basis.pairs) for i, j in pairs if i]
    of_total = (basis.size, 0, basis.size, 0)
    return np.array([*of_series, of_total], np.int64)
