"""The fine bins of one observable in one class, taken as independent samples."""

from collections.abc import Iterator

import numpy as np

from effcorr.arrays import Array
from effcorr.estimation.classes import CentralityClass
from effcorr.estimation.moments import BinMoments, replica_moments, sample_moments
from effcorr.maths.estimators import delta_covariance
from effcorr.maths.resampling import Resampling
from effcorr.sums.running import Sums


class ClassSample:
    """The whole sample and every replica pass through here. A correction across bins is a subclass."""

    def __init__(self, all_bins: Sums, centrality_class: CentralityClass) -> None:
        #: those of the class's own bins
        self.sums = centrality_class.sums_of(all_bins)
        #: `centrality.weight` of each of them
        self.bin_factors = centrality_class.bin_factors

    @property
    def is_empty(self) -> bool:
        """Whether the class has no bin with enough events."""
        return not len(self.sums.bins)

    def whole(self) -> BinMoments:
        """The moments of the class's bins, from all events."""
        return sample_moments(self.sums)

    def replicas(self, resampling: Resampling) -> Iterator[BinMoments]:
        """The same in each replica, in batches."""
        return replica_moments(self.sums, resampling)

    def covariance(self, gradients: Array) -> Array:
        """[quantity, quantity] by the delta method.

        `gradients` is [quantity, bin, term]: by the log of the bin's share, the terms of its cumulant series, and Ntot.
        """
        sums, moments = self.sums, self.whole()
        means = np.vstack([moments.power_sums[1], moments.total]).T / moments.weight[:, None]
        means[:, 0] = 1
        of_bins = delta_covariance(sums.basis, means, sums.columns.products(sums.bin_sums), moments.weight)
        by_share = gradients[..., 0] * np.sqrt(sums.squared_weight) / moments.weight
        return summed_covariance(gradients[..., 1:], of_bins) + by_share @ by_share.T


def summed_covariance(gradients: Array, of_bins: Array) -> Array:
    """[quantity, quantity], from `gradients` [quantity, bin, i] and the independent bins' covariances [bin, i, j]."""
    moved = (gradients.transpose(1, 0, 2) @ of_bins).transpose(1, 0, 2)
    return np.tensordot(moved, gradients, ((1, 2), (1, 2)))
