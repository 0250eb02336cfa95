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
    """A last term holds Ntot. It adds up in a product as a mean does, and has no part in any other term."""

    def __init__(self, variables: int, order: int) -> None:
        super().__init__(variables, order)
        last = self.size
        self.size += 1
        self.degrees.append(order)
        self.factorials = np.append(self.factorials, 1)
        self.pairs.append([(0, last), (last, 0)])
        self._products = np.hstack([self._products, [[last, last], [0, last], [last, 0]]])

    def exp_linear(self, slopes: Sequence[Any] | Array) -> Array:
        series = super().exp_linear(slopes)
        series[-1] = 0
        return series

    def power(self, series: Array, exponent: float) -> Array:
        """Of a series with any constant term but 0."""
        return series[0] ** exponent * self.exp(exponent * self.log(series / series[0]))

    def constant(self, like: Array, value: float) -> Array:
        """A number as a series of the same shape."""
        series = np.zeros_like(like)
        series[0] = value
        return series


@functools.cache
def with_total(basis: Basis) -> BasisWithTotal:
    """The same terms, and Ntot."""
    return BasisWithTotal(basis.variables, basis.order)


def measured_shares(single: Array, fraction: float) -> Array:
    """The distribution of the multiplicity, from that of single collisions."""
    return (1 - fraction) * single + fraction * np.convolve(single, single)[: len(single)]


def unfolded(basis: BasisWithTotal, measured: Array, fraction: float, occurs: Array) -> tuple[Array, Array]:
    """X from H, and the sums of X_i X_(m-i) over 0 < i < m. X is 0 where the mask `occurs` says so."""
    lowest = measured[..., 0]
    root = basis.power(basis.constant(lowest, (1 - fraction) ** 2) + 4 * fraction * lowest, 0.5)
    first = basis.multiply(2 * lowest, basis.power(basis.constant(lowest, 1 - fraction) + root, -1))
    return _solved(basis, measured, first, fraction, occurs)


def response(basis: BasisWithTotal, single: Array, fraction: float) -> Array:
    """G[term, m]: a small change of H at i changes X at i + m by G_m times it. `single` is X of one sample."""
    steps = basis.multiplier(2 * fraction * single).transpose(1, 0, 2).reshape(basis.size, -1)
    count = single.shape[1]
    backwards = np.zeros((count, basis.size))
    backwards[-1] = basis.power(divisor(basis, single[:, 0], fraction), -1)
    dividing = basis.multiplier(backwards[-1])
    for m in range(1, count):
        backwards[-1 - m] = -dividing @ (steps[:, basis.size : (m + 1) * basis.size] @ backwards[-m:].ravel())
    return backwards[::-1].T


def divisor(basis: BasisWithTotal, first: Array, fraction: float) -> Array:
    """What multiplies X_m in H_m, for m > 0. `first` is X_0."""
    return basis.constant(first, 1 - fraction) + 2 * fraction * first


def _solved(
    basis: BasisWithTotal, measured: Array, first: Array, fraction: float, occurs: Array
) -> tuple[Array, Array]:
    """Upwards in m. Each step is one matrix product, for which X is also kept in reverse order."""
    _, samples, count = measured.shape
    dividing = basis.multiplier(basis.power(divisor(basis, first, fraction), -1))
    collecting = basis.multiplier(np.eye(basis.size)).transpose(0, 2, 1).reshape(-1, basis.size)
    single, backwards, pairs = np.zeros((3, samples, count, basis.size))
    single[:, 0] = first.T
    for m in range(1, count):
        lower = (m - 1) // 2  # each pair of different bins comes twice
        products = 2 * (single[:, 1 : lower + 1].transpose(0, 2, 1) @ backwards[:, count - m :][:, :lower])
        if m % 2 == 0:
            products += single[:, m // 2, :, None] * single[:, m // 2, None, :]
        pairs[:, m] = products.reshape(samples, -1) @ collecting
        if occurs[m]:
            rest = measured[..., m].T - fraction * pairs[:, m]
            single[:, m] = backwards[:, -1 - m] = (dividing @ rest[..., None])[..., 0]
    return single.transpose(2, 0, 1), pairs.transpose(2, 0, 1)
