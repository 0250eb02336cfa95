"""From the sums of the fine bins to the values of a centrality class.

1. `BinMoments` has, for each bin b, the sums over its events of the powers of Z = Y - 1.
2. `bin_cumulants` turns them into cumulants: sum_r C_(r,b) t^r / r! = log <Y>_b.
3. `ClassAverage` makes the bin width correction, C_r = sum_b s_b C_(r,b), with s_b the bin's share of the class.

The whole sample and its resampled replicas take the same steps, so every step is part of the resampled errors. In the
shapes, ... is empty for the whole sample, and otherwise runs over replicas. Ntot counts as the last cumulant.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.estimation.classes import CentralityClass
from effcorr.maths.estimators import delta_covariance, unbiased_composition, unbiased_series
from effcorr.maths.quantities import AnyQuantity
from effcorr.maths.resampling import Resampling
from effcorr.maths.series import Basis
from effcorr.sums.running import EVENTS, FIRST_POWER, TOTAL, WEIGHT, Sums

#: Replicas are worked on in batches of about so many numbers, which keeps the memory small.
NUMBERS_IN_BATCH = 1 << 20
_RELATIVE_ROUND_OFF = 1e-13


@dataclass(frozen=True)
class BinMoments:
    """The sums over the events of each bin."""

    basis: Basis
    #: [bin, variable]: Y is held times exp(-shift . t), which moves C1 alone
    shift: Array
    #: [..., bin]
    events: Array
    #: [..., bin]: the sum of the event weights
    weight: Array
    #: [k, term, ..., bin]: the sum of Z^k
    power_sums: Array
    #: [..., bin]: the sum of Ntot
    total: Array
    #: [..., bin]: proportional to the bin's share of its class. It is `weight`, unless pile-up is taken out.
    share: Array
    #: which replicas these are, or None for the whole sample
    replicas: slice | None = None

    def shift_series(self) -> Array:
        """Return shift . t as [term, ..., bin], which is what log <Y> lacks."""
        series = np.zeros(self.power_sums.shape[1:])
        for variable, shift in enumerate(self.shift.T, 1):
            series[variable] = shift
        return series

    def sample_series(self) -> Array:
        """Return the cumulant series by the sample estimator, log mean(Y) = log(1 + mean(Z)), as [term, ..., bin]."""
        mean_z = self.power_sums[1] / self.weight
        return self.basis.log(mean_z) + self.shift_series()


def sample_moments(sums: Sums) -> BinMoments:
    """Return the moments of the whole sample."""
    return _moments(sums, sums.block_sums.sum(axis=1), replicas=None)


def replica_moments(sums: Sums, resampling: Resampling) -> Iterator[BinMoments]:
    """Yield the moments of the replicas, in batches."""
    uses = resampling.uses()
    batch = max(1, NUMBERS_IN_BATCH // (len(sums.bins) * sums.columns.block_width))
    for first in range(0, len(uses), batch):
        replicas = slice(first, first + batch)
        yield _moments(sums, (uses[replicas] @ sums.block_sums).transpose(1, 0, 2), replicas)


def _moments(sums: Sums, totals: Array, replicas: slice | None) -> BinMoments:
    """Unpack `totals` [..., bin, column], which are the block sums added up over blocks."""
    weight = totals[..., WEIGHT]
    power_sums = np.zeros((sums.order + 1, sums.basis.size, *weight.shape))
    power_sums[0, 0] = weight
    power_sums[sums.columns.power_terms] = np.moveaxis(totals[..., FIRST_POWER:], -1, 0)
    events, total = totals[..., EVENTS], totals[..., TOTAL]
    return BinMoments(sums.basis, sums.shift, events, weight, power_sums, total, share=weight, replicas=replicas)


class ClassSample:
    """The fine bins of one observable in one class, as independent samples. The pile-up correction is a subclass."""

    def __init__(self, all_bins: Sums, class_: CentralityClass) -> None:
        self.sums = class_.sums_of(all_bins)
        self.bin_factors = class_.bin_factors

    def whole(self) -> BinMoments:
        """Return the moments of the class's bins in the whole sample."""
        return sample_moments(self.sums)

    def replicas(self, resampling: Resampling) -> Iterator[BinMoments]:
        """Yield their moments in the replicas, in batches."""
        return replica_moments(self.sums, resampling)

    def covariance(self, gradients: Array) -> Array:
        """Return the covariance [quantity, quantity] by the delta method.

        `gradients` [quantity, bin, term] are by the log of the bin's share, the terms of its cumulant series, and Ntot.
        With event weights g, the log of the share has the variance sum g^2 / (sum g)^2.
        """
        sums, moments = self.sums, self.whole()
        means = np.vstack([moments.power_sums[1], moments.total]).T / moments.weight[:, None]
        means[:, 0] = 1
        bin_covariances = delta_covariance(sums.basis, means, sums.columns.products(sums.bin_sums), moments.weight)
        from_shares = gradients[..., 0] * np.sqrt(sums.squared_weight) / moments.weight
        return summed_covariance(gradients[..., 1:], bin_covariances) + from_shares @ from_shares.T


