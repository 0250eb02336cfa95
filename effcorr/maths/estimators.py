"""Cumulants and their covariance, from sums over the events of each bin.

Each event has a series Y(t) whose mean estimates <exp(Q t)> of the true particles (docs/method.md). Therefore

    sum_r C_r t^r / r! = log <Y> = log(1 + <Z>),    with Z = Y - 1.

The sample estimator puts the mean over events in for <Z>, and its bias falls as 1 / events. The unbiased one is here.

Series are [term, ...]. `power_sums` is [k, term, ...], and holds the sum of Z^k over events.
"""

import math

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.quantities import stirling_first
from effcorr.maths.series import Basis


def unbiased_series(basis: Basis, power_sums: Array, events: Array) -> Array:
    """Return the estimate of log <Y> that is exactly unbiased. Terms of a degree above the number of events are NaN.

    log(1 + <Z>) = sum_k (-1)^(k-1) <Z>^k / k, and the mean product of Z over k different events estimates <Z>^k.
    """
    return _of_log_power(basis, _mean_products(basis, power_sums, events), events, 1)


def unbiased_composition(basis: Basis, outer: Array, shift: Array, power_sums: Array, events: Array) -> Array:
    """Return the unbiased estimate of outer(shift + log <Y>). `outer` has one variable, and `shift` is in the basis."""
    products = _mean_products(basis, power_sums, events)
    powers = np.array([_of_log_power(basis, products, events, power) for power in range(basis.order + 1)])
    powers = powers_of_sum(basis, powers, shift)
    return np.sum([outer[r] * powers[r] for r in range(1, basis.order + 1)], axis=0)


def powers_of_sum(basis: Basis, powers: Array, step: Array) -> Array:
    """Return the sums [k, term, ...] of (Z + step)^k, from those of Z^k. Neither series has a constant term."""
    powers = powers.copy()
    for i in range(1, len(powers)):  # pass i trades one more Z for Z + step, as in Pascal's triangle
        for k in range(len(powers) - 1, i - 1, -1):
            powers[k] += basis.multiply(step, powers[k - 1], (1, k - 1))
    return powers


def _mean_products(basis: Basis, power_sums: Array, events: Array) -> list[Array]:
    """Return for k = 0, 1, ... the mean product of Z over k different events, without the zero terms below degree k.

    That is e_k / binomial(events, k). The elementary symmetric polynomials e_k follow from the power sums P_i by
    Newton's identities: with E_k = (-1)^k e_k, they are -k E_k = P_k + sum_(0<i<k) E_(k-i) P_i.
    """
    symmetric = [power_sums[0], -power_sums[1]]  # E_k
    products = [power_sums[0] / events, power_sums[1, 1:] / events]
    choices = -events  # (-1)^k binomial(events, k)
    for k in range(2, basis.order + 1):
        high = slice(basis.degrees.index(k), None)
        newton = np.empty_like(power_sums[k])
        newton[high] = power_sums[k, high]
        for i in range(k - 1, 0, -1):
            basis.add_product(newton, symmetric[k - i], power_sums[i], (k - i, i))
        newton[high] /= -k
        symmetric.append(newton)
        choices = choices * np.maximum(events - k + 1, 1) / -k
        products.append(newton[high] / choices)
    return products


def _of_log_power(basis: Basis, products: list[Array], events: Array, power: int) -> Array:
    """Return the unbiased estimate of log(1 + <Z>)^p = p! sum_k s(k, p) <Z>^k / k!, with the Stirling numbers s."""
    result = np.zeros_like(products[0])
    for k in range(power, basis.order + 1):
        factor = stirling_first(k, power) * math.factorial(power) / math.factorial(k)
        result[basis.degrees.index(k) :] += factor * products[k]
    if np.min(events, initial=basis.order) < basis.order:
        result[np.greater.outer(basis.degrees, events)] = np.nan
    return result


def delta_covariance(basis: Basis, means: Array, products: Array, weight: Array) -> Array:
    """Return the covariance [bin, i, j] of the cumulant series' terms 1, 2, ..., followed by the mean of Ntot.

    With v = (1, Z_1, Z_2, ..., Ntot) and event weights g, `means` [bin, i] is sum g v / sum g,
    `products` [bin, i, j] is sum g^2 v_i v_j, and `weight` is sum g.
    """
    size = basis.size
    centre = np.tile(np.eye(size + 1), (len(means), 1, 1))
    centre[:, :, 0] -= means  # centre @ v = v - mean v
    # One event moves the cumulant series by (Y - mean Y) / mean Y.
    influence = np.zeros_like(centre)
    over_mean_y = basis.exp(-basis.log(means[:, :size].T))
    influence[:, :size, :size] = basis.multiplier(over_mean_y)
    influence[:, size, size] = 1
    jacobian = (influence @ centre)[:, 1:] / weight[:, None, None]
    return jacobian @ products @ jacobian.transpose(0, 2, 1)


def shift_power_sums(basis: Basis, power_sums: Array, step: Array) -> Array:
    """Return the sums [bin, ..., k, term] of Z^k after Y is multiplied by exp(-step . t), with step[bin, variable]."""
    factor = basis.exp_linear(-step.T)
    shifted = power_sums.T.copy()  # [term, k, ..., bin], which makes the innermost loops long
    # The new Z is Z + (factor - 1) (Z + 1). Pass i trades one more old Z for a new one, as in Pascal's triangle.
    for i in range(1, basis.order + 1):
        shifted[:, i:] += basis.multiply(factor, shifted[:, i:] + shifted[:, i - 1 : -1], (1, i - 1))
    return shifted.T


def shift_products(basis: Basis, products: Array, step: Array) -> Array:
    """Return the `products` of `delta_covariance` after Y is multiplied by exp(-step . t)."""
    matrix = np.zeros_like(products)
    matrix[:, :-1, :-1] = basis.multiplier(basis.exp_linear(-step.T))
    matrix[:, -1, -1] = 1
    return matrix @ products @ matrix.transpose(0, 2, 1)
