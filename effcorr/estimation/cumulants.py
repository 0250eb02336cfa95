"""The primaries of each fine bin: its cumulants in the order of the basis, followed by Ntot."""

from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.estimation.moments import BinMoments
from effcorr.maths.estimators import sample_series, unbiased_composition, unbiased_series
from effcorr.sums.running import Sums

_ROUND_OFF = 1e-13


@dataclass(frozen=True)
class BinCumulants:
    """All that a class average knows of its bins. Undefined numbers are NaN."""

    #: [..., bin, primary]
    primaries: Array
    #: [..., bin]: how much the bin counts in its class
    weight: Array


@dataclass(frozen=True)
class Resolution:
    """How far round-off can put a primary from an exact zero."""

    #: [bin, primary]
    of_bins: Array
    #: [primary]
    of_mean: Array


def bin_cumulants(
    moments: BinMoments, unbiased: bool, bin_factors: Array | float = 1.0, inverse_volume: Array | None = None
) -> BinCumulants:
    """By the unbiased or the sample estimator, and at a fixed volume if the series for that is given."""
    basis = moments.basis
    if unbiased and inverse_volume is not None:
        series = unbiased_composition(basis, inverse_volume, _shift_series(moments), moments.power_sums, moments.events)
    elif unbiased:
        series = unbiased_series(basis, moments.power_sums, moments.events) + _shift_series(moments)
    elif inverse_volume is not None:
        series = basis.compose(inverse_volume, measured_series(moments))
    else:
        series = measured_series(moments)
    cumulants = np.moveaxis(series, 0, -1) * basis.factorials
    mean_total = moments.total / moments.weight
    primaries = np.concatenate([cumulants[..., 1:], mean_total[..., None]], axis=-1)
    return BinCumulants(primaries, moments.share * bin_factors)


def measured_series(moments: BinMoments) -> Array:
    """[term, ..., bin]: the cumulant series by the sample estimator."""
    return sample_series(moments.basis, moments.power_sums[1], moments.weight) + _shift_series(moments)


def _shift_series(moments: BinMoments) -> Array:
    series = np.zeros(moments.power_sums.shape[1:])
    for variable, shift in enumerate(moments.shift.T, 1):
        series[variable] = shift
    return series


def resolution_of(sums: Sums) -> Resolution:
    """From the size of the numbers that were summed. Ntot is no difference, so its resolution is 0."""
    basis = sums.basis

    def powers(sizes: Array) -> Array:
        return (basis.exp_linear(sizes.T).T * basis.factorials)[:, 1:]

    of_sums, of_terms = _ROUND_OFF * powers(sums.spread()), powers(_ROUND_OFF * abs(sums.shift))
    of_total = np.zeros((len(sums.bins), 1))
    of_bins = np.hstack([of_sums + of_terms, of_total])
    return Resolution(of_bins, np.average(of_bins, axis=0, weights=sums.events))
