"""From all fine bins of an observable to the moments of one class.

This is the last step that sees the bins outside the class, and the whole sample and every replica pass through it. So a
correction across bins belongs here, before the class's bins are chosen. Without one, choosing them first saves work.
"""

from collections.abc import Iterator

from effcorr.estimation.classes import CentralityClass
from effcorr.estimation.moments import BinMoments, replica_moments, sample_moments
from effcorr.maths.resampling import Resampling
from effcorr.sums.running import Sums


class ClassSample:
    """One observable in one centrality class."""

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
