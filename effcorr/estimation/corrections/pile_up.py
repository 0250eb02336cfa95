"""The pile-up step: from the moments of all fine bins to those of single collisions in the bins of a class.

`maths/pile_up.py` solves for X_m, the share of single collisions at the multiplicity m times their mean Y, from the
measured H_m. With its pair sum P_m and its divisor D, that is a linear map of the bin's mean Y:

    X_m = scale_m <Y>_m + offset_m,    scale_m = H_m(0) / D,    offset_m = -fraction P_m / D.

So each event's Y is replaced by (scale_m Y + offset_m) / X_m(0), and both estimators go on as without pile-up. The bin
counts in its class with the share X_m(0). Series are in the basis `with_total`, whose last term carries Ntot along.

`centrality.weight` multiplies H_m, as an event weight would. It is then part of X_m(0), and is not applied again.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError, DataError
from effcorr.estimation.classes import CentralityClass, weights_at
from effcorr.estimation.corrections.distributions import MAX_MULTIPLICITY
from effcorr.estimation.cumulants import (
    NUMBERS_IN_BATCH,
    BinMoments,
    ClassSample,
    replica_moments,
    sample_moments,
    summed_covariance,
    times_bin_matrices,
)
from effcorr.expressions.tree import Expression
from effcorr.maths.estimators import powers_of_sum
from effcorr.maths.pile_up import divisor, response, unfolded, with_total
from effcorr.maths.resampling import Resampling
from effcorr.maths.series import basis_of
from effcorr.selection import SpeciesCounts
from effcorr.sums.running import FIRST_POWER, TOTAL, WEIGHT, Sums
from effcorr.sums.state import Distribution

#: A bin that is mostly pile-up is kept if its single collisions are so many standard deviations above none.
_SIGNIFICANCE = 2
#: Shares of dropped tracks are uneven if they differ by this much, and by this chi-square. The margin allows for a
#: spectrum that changes with the centrality.
_UNEVEN_SHARE, _UNEVEN_CHI_SQUARE = 0.15, 30


@np.errstate(all="ignore")
def require_even_drops(species: str, counts: SpeciesCounts, bins: list[int]) -> None:
    """Raise DataError if the policy drops another share of the tracks in the lower of these bins than in the upper.

    A pair of small collisions then keeps tracks that each of them would have lost alone, or the other way round.
    """
    if not counts.dropped_by_bin or len(bins) < 2:
        return
    by_bin = np.array([(counts.dropped_by_bin[m], counts.kept_by_bin[m]) for m in bins], float)
    total, below = by_bin.sum(axis=0), by_bin.cumsum(axis=0)[:-1]
    tables = np.stack([below, total - below], axis=1)  # [cut between two bins, below or above it, dropped or kept]
    tracks = tables.sum(axis=2, keepdims=True)
    expected = tracks * total / total.sum()
    chi_square = 2 * np.nansum(tables * np.log(tables / expected), axis=(1, 2))  # of the likelihood ratio
    share_below, share_above = (tables / tracks)[..., 0].T
    chi_square[~(abs(share_below - share_above) > _UNEVEN_SHARE)] = 0
    cut = chi_square.argmax()
    if chi_square[cut] > _UNEVEN_CHI_SQUARE:
        raise DataError(
            f"pileup needs the same tracks at every multiplicity, also below the classes, but efficiency_policy drops "
            f"{share_below[cut]:.0%} of the {species} tracks below centrality.by = {bins[cut + 1]} and "
            f"{share_above[cut]:.0%} from there on. Run again with efficiencies for all these events, or with "
            "efficiency_policy.outside: clamp, or cut such tracks from all events in select.tracks."
        )


def _trigger_weights(bin_weight: Expression | None, bins: Array) -> Array:
    """Return `centrality.weight` in each of these bins. Raises ConfigError unless it tells what each one has lost."""
    weights = weights_at(bin_weight, bins) if bin_weight else np.ones(len(bins))
    if bin_weight is None or weights.all():
        return weights
    if np.ptp(weights[weights > 0]) == 0:  # it only chooses the bins of the classes
        return np.ones(len(bins))
    raise ConfigError(
        f'{bin_weight.location}: "{bin_weight.text}" is 0 at bin = {bins[weights == 0][0]}, but pileup needs the true '
        "share of every fine bin. Give that bin a weight, or give pileup.single."
    )


class SingleCollisions:
    """The distribution of the multiplicity m. Its arrays run from m = 0 to the highest bin in the mask `used`."""

    def __init__(
        self,
        sums: Sums,
        used: Array,
        fraction: float,
        distribution: Distribution | None,
        bin_weight: Expression | None = None,
    ) -> None:
        self.fraction = fraction
        self.count = int(sums.bins[used].max()) + 1
        #: whether the shares are those of `pileup.single`, and not solved from the sample
        self.is_given = distribution is not None
        if sums.bins[0] < 0:
            raise DataError(f"pileup needs a multiplicity as centrality.by, but events have {sums.bins[0]}.")
        if self.count > MAX_MULTIPLICITY:
            raise DataError(
                f"pileup works up to a multiplicity of {MAX_MULTIPLICITY:,}, but a class reaches {self.count - 1:,}."
            )
        self._sums, self._distribution = sums, distribution or {}
        self._in_range = sums.bins < self.count
        #: [bin with events]: the factor on its measured share. Given shares are complete, and need none.
        self.bin_weights = _trigger_weights(None if self.is_given else bin_weight, sums.bins)
        of_bins = sums.weight * self.bin_weights
        weight = np.zeros(self.count)
        weight[sums.bins[self._in_range]] = of_bins[self._in_range]
        # `shares` is X_m(0), `measured` is H_m(0), and `occurs` is a mask of the m that a single collision can have.
        if distribution is None:
            self.occurs = np.ones(self.count, bool)
            self.measured = weight / of_bins.sum()
            self.shares = self._solved_shares()
        else:
            self.shares = self._given_shares(self.count)
            self.occurs = self.shares > 0
            self.measured = self.expected_shares(self.count)
        gaps = np.flatnonzero(self.occurs & (weight <= 0) & self.is_given)
        self._first_gap = int(gaps[0]) if len(gaps) else self.count
        self._gap_reason = (
            f"pileup.single has collisions at centrality.by = {self._first_gap}, but the sample has no event there, "
            "and every higher bin is corrected with the events of that one"
        )
        if not (sums.bins[used] < self._first_gap).any():
            raise DataError(
                f"pileup: no class can be corrected, as {self._gap_reason}. Keep the events below the classes, or set "
                "such cells of the map to 0."
            )

    def uncorrectable(self) -> dict[str, Array]:
        """Return a mask of the fine bins that cannot be corrected, for each reason."""
        bins = self._sums.bins[self._in_range]
        single_share = self.shares[bins] / self.measured[bins]
        noise = _SIGNIFICANCE / np.sqrt(self._sums.events[self._in_range])
        too_few = np.zeros(len(self._sums.bins), bool)
        too_few[self._in_range] = ~(single_share > np.minimum(noise, 0.5))
        above_gap = self._sums.bins >= self._first_gap
        return {self._gap_reason: above_gap, "too few single collisions are left in them": too_few}

    @property
    def known_range(self) -> int:
        """The m up to which the given shares hold. A histogram's overflow leaves those beyond its range unknown."""
        first, shares = self._distribution["first"], self._distribution["shares"]
        return MAX_MULTIPLICITY if sum(shares) > 1 - 1e-9 else min(first + len(shares), MAX_MULTIPLICITY)

    def expected_shares(self, count: int) -> Array:
        """Return the shares of all events, single or not, that `pileup.single` gives at m = 0 to `count` - 1."""
        single = self._given_shares(count)
        return (1 - self.fraction) * single + self.fraction * np.convolve(single, single)[:count]

    def _given_shares(self, count: int) -> Array:
        first = self._distribution["first"]
        if self._sums.bins[0] < first:
            raise DataError(
                f"pileup.single begins at {first}, but events have centrality.by = {self._sums.bins[0]}. "
                "It must cover all collisions, down to the smallest."
            )
        shares = np.zeros(count)
        listed = self._distribution["shares"][: max(0, count - first)]
        shares[first : first + len(listed)] = listed
        return shares

    def _solved_shares(self) -> Array:
        basis = with_total(basis_of(1, 1))  # only the constant term is needed
        measured = np.zeros((basis.size, 1, self.count))
        measured[0] = self.measured
        single, _ = unfolded(basis, measured, self.fraction, self.occurs)
        return single[0, 0]


