"""What one seen track adds to log Y, for each model of the detector.

Y(t) is the per-event series whose mean estimates <exp(Q t)>. A true particle contributes the factor 1 + gain to
exp(Q t), where gain = exp(a t) - 1. All functions work on arrays of tracks.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.series import Basis, basis_of


@functools.cache
def xi_polynomials(order: int) -> Array:
    """Return the whole numbers c[r, k] with xi_r(1 + v) = sum_k c[r, k] v^k.

    At p = 1/eps, v = 1/eps - 1 is the number of particles lost for each one seen. The terms of a row share one sign,
    so nothing cancels, and at eps = 1 every xi_r above the first is exactly zero.
    """
    table = np.zeros((order + 1, order + 1), np.int64)
    table[1, :2] = 1
    for r in range(1, order):  # xi_{r+1} = p (1 - p) xi_r' = -(v + v^2) xi_r'
        for k in range(1, r + 1):
            table[r + 1, k : k + 2] -= k * table[r, k]
    return table


def xi(order: int, p: Any) -> Array:
    """Return the cumulants xi_1 ... xi_order of a Bernoulli variable with probability p[...], as [order, ...].

    >>> xi(3, 0.25).tolist()  # p, p (1 - p), p (1 - p) (1 - 2 p)
    [0.25, 0.1875, 0.09375]
    """
    powers = np.stack([(np.asarray(p, float) - 1) ** k for k in range(order + 1)])
    return np.tensordot(xi_polynomials(order)[1:], powers, 1)


def gain(basis: Basis, weights: Sequence[Any], visible: Sequence[float]) -> Array:
    """Return exp(a . t) - 1 of each particle as [term, ...], where `weights` has a[...] for each variable.

    An observable with a `visible` fraction f counts a wider population, of which this particle is a random share f, as
    protons are of nucleons. The part of the gain that the observable adds is then divided by f.
    """
    total: Any = 0.0
    previous: Any = basis.exp_linear([np.zeros_like(weight, float) for weight in weights])
    for fraction in sorted(set(visible)):
        level = basis.exp_linear([weight * (f <= fraction) for weight, f in zip(weights, visible, strict=True)])
        total = total + (level - previous) / fraction
        previous = level
    return total


def splitting_cgf(order: int, efficiency: Array, split: Array) -> Array:
    """Return the cumulant generating function k(t) of a particle's 0, 1 or 2 tracks, as [term, track]."""
    basis = basis_of(1, order)
    one, two = (gain(basis, [np.full(1, tracks)], [1.0]) for tracks in (1.0, 2.0))
    return basis.log(efficiency * ((1 - split) * one + split * two))


def cgf_of_cumulants(cumulants: Sequence[Any] | Array) -> Array:
    """Return the series sum_r C_r t^r / r! as [term, ...], from the cumulants C_1, C_2, ..."""
    terms = [np.asarray(value, float) / math.factorial(r) for r, value in enumerate(cumulants, 1)]
    return np.stack(np.broadcast_arrays(0.0, *terms))


def thin_cumulants(cumulants: Sequence[float] | Array, probability: float) -> Array:
    """Return the cumulants that are left when each particle is kept with `probability`. Its reciprocal undoes that."""
    basis = basis_of(1, len(cumulants))
    kept = basis.compose(cgf_of_cumulants(cumulants), cgf_of_cumulants(xi(basis.order, probability)))
    return (kept * basis.factorials)[1:]