def summed_covariance(gradients: Array, bin_covariances: Array) -> Array:
    """Return sum_b G_b cov_b G_b' as [quantity, quantity], from G[quantity, bin, i] and cov[bin, i, j]."""
    return np.tensordot(times_bin_matrices(gradients, bin_covariances), gradients, ((1, 2), (1, 2)))


def times_bin_matrices(gradients: Array, matrices: Array) -> Array:
    """Return G_b M_b for each bin as [quantity, bin, j], from G[quantity, bin, i] and M[bin, i, j]."""
    return (gradients.transpose(1, 0, 2) @ matrices).transpose(1, 0, 2)


def bin_cumulants(moments: BinMoments, unbiased: bool = False, inverse_volume: Array | None = None) -> Array:
    """Return the cumulants [..., bin, cumulant], with NaN where one is undefined.

    With `inverse_volume`, the series V^-1 of the volume correction, they are those of V^-1(log <Y>).
    """
    basis, power_sums, events = moments.basis, moments.power_sums, moments.events
    if unbiased and inverse_volume is not None:
        series = unbiased_composition(basis, inverse_volume, moments.shift_series(), power_sums, events)
    elif unbiased:
        series = unbiased_series(basis, power_sums, events) + moments.shift_series()
    elif inverse_volume is not None:
        series = basis.compose(inverse_volume, moments.sample_series())
    else:
        series = moments.sample_series()
    cumulants = np.moveaxis(series, 0, -1) * basis.factorials
    mean_total = moments.total / moments.weight
    return np.concatenate([cumulants[..., 1:], mean_total[..., None]], axis=-1)


def round_off_of(sums: Sums) -> tuple[Array, Array]:
    """Return how far round-off can put a cumulant from an exact zero, as [bin, cumulant] and as its mean [cumulant].

    It follows from the size of the numbers that were summed. Ntot is no difference, so its round-off is 0.
    """

    def powers(sizes: Array) -> Array:
        return (sums.basis.exp_linear(sizes.T).T * sums.basis.factorials)[:, 1:]

    of_cumulants = _RELATIVE_ROUND_OFF * powers(sums.spread()) + powers(_RELATIVE_ROUND_OFF * abs(sums.shift))
    of_bins = np.hstack([of_cumulants, np.zeros((len(sums.bins), 1))])
    return of_bins, np.average(of_bins, axis=0, weights=sums.events)


class ClassAverage:
    """The weighted mean over bins. A ratio is that of the means, or with `ratios_per_bin` the mean of the ratios."""

    def __init__(
        self, cumulants: Array, weights: Array, round_off: tuple[Array, Array], ratios_per_bin: bool, skip_nan: bool
    ) -> None:
        """`cumulants` is [..., bin, cumulant] and `weights` [..., bin].

        With `skip_nan`, a bin that has too few events for a cumulant, as can happen in a replica, has no share in it.
        """
        self._cumulants, self._weights = cumulants, weights
        self._bin_round_off, self._mean_round_off = round_off
        self._ratios_per_bin = ratios_per_bin
        self._usable = (weights > 0)[..., None] & (np.isfinite(cumulants) | (not skip_nan))
        usable_weights = weights[..., None] * self._usable
        shares = usable_weights / usable_weights.sum(axis=-2, keepdims=True)
        self._mean = (shares * np.where(self._usable, cumulants, 0)).sum(axis=-2)  # [..., cumulant]

    def value(self, quantity: AnyQuantity) -> Array:
        """Return the class's value [...], with NaN where it is undefined."""
        if not (self._ratios_per_bin and quantity.is_ratio):
            return quantity.value(self._mean, self._mean_round_off)
        usable = self._usable[..., quantity.needs].all(axis=-1)
        ratios = np.where(usable, quantity.value(self._cumulants, self._bin_round_off), 0)
        return (self._weights * ratios).sum(axis=-1) / (self._weights * usable).sum(axis=-1)

    def gradients(self, quantities: Sequence[AnyQuantity]) -> Array:
        """Return the whole sample's derivatives [quantity, bin, 1 + cumulant], by log s_b and then by each C_b.

        For f(C), with C = sum_b s_b C_b / sum_b s_b, they are s_b f'(C) (C_b - C) and s_b f'(C).
        For a ratio per bin, F = sum_b s_b f(C_b) / sum_b s_b, they are s_b (f(C_b) - F) and s_b f'(C_b).
        """
        bins, size = self._cumulants.shape
        deviations = np.nan_to_num(self._cumulants - self._mean)
        gradients = np.empty((len(quantities), bins, 1 + size))
        for gradient, quantity in zip(gradients, quantities, strict=True):
            if self._ratios_per_bin and quantity.is_ratio:
                gradient[:, 0] = quantity.value(self._cumulants, self._bin_round_off) - self.value(quantity)
                gradient[:, 1:] = quantity.gradient(self._cumulants, self._bin_round_off)
            else:
                by_mean = quantity.gradient(self._mean, self._mean_round_off)
                gradient[:, 0] = deviations @ by_mean
                gradient[:, 1:] = by_mean
        gradients *= (self._weights / self._weights.sum())[:, None]
        return gradients

    def round_off(self, quantity: AnyQuantity) -> float:
        """Return how far round-off can put the whole sample's value from an exact zero."""
        return float(np.nansum(abs(quantity.gradient(self._mean, self._mean_round_off)) * self._mean_round_off))