class _Unfolding(NamedTuple):
    """The series [term, sample, m] of the equation at the top, where a sample is the whole one or a replica."""

    scale: Array
    offset: Array
    #: X, with the common shift
    single: Array
    #: H, with each bin's shift
    measured: Array


class PileUp:
    """One observable's bins, for every multiplicity up to the highest that a class uses.

    Each bin holds Y times exp(-shift . t). In X_i X_(m-i) the shifts must add up as the multiplicities do, so products
    are taken with a common shift, slope * m. The leading term H_m keeps the bin's shift, which loses fewer digits.
    """

    def __init__(self, all_bins: Sums, collisions: SingleCollisions, unbiased: bool) -> None:
        self.all_bins = all_bins
        self._weighted_bins = all_bins.scaled(collisions.bin_weights)
        self.basis = with_total(all_bins.basis)
        self._collisions = collisions
        self._unbiased = unbiased
        self._sums = self._weighted_bins.take(all_bins.bins < collisions.count)
        bins, shift, events = self._sums.bins.astype(float), self._sums.shift, self._sums.events
        slope = (bins * events) @ shift / max((bins * events) @ bins, 1)  # by least squares
        excess = self._at_every_m((shift - np.outer(bins, slope)).T)
        self._to_common_shift = self.basis.exp_linear(excess)
        self._to_bin_shift = self.basis.exp_linear(-excess)
        self._whole = self._unfolding(np.ones((1, self._sums.blocks)))
        self._replicas: dict[Resampling, Array] = {}

    def corrected(self, moments: BinMoments, bins: Array, resampling: Resampling | None = None) -> BinMoments:
        """Return the moments that these bins would have without pile-up. Those of replicas need their `resampling`."""
        if resampling is None:
            scale, offset = self._whole.scale[:, 0, bins], self._whole.offset[:, 0, bins]
        else:
            scale, offset = self._replica_scales_and_offsets(resampling)[:, :, moments.replicas][..., bins]
        share = scale[0] + offset[0]
        # With Y = 1 + Z, the new Z is factor Z + step, without the constant term of step.
        factor, step = scale / share, (scale + offset) / share
        basis = moments.basis
        highest = basis.order if self._unbiased or resampling is None else 1  # the sample estimator needs only Z^1
        scaled = moments.power_sums[: highest + 1].copy()
        for k in range(1, highest + 1):
            for _ in range(k):
                scaled[k] = basis.multiply(factor[:-1], scaled[k], (0, k))
        power_sums = powers_of_sum(basis, scaled, step[:-1])
        total = factor[0] * moments.total + step[-1] * moments.weight
        return replace(moments, power_sums=power_sums, total=total, share=np.where(moments.weight > 0, share, 0))

    def _replica_scales_and_offsets(self, resampling: Resampling) -> Array:
        """Return the scale and the offset as [2, term, replica, m]. All classes share them."""
        if resampling not in self._replicas:
            uses = resampling.uses()
            batch = max(1, NUMBERS_IN_BATCH // (self._collisions.count * self.basis.size))
            both = self._replicas[resampling] = np.empty((2, self.basis.size, len(uses), self._collisions.count))
            for first in range(0, len(uses), batch):
                unfolding = self._unfolding(uses[first : first + batch])
                both[:, :, first : first + batch] = unfolding.scale, unfolding.offset
        return self._replicas[resampling]

    def _unfolding(self, uses: Array) -> _Unfolding:
        """Solve for X in the samples that use the blocks of events `uses` [sample, block] times."""
        basis, fraction = self.basis, self._collisions.fraction
        measured = self._measured(uses)
        with_common_shift = basis.multiply(measured, self._to_common_shift)
        single, pairs = unfolded(basis, with_common_shift, fraction, self._collisions.occurs)
        over_d = np.empty_like(single)
        over_d[...] = basis.power(divisor(basis, single[..., :1], fraction), -1)
        over_d[..., 0] = basis.power(divisor(basis, single[..., 0] / 2, fraction), -1)  # X_0 pairs with itself once
        offset = basis.multiply(over_d, basis.multiply(pairs, -fraction * self._to_bin_shift))
        return _Unfolding(over_d * measured[0], offset, single, measured)

    def _measured(self, uses: Array) -> Array:
        """Return H[term, sample, m]. With `pileup.single`, only its mean Y comes from the sample, and not its share."""
        columns = [WEIGHT, *range(FIRST_POWER, FIRST_POWER + self.basis.size - 2), TOTAL]  # the sums of Y and Ntot
        blocks = self._sums.block_sums[..., columns]
        sums = np.tensordot(uses, blocks, (1, 1)).transpose(2, 0, 1)
        if not self._collisions.is_given:
            weight_of_all = uses @ self._weighted_bins.block_sums[..., WEIGHT].sum(axis=0)
            return self._at_every_m(sums / weight_of_all[:, None])
        # A replica can leave out all events of a thin bin. The bins above still need it, and get the whole sample's.
        sums = np.where(sums[0] > 0, sums, blocks.sum(axis=1).T[:, None])
        return self._at_every_m(np.nan_to_num(sums / sums[0])) * self._collisions.measured

    def _at_every_m(self, values: Array) -> Array:
        """Return values [..., bin with events] as [..., m], with 0 at the other multiplicities."""
        dense = np.zeros((*values.shape[:-1], self._collisions.count))
        dense[..., self._sums.bins] = values
        return dense

    def covariance(self, gradients: Array, bins: Array) -> Array:
        """Return the delta method's covariance [quantity, quantity], from `gradients` [quantity, bin, term] by X.

        X_m changes by sum_(i<=m) G_(m-i) dH_i, with the `response` G. That gives the gradients by H in every bin.
        """
        basis, size = self.basis, self.basis.size
        by_single = times_bin_matrices(gradients, basis.multiplier(self._to_bin_shift[:, bins]))
        by_lower = np.zeros((len(gradients), self._collisions.count * size))  # the terms i < m, with the common shift
        for index, m in enumerate(bins):
            by_lower[:, : m * size] += by_single[:, index] @ self._responses[:, -(m + 1) * size : -size]
        by_common = by_lower.reshape(len(gradients), -1, size)
        by_measured = times_bin_matrices(by_common, basis.multiplier(self._to_common_shift))
        by_measured[:, bins] += gradients @ self._responses[:, -size:]  # the term i = m
        return self._covariance_through_measured(by_measured[:, self._sums.bins])

    def _covariance_through_measured(self, by_measured: Array) -> Array:
        """Return the covariance [quantity, quantity], from the gradients [quantity, bin, term] by H.

        H_m is the bin's sum of Y over a sum of weights: that of the bin if the shares are given, or else of all events.
        """
        sums = self._sums
        measured = self._whole.measured[:, 0, sums.bins]
        by_log_measured = np.einsum("qbi,ib->qb", by_measured, measured)  # for a change of H_m by a factor
        products = sums.columns.products(sums.bin_sums)
        if self._collisions.is_given:
            by_sums = by_measured * (measured[0] / sums.weight)[:, None]
            by_sums[..., 0] -= by_log_measured / sums.weight
            return summed_covariance(by_sums, products)
        weight_of_all = self._weighted_bins.weight.sum()
        by_weight = -by_log_measured.sum(axis=1) / weight_of_all
        by_sums = by_measured / weight_of_all
        by_sums[..., 0] += by_weight[:, None]
        variance_above = self._weighted_bins.squared_weight[len(sums.bins) :].sum()  # higher bins enter only here
        return summed_covariance(by_sums, products) + variance_above * np.outer(by_weight, by_weight)

    @cached_property
    def _responses(self) -> Array:
        """The matrices that multiply a series by G_m, side by side and by falling m, as [term, (m, term)]."""
        series = response(self.basis, self._whole.single[:, 0], self._collisions.fraction)
        return self.basis.multiplier(series[:, ::-1]).transpose(1, 0, 2).reshape(self.basis.size, -1)


class SingleCollisionSample(ClassSample):
    """One observable in one class, without pile-up. A pooled class is added up after its bins are corrected."""

    def __init__(self, pile_up: PileUp, class_: CentralityClass) -> None:
        super().__init__(pile_up.all_bins, class_)
        self.bin_factors = 1.0  # the shares of single collisions are complete
        self._pile_up = pile_up
        self._fine = pile_up.all_bins.take(class_.used)
        self._pooled = class_.pooled
        self._to_pooled_shift = pile_up.basis.exp_linear((self._fine.shift - self.sums.shift).T)

    def whole(self) -> BinMoments:
        return self._corrected(sample_moments(self._fine), None)

    def replicas(self, resampling: Resampling) -> Iterator[BinMoments]:
        return (self._corrected(moments, resampling) for moments in replica_moments(self._fine, resampling))

    def covariance(self, gradients: Array) -> Array:
        """Return the covariance [quantity, quantity]. The gradients are by log X, which changes by dX / X."""
        basis = self._pile_up.basis
        over_single = basis.power(_single_series(self.whole()), -1)
        if self._pooled:
            over_single = basis.multiply(over_single, self._to_pooled_shift)
            gradients = np.repeat(gradients, len(self._fine.bins), axis=1)
        return self._pile_up.covariance(times_bin_matrices(gradients, basis.multiplier(over_single)), self._fine.bins)

    def _corrected(self, measured: BinMoments, resampling: Resampling | None) -> BinMoments:
        moments = self._pile_up.corrected(measured, self._fine.bins, resampling)
        if not self._pooled:
            return moments
        of_bins = self._pile_up.basis.multiply(np.nan_to_num(_single_series(moments)), self._to_pooled_shift)
        single = of_bins.sum(axis=-1, keepdims=True)
        power_sums = np.full((*moments.power_sums.shape[:-1], 1), np.nan)  # the sample estimator needs only Z^1
        power_sums[1] = single[:-1]
        power_sums[1, 0] = 0
        events = moments.events.sum(axis=-1, keepdims=True)
        share, total = single[0], single[-1]
        return BinMoments(moments.basis, self.sums.shift, events, share, power_sums, total, share, moments.replicas)


def _single_series(moments: BinMoments) -> Array:
    """Return X[term, ..., bin] from corrected moments: the bin's share times its means of Y and of Ntot."""
    sums = np.concatenate([moments.weight[None], moments.power_sums[1, 1:], moments.total[None]])
    return sums * moments.share / moments.weight
