"""Cumulants and their covariance from sums over events of Z = Y - 1."""

import math

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.quantities import stirling_first
from effcorr.maths.series import Basis


def sample_series(basis: Basis, z_sum: Array, weight: Array) -> Array:
    """log mean(Y). Its bias falls as one over the number of events."""
    return basis.log(z_sum / weight)


def unbiased_series(basis: Basis, power_sums: Array, events: Array) -> Array:
    """The estimate of log <Y> that is exactly unbiased, from power_sums[k] = sum of Z^k.

    log(1 + <Z>) is a sum of powers <Z>^k, and the mean product of Z over k different events estimates each of them.
    Terms whose degree exceeds the number of events are NaN.
    """
    return _of_log_power(basis, _mean_products(basis, power_sums, events), events, 1)


def unbiased_composition(basis: Basis, outer: Array, shift: Array, power_sums: Array, events: Array) -> Array:
    """The same for outer(shift + log <Y>). `outer` is a series in one variable, and `shift` one in the basis."""
    products = _mean_products(basis, power_sums, events)
    powers = np.array([_of_log_power(basis, products, events, power) for power in range(basis.order + 1)])
    powers = powers_of_sum(basis, powers, shift)
    return np.sum([outer[r] * powers[r] for r in range(1, basis.order + 1)], axis=0)


def powers_of_sum(basis: Basis, powers: Array, step: Array) -> Array:
    """Sums or means [k, term, ...] of (Z + step)^k from those of Z^k. Neither series has a constant term."""
    powers = powers.copy()
    for i in range(1, len(powers)):  # pass i trades one more Z for Z + step, as in Pascal's triangle
        for k in range(len(powers) - 1, i - 1, -1):
            powers[k] += basis.multiply(step, powers[k - 1], (1, k - 1))
    return powers


def _mean_products(basis: Basis, power_sums: Array, events: Array) -> list[Array]:
    """For k = 0, 1, ...: the mean product of Z over k different events, by Newton's identities.

    Each has only its terms of degree k and more, as the others are zero.
    """
    symmetric = [power_sums[0], -power_sums[1]]  # times (-1)^k
    products = [power_sums[0] / events, power_sums[1, 1:] / events]
    choices = -events  # likewise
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
    """The unbiased estimate of log(1 + <Z>)^power."""
    result = np.zeros_like(products[0])
    for k in range(power, basis.order + 1):
        factor = stirling_first(k, power) * math.factorial(power) / math.factorial(k)
        result[basis.degrees.index(k) :] += factor * products[k]
    if np.min(events, initial=basis.order) < basis.order:
        result[np.greater.outer(basis.degrees, events)] = np.nan
    return result


def delta_covariance(basis: Basis, means: Array, products: Array, weight: Array) -> Array:
    """Covariance [bin, i, j] of the cumulant series' terms 1, 2, ... followed by the mean of one further value.

    With v = (1, Z_1, Z_2, ..., further value) and event weights g, `means` [bin, i] is sum g v / sum g,
    `products` [bin, i, j] is sum g^2 v_i v_j, and `weight` is sum g.
    """
    size = basis.size
    centre = np.tile(np.eye(size + 1), (len(means), 1, 1))
    centre[:, :, 0] -= means
    # One event moves the cumulant series by (Y - mean Y) / mean Y.
    influence = np.zeros_like(centre)
    influence[:, :size, :size] = basis.multiplier(basis.exp(-basis.log(means[:, :size].T)))
    influence[:, size, size] = 1
    jacobian = (influence @ centre)[:, 1:] / weight[:, None, None]
    return jacobian @ products @ jacobian.transpose(0, 2, 1)


def shift_power_sums(basis: Basis, power_sums: Array, step: Array) -> Array:
    """Sums [bin, ..., k, term] of Z^k, after Y is multiplied by exp(-step . t). `step` is [bin, variable]."""
    factor = basis.exp_linear(-step.T)
    shifted = power_sums.T.copy()  # [term, k, ..., bin], which makes the innermost loops long
    # The new Z is Z + (factor - 1) (Z + 1). Pass i trades one more old Z for a new one, as in Pascal's triangle.
    for i in range(1, basis.order + 1):
        shifted[:, i:] += basis.multiply(factor, shifted[:, i:] + shifted[:, i - 1 : -1], (1, i - 1))
    return shifted.T


def shift_products(basis: Basis, products: Array, step: Array) -> Array:
    """The `products` of delta_covariance after the same change of Y."""
    matrix = np.zeros_like(products)
    matrix[:, :-1, :-1] = basis.multiplier(basis.exp_linear(-step.T))
    matrix[:, -1, -1] = 1
    return matrix @ products @ matrix.transpose(0, 2, 1)
