"""Takes the fluctuations of the volume out of each fine bin's cumulants (arXiv:1612.00702 and 2403.03598).

If an event is W independent sources, its cumulant series is K(t) = V(Kbar(t)). V is the cumulant series of W / <W>, and
Kbar the one at the fixed mean volume. So Kbar = V^-1(K). V comes from a model, or from a reference multiplicity.
"""

from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.config.schema.analysis_keys import CentralitySettings
from effcorr.estimation.corrections.distributions import cell_values, is_unit_wide
from effcorr.estimation.cumulants import BinMoments, ClassSample, bin_cumulants, times_bin_matrices
from effcorr.maths.quantities import stirling_first
from effcorr.maths.resampling import Resampling
from effcorr.maths.response import cgf_of_cumulants
from effcorr.maths.series import basis_of, revert
from effcorr.sums.state import Distribution

#: in widths of a fine bin, for edges that were computed
_ROUND_OFF = 1e-6


def inverse_from_sources(cumulants: Array) -> Array:
    """Return V^-1 as [term, ...], from the cumulants [order, ...] of W. V has the cumulants C_r[W] / <W>^r."""
    mean = np.where(cumulants[0] > 0, cumulants[0], np.nan)
    return revert(cgf_of_cumulants([value / mean**r for r, value in enumerate(cumulants, 1)]))


def inverse_from_reference(cumulants: Array) -> Array:
    """Return V^-1 as [term, ...], from the cumulants [order, ...] of a multiplicity M.

    If each source adds a Poisson number to M, then V has the cumulants K_r[M] / <M>^r, with the factorial cumulants K.
    """
    orders = range(1, len(cumulants) + 1)
    factorial = [sum(stirling_first(n, k) * cumulants[k - 1] for k in range(1, n + 1)) for n in orders]
    return inverse_from_sources(np.array(factorial))


@dataclass(frozen=True)
class Volume:
    """The series V^-1 in the bins of a class."""

    #: [term, bin], for the whole sample
    whole: Array
    #: whether it is measured in the same events, and so has a statistical error of its own
    is_measured: bool = False
    #: [term, replica, bin]
    replicas: Array | None = None

    def inverse_for(self, moments: BinMoments) -> Array:
        """Return V^-1 for the whole sample or the replicas that `moments` are of."""
        if self.replicas is None or moments.replicas is None:
            return self.whole
        return self.replicas[:, moments.replicas]

    def apply_chain_rule(self, gradients: Array, moments: BinMoments) -> None:
        """Turn the `gradients` of `ClassSample.covariance` from those by Kbar into those by K, in place.

        A small change of K changes Kbar by the series (V^-1)'(K) times it.
        """
        basis = moments.basis
        if self.is_measured:  # its covariance with the observable is unknown, and only the means do without that
            needs_volume = gradients[..., basis.variables + 1 : -1].any(axis=(1, 2))
            gradients[needs_volume] = np.nan
            return
        derivative = np.zeros_like(self.whole)
        for r in range(2, basis.order + 1):
            derivative[r - 1] = r * self.whole[r]
        slope = basis.compose(derivative, moments.sample_series())
        slope[0] = 1  # V^-1 begins with t, as W / <W> has the mean 1
        gradients[..., 1:-1] = times_bin_matrices(gradients[..., 1:-1], basis.multiplier(slope)[:, 1:, 1:])


@np.errstate(all="ignore")
def volume_from_reference(reference: ClassSample, resampling: Resampling | None) -> Volume:
    """Return the volume that the reference multiplicity measures. It is NaN in the bins where that has no particle."""

    def inverse(moments: BinMoments) -> Array:
        without_total = bin_cumulants(moments)[..., :-1]
        return inverse_from_reference(np.moveaxis(without_total, -1, 0))

    replicas = None
    if resampling:
        replicas = np.concatenate([inverse(batch) for batch in reference.replicas(resampling)], axis=1)
    return Volume(inverse(reference.whole()), is_measured=True, replicas=replicas)


class SourceModel:
    """The histogram of `volume.sources`. A cell is one interval of its centrality axis, with a distribution of W."""

    def __init__(self, distribution: Distribution, centrality: CentralitySettings) -> None:
        edges = np.array(distribution["edges"])
        self._events = np.array(distribution["events"])
        self._means = np.array(distribution["means"])
        self._basis = basis_of(1, len(distribution["moments"]) - 1)
        #: [term, cell]: <exp((W - the cell's mean) t)>
        self._series = np.array(distribution["moments"]) / self._basis.factorials[:, None]
        edges_in_bins = edges / centrality.bin_width
        self._is_wide = (np.diff(edges_in_bins) > 1 + _ROUND_OFF) & ~is_unit_wide(edges)
        # A cell serves the fine bins from start up to stop: that of its value, or if wide all that begin within it.
        bin_of_value = np.floor(cell_values(edges, self._events > 0) / centrality.bin_width + _ROUND_OFF)
        bin_after_edge = np.ceil(edges_in_bins - _ROUND_OFF)
        self._start = np.where(self._is_wide, bin_after_edge[:-1], bin_of_value)
        self._stop = np.where(self._is_wide, bin_after_edge[1:], bin_of_value + 1)

    def has_wide_cells(self, bins: Array) -> bool:
        """Return whether one of these fine bins uses a cell that spans several."""
        _, cells = self._pairs(bins)
        return bool(self._is_wide[cells].any())

    @np.errstate(all="ignore")
    def cumulants(self, bins: Array, pooled: bool = False) -> Array:
        """Return the cumulants [order, bin] of W in these bins, or in all as one. NaN where the model has no events."""
        indices, cells = self._pairs(bins)
        count = len(bins)
        if pooled:
            cells = np.unique(cells)
            indices, count = np.zeros_like(cells), 1
        events = self._events[cells]
        total = np.bincount(indices, events, count)
        mean = np.bincount(indices, events * self._means[cells], count) / total
        to_bin_mean = self._basis.exp_linear([self._means[cells] - mean[indices]])
        cell_sums = self._basis.multiply(self._series[:, cells], to_bin_mean) * events
        series = np.array([np.bincount(indices, term, count) for term in cell_sums]) / total
        cumulants = (self._basis.log(series) * self._basis.factorials[:, None])[1:]
        cumulants[0] = mean
        return cumulants

    def _pairs(self, bins: Array) -> tuple[Array, Array]:
        """Return the index in `bins` and the cell, for each pair of a bin and a cell with events that serves it."""
        starts = np.searchsorted(bins, self._start)
        counts = (np.searchsorted(bins, self._stop) - starts) * (self._events > 0)
        cells = np.repeat(np.arange(len(counts)), counts)
        first_pairs = np.cumsum(counts) - counts
        return starts[cells] + np.arange(len(cells)) - first_pairs[cells], cells
