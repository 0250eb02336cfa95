"""The pile-up step: from the moments of all fine bins to those of single collisions in the bins of a class."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from effcorr.arrays import Array
from effcorr.estimation.class_sample import ClassSample, summed_covariance
from effcorr.estimation.classes import CentralityClass
from effcorr.estimation.moments import BinMoments, replica_moments, sample_moments
from effcorr.estimation.single_collisions import SingleCollisions
from effcorr.maths.estimators import powers_of_sum
from effcorr.maths.pile_up import divisor, response, unfolded, with_total
from effcorr.maths.resampling import Resampling
from effcorr.sums.columns import FIRST_POWER, TOTAL, WEIGHT
from effcorr.sums.running import Sums

_NUMBERS_IN_BATCH = 1 << 20


@dataclass(frozen=True)
class _Unfolding:
    """Each event's Y stands for (scale Y + offset) / share of a single collision. Series are [term, sample, m]."""

    scale: Array
    offset: Array
    #: X, with the common shift
    single: Array
    #: H, with each bin's own shift
    measured: Array


class PileUp:
    """One observable's bins, for every multiplicity up to the highest that a class uses.

    Products of bins need shifts that add up as the multiplicities do, so those are taken with a common shift that is
    proportional to m. The leading term keeps the bin's own shift, which loses fewer digits.
    """

    def __init__(self, all_bins: Sums, collisions: SingleCollisions, unbiased: bool) -> None:
        """Only for the `unbiased` estimator do the replicas get the powers of Z beyond the first."""
        self._unbiased = unbiased
        self.all_bins = all_bins
        self.basis = with_total(all_bins.basis)
        self._collisions = collisions
        self._sums = all_bins.take(all_bins.bins < collisions.count)
        bins, shift, events = self._sums.bins.astype(float), self._sums.shift, self._sums.events
        slope = (bins * events) @ shift / max((bins * events) @ bins, 1)
        excess = self._spread_out((shift - np.outer(bins, slope)).T)
        self._to_common = self.basis.exp_linear(excess)
        self._to_own = self.basis.exp_linear(-excess)
        self._replicas: dict[Resampling, tuple[Array, Array]] = {}

    @cached_property
    def _whole(self) -> _Unfolding:
        return self._unfolding(np.ones((1, self._sums.blocks)))

    def corrected(self, moments: BinMoments, bins: Array, resampling: Resampling | None = None) -> BinMoments:
        """Those of single collisions, from the `moments` of these bins."""
        if resampling is None:
            scale, offset = self._whole.scale[:, 0, bins], self._whole.offset[:, 0, bins]
        else:
            scale, offset = (each[:, moments.replicas][..., bins] for each in self._of_replicas(resampling))
        share = scale[0] + offset[0]
        scale, step = scale / share, (scale + offset) / share
        plain = moments.basis
        highest = plain.order if self._unbiased or resampling is None else 1
        scaled = moments.power_sums[: highest + 1].copy()
        for k in range(1, highest + 1):
            for power in range(k, highest + 1):
                scaled[power] = plain.multiply(scale[:-1], scaled[power], (0, power))
        power_sums = powers_of_sum(plain, scaled, step[:-1])
        total = scale[0] * moments.total + step[-1] * moments.weight
        return replace(moments, power_sums=power_sums, total=total, share=np.where(moments.weight > 0, share, 0))

    def covariance(self, gradients: Array, bins: Array) -> Array:
        """[quantity, quantity], from `gradients` [quantity, bin, term] by X in these bins, with their own shifts."""
        basis, direct = self.basis, self._direct_response
        by_common = _pulled_back(gradients, basis.multiplier(self._to_own[:, bins]))
        from_above = np.zeros((len(gradients), self._collisions.count * basis.size))
        for place, m in enumerate(bins):
            from_above[:, : m * basis.size] += (
                by_common[:, place] @ self._responses[:, -(m + 1) * basis.size : -basis.size]
            )
        by_lower = from_above.reshape(len(gradients), -1, basis.size)
        by_measured = _pulled_back(by_lower, basis.multiplier(self._to_common))
        by_measured[:, bins] += gradients @ direct
        return self._covariance_of_events(by_measured[:, self._sums.bins])

    def _covariance_of_events(self, by_measured: Array) -> Array:
        """H is a sum over events, over the weight of its bin if the shares are given, or else of all events."""
        sums = self._sums
        measured = self._whole.measured[:, 0, sums.bins]
        by_weight = np.einsum("qbi,ib->qb", by_measured, measured)
        products = sums.columns.products(sums.bin_sums)
        if self._collisions.given is not None:
            by_sums = by_measured * (measured[0] / sums.weight)[:, None]
            by_sums[..., 0] -= by_weight / sums.weight
            return summed_covariance(by_sums, products)
        weight = self.all_bins.weight.sum()
        by_all = by_weight.sum(axis=1) / weight
        by_sums = by_measured / weight
        by_sums[..., 0] -= by_all[:, None]
        above = self.all_bins.squared_weight[len(sums.bins) :].sum()
        return summed_covariance(by_sums, products) + above * np.outer(by_all, by_all)

    @cached_property
    def _responses(self) -> Array:
        """[k, (m, j)]: the multipliers of `response`, by falling m."""
        series = response(self.basis, self._whole.single[:, 0], self._collisions.fraction)
        return self.basis.multiplier(series[:, ::-1]).transpose(1, 0, 2).reshape(self.basis.size, -1)

    @property
    def _direct_response(self) -> Array:
        return self._responses[:, -self.basis.size :]

    def _of_replicas(self, resampling: Resampling) -> tuple[Array, Array]:
        """The scale and the offset."""
        if resampling not in self._replicas:
            uses = resampling.uses()
            batch = max(1, _NUMBERS_IN_BATCH // (self._collisions.count * self.basis.size))
            both = np.empty((2, self.basis.size, len(uses), self._collisions.count))
            for first in range(0, len(uses), batch):
                found = self._unfolding(uses[first : first + batch])
                both[:, :, first : first + batch] = found.scale, found.offset
            self._replicas[resampling] = both[0], both[1]
        return self._replicas[resampling]

    def _unfolding(self, uses: Array) -> _Unfolding:
        basis, fraction = self.basis, self._collisions.fraction
        measured = self._measured(uses)
        single, pairs = unfolded(basis, basis.multiply(measured, self._to_common), fraction, self._collisions.occurs)
        inverse = np.empty_like(single)
        inverse[...] = basis.power(divisor(basis, single[..., :1], fraction), -1)
        inverse[..., 0] = basis.power(divisor(basis, single[..., 0] / 2, fraction), -1)  # X_0 pairs with itself once
        offset = basis.multiply(inverse, basis.multiply(pairs, -fraction * self._to_own))
        return _Unfolding(inverse * measured[0], offset, single, measured)

    def _measured(self, uses: Array) -> Array:
        """H in each sample, which uses each block so many times."""
        columns = [WEIGHT, *range(FIRST_POWER, FIRST_POWER + self.basis.size - 2), TOTAL]
        blocks = self._sums.block_sums[..., columns]
        sums = np.tensordot(uses, blocks, (1, 1)).transpose(2, 0, 1)
        if self._collisions.given is None:
            weight = uses @ self.all_bins.block_sums[..., WEIGHT].sum(axis=0)
            return self._spread_out(sums / weight[:, None])
        # A replica can leave out all events of a thin bin, which the bins above it still need.
        sums = np.where(sums[0] > 0, sums, blocks.sum(axis=1).T[:, None])
        return self._spread_out(np.nan_to_num(sums / sums[0])) * self._collisions.measured

    def _spread_out(self, values: Array) -> Array:
        """From [..., filled bin] to [..., m]."""
        spread = np.zeros((*values.shape[:-1], self._collisions.count))
        spread[..., self._sums.bins] = values
        return spread


class SingleCollisionSample(ClassSample):
    """One observable in one class, without pile-up."""

    def __init__(self, pile_up: PileUp, centrality_class: CentralityClass) -> None:
        super().__init__(pile_up.all_bins, centrality_class)
        self._pile_up = pile_up
        self._fine = pile_up.all_bins.take(centrality_class.used)
        self._pooled = centrality_class.pooled

    def whole(self) -> BinMoments:
        return self._as_class(self._pile_up.corrected(sample_moments(self._fine), self._fine.bins))

    def replicas(self, resampling: Resampling) -> Iterator[BinMoments]:
        for moments in replica_moments(self._fine, resampling):
            yield self._as_class(self._pile_up.corrected(moments, self._fine.bins, resampling))

    def covariance(self, gradients: Array) -> Array:
        """The terms that the gradients are taken by are those of log X, which changes by dX / X."""
        basis = self._pile_up.basis
        factors = basis.power(_weighted_mean(self.whole()), -1)
        if self._pooled:
            factors = basis.multiply(factors, self._to_centre())
            gradients = np.repeat(gradients, len(self._fine.bins), axis=1)
        return self._pile_up.covariance(_pulled_back(gradients, basis.multiplier(factors)), self._fine.bins)

    def _to_centre(self) -> Array:
        return self._pile_up.basis.exp_linear((self._fine.shift - self.sums.shift).T)

    def _as_class(self, moments: BinMoments) -> BinMoments:
        """Pooled bins have only the first power of Z, which is all that the sample estimator needs."""
        if not self._pooled:
            return moments
        mean = self._pile_up.basis.multiply(np.nan_to_num(_weighted_mean(moments)), self._to_centre())
        mean = mean.sum(axis=-1, keepdims=True)
        power_sums = np.full((*moments.power_sums.shape[:-1], 1), np.nan)
        power_sums[1] = mean[:-1]
        power_sums[1, 0] = 0
        events = moments.events.sum(axis=-1, keepdims=True)
        return BinMoments(
            moments.basis, self.sums.shift, events, mean[0], power_sums, mean[-1], mean[0], moments.replicas
        )


def _weighted_mean(moments: BinMoments) -> Array:
    """X: the share times the mean of Y, and then of Ntot."""
    sums = np.concatenate([moments.weight[None], moments.power_sums[1, 1:], moments.total[None]])
    return sums * moments.share / moments.weight


def _pulled_back(gradients: Array, multipliers: Array) -> Array:
    """Gradients [quantity, bin, term] by a series, from those by its product with each bin's factor."""
    return (gradients.transpose(1, 0, 2) @ multipliers).transpose(1, 0, 2)
