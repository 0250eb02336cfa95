"""The volume step: how the number of sources fluctuates in each fine bin of a class."""

from dataclasses import dataclass

import numpy as np

from effcorr.analysis.distributions import cell_values, is_unit_wide
from effcorr.arrays import Array
from effcorr.config.schema.analysis_keys import CentralitySettings
from effcorr.estimation.class_sample import ClassSample
from effcorr.estimation.cumulants import bin_cumulants
from effcorr.estimation.moments import BinMoments
from effcorr.maths.resampling import Resampling
from effcorr.maths.series import basis_of
from effcorr.maths.volume import inverse_from_reference, inverse_from_sources
from effcorr.sums.state import Distribution

#: of a bin's width, for edges that were computed
_ROUND_OFF = 1e-6


@dataclass(frozen=True)
class Volume:
    """The series V^-1 of `maths.volume` in the bins of a class."""

    #: [term, bin]
    whole: Array
    #: whether it comes from the same events, so that the errors need its replicas
    is_measured: bool = False
    #: [term, replica, bin]
    replicas: Array | None = None

    def inverse_for(self, moments: BinMoments) -> Array:
        """The one that goes with these moments."""
        if self.replicas is None or moments.replicas is None:
            return self.whole
        return self.replicas[:, moments.replicas]


def volume_from_reference(reference: ClassSample, resampling: Resampling | None) -> Volume:
    """NaN in the bins where the reference has no mean above 0."""

    def inverse(moments: BinMoments) -> Array:
        cumulants = bin_cumulants(moments, unbiased=False).primaries[..., :-1]
        return inverse_from_reference(np.moveaxis(cumulants, -1, 0))

    with np.errstate(all="ignore"):
        replicas = None
        if resampling:
            replicas = np.concatenate([inverse(each) for each in reference.replicas(resampling)], axis=1)
        return Volume(inverse(reference.whole()), True, replicas)


class SourceModel:
    """The map of `volume.sources`, seen in fine bins."""

    def __init__(self, distribution: Distribution, centrality: CentralitySettings) -> None:
        edges = np.array(distribution["edges"])
        self._events = np.array(distribution["events"])
        self._means = np.array(distribution["means"])
        self._basis = basis_of(1, len(distribution["moments"]) - 1)
        self._series = np.array(distribution["moments"]) / self._basis.factorials[:, None]
        in_bins = edges / centrality.bin_width
        self._is_wide = (np.diff(in_bins) > 1 + _ROUND_OFF) & ~is_unit_wide(edges)
        own_bin = np.floor(cell_values(edges, self._events > 0) / centrality.bin_width + _ROUND_OFF)
        # The fine bins of each cell: that of its value, or for a wide cell those whose lower edges are in it.
        self._first = np.where(self._is_wide, np.ceil(in_bins[:-1] - _ROUND_OFF), own_bin)
        self._after = np.where(self._is_wide, np.ceil(in_bins[1:] - _ROUND_OFF), own_bin + 1)

    def has_wide_cells(self, bins: Array) -> bool:
        """Whether a cell that these bins use spans several fine bins."""
        return bool(self._is_wide[self._members(bins)[1]].any())

    def cumulants(self, bins: Array, pooled: bool = False) -> Array:
        """[order, bin]: those of the number of sources. NaN where the model has no events."""
        places, cells = self._members(bins)
        count = len(bins)
        if pooled:
            cells = np.unique(cells)
            places, count = np.zeros_like(cells), 1
        events = self._events[cells]
        with np.errstate(all="ignore"):
            total = np.bincount(places, events, count)
            mean = np.bincount(places, events * self._means[cells], count) / total
            offsets = self._basis.exp_linear([self._means[cells] - mean[places]])
            about_mean = self._basis.multiply(self._series[:, cells], offsets) * events
            series = np.array([np.bincount(places, term, count) for term in about_mean]) / total
        cumulants = (self._basis.log(series) * self._basis.factorials[:, None])[1:]
        cumulants[0] = mean
        return cumulants

    def volume(self, bins: Array, pooled: bool) -> Volume:
        """In these bins, or in all of them together."""
        return Volume(inverse_from_sources(self.cumulants(bins, pooled)))

    def _members(self, bins: Array) -> tuple[Array, Array]:
        """Each pair of a place in `bins` and a cell with events that belongs to that bin."""
        starts = np.searchsorted(bins, self._first)
        counts = (np.searchsorted(bins, self._after) - starts) * (self._events > 0)
        cells = np.repeat(np.arange(len(counts)), counts)
        within = np.arange(len(cells)) - (np.cumsum(counts) - counts)[cells]
        return starts[cells] + within, cells
