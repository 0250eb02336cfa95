"""Takes pairs of collisions out of a sample (Nonaka, Kitazawa and Esumi, arXiv:2006.15809).

With H_m the share of events at the multiplicity m times their mean Y, and X_m the same for single collisions,

    H_m = (1 - fraction) X_m + fraction sum_i X_i X_(m-i).

Arrays are [term, sample, m], where a sample is the whole one or a replica.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.series import Basis


class BasisWithTotal(Basis):
    """A basis whose last term holds Ntot. That adds up in a product as a mean does, and enters no other term."""

    def __init__(self, variables: int, order: int) -> None:
        super().__init__(variables, order)
        last = self.size
        self.size += 1
        self.degrees.append(order)
        self.factorials = np.append(self.factorials, 1)
        self.pairs.append([(0, last), (last, 0)])

    def exp_linear(self, slopes: Sequence[Any] | Array) -> Array:
        series = super().exp_linear(slopes)
        series[-1] = 0
        return series

    def power(self, series: Array, exponent: float) -> Array:
        """Return series^exponent, for a series with any constant term but 0."""
        return series[0] ** exponent * self.exp(exponent * self.log(series / series[0]))

    def constant(self, like: Array, value: float) -> Array:
        """Return a number as a series of the same shape as `like`."""
        series = np.zeros_like(like)
        series[0] = value
        return series


@functools.cache
def with_total(basis: Basis) -> BasisWithTotal:
    """Return the basis that has these terms, followed by Ntot."""
    return BasisWithTotal(basis.variables, basis.order)


def unfolded(basis: BasisWithTotal, measured: Array, fraction: float, occurs: Array) -> tuple[Array, Array]:
    """Return X and the pair sums P, from H = `measured`. X is 0 where the mask `occurs`[m] is false.

    X_0 = 2 H_0 / (1 - fraction + sqrt((1 - fraction)^2 + 4 fraction H_0)) solves the quadratic at m = 0. Above it,
    X_m = (H_m - fraction P_m) / D, with P_m = sum_(0<i<m) X_i X_(m-i) and the `divisor` D.
    """
    _, samples, count = measured.shape
    h_0 = measured[..., 0]
    root = basis.power(basis.constant(h_0, (1 - fraction) ** 2) + 4 * fraction * h_0, 0.5)
    x_0 = basis.multiply(2 * h_0, basis.power(basis.constant(h_0, 1 - fraction) + root, -1))
    over_divisor = basis.multiplier(basis.power(divisor(basis, x_0, fraction), -1))
    # This matrix adds up the products a_i b_j of two series' terms into the terms of their product.
    collect_terms = basis.multiplier(np.eye(basis.size)).transpose(0, 2, 1).reshape(-1, basis.size)
    # X is also kept by falling m, which makes each sum over i one matrix product.
    single, backwards, pairs = np.zeros((3, samples, count, basis.size))
    single[:, 0] = x_0.T
    for m in range(1, count):
        half = (m - 1) // 2  # each pair of different bins comes twice
        products = 2 * (single[:, 1 : half + 1].transpose(0, 2, 1) @ backwards[:, count - m :][:, :half])
        if m % 2 == 0:
            products += single[:, m // 2, :, None] * single[:, m // 2, None, :]
        pairs[:, m] = products.reshape(samples, -1) @ collect_terms
        if occurs[m]:
            without_pairs = measured[..., m].T - fraction * pairs[:, m]
            single[:, m] = backwards[:, -1 - m] = (over_divisor @ without_pairs[..., None])[..., 0]
    return single.transpose(2, 0, 1), pairs.transpose(2, 0, 1)


def response(basis: BasisWithTotal, single: Array, fraction: float) -> Array:
    """Return G[term, m]: a small change of H at i changes X at i + m by G_m times it. `single` is X[term, m].

    With the `divisor` D, G_0 = 1 / D and G_m = -(2 fraction / D) sum_(0<i<=m) X_i G_(m-i).
    """
    times_single = basis.multiplier(2 * fraction * single).transpose(1, 0, 2).reshape(basis.size, -1)
    count = single.shape[1]
    backwards = np.zeros((count, basis.size))  # G by falling m
    backwards[-1] = basis.power(divisor(basis, single[:, 0], fraction), -1)
    over_divisor = basis.multiplier(backwards[-1])
    for m in range(1, count):
        pair_sum = times_single[:, basis.size : (m + 1) * basis.size] @ backwards[-m:].ravel()
        backwards[-1 - m] = -over_divisor @ pair_sum
    return backwards[::-1].T


def divisor(basis: BasisWithTotal, first: Array, fraction: float) -> Array:
    """Return D = 1 - fraction + 2 fraction X_0, which multiplies X_m in H_m for m > 0. `first` is X_0."""
    return basis.constant(first, 1 - fraction) + 2 * fraction * first
