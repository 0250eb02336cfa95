"""The primaries of each fine bin: its cumulants in the order of the basis, followed by Ntot."""

from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.estimation.moments import BinMoments
from effcorr.maths.estimators import delta_covariance, sample_series, unbiased_series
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


@dataclass(frozen=True)
class BinCovariance:
    """What the delta method needs. It takes the bins to be independent."""

    #: [bin, primary, primary]
    of_primaries: Array
    #: [bin]: the variance of the bin's weight
    of_weight: Array


def bin_cumulants(moments: BinMoments, unbiased: bool, bin_factors: Array | float) -> BinCumulants:
    """By the unbiased or the sample estimator. A bin counts as much as its events weigh, times its factor."""
    basis = moments.basis
    if unbiased:
        series = unbiased_series(basis, moments.power_sums, moments.events)
    else:
        series = sample_series(basis, moments.power_sums[1], moments.weight)
    cumulants = np.moveaxis(series, 0, -1) * basis.factorials
    cumulants[..., 1 : basis.variables + 1] += moments.shift
    mean_total = moments.total / moments.weight
    primaries = np.concatenate([cumulants[..., 1:], mean_total[..., None]], axis=-1)
    return BinCumulants(primaries, moments.weight * bin_factors)


def bin_covariance(sums: Sums, moments: BinMoments, bin_factors: Array | float) -> BinCovariance:
    """`moments` are those of the whole sample of `sums`."""
    mean_z = np.moveaxis(moments.power_sums[1] / moments.weight, 0, -1)
    mean_total = moments.total / moments.weight
    means = np.hstack([mean_z, mean_total[:, None]])
    means[:, 0] = 1
    covariance = delta_covariance(sums.basis, means, sums.columns.products(sums.bin_sums), moments.weight)
    scale = np.append(sums.basis.factorials[1:], 1)
    covariance *= np.outer(scale, scale)
    return BinCovariance(covariance, sums.squared_weight * bin_factors**2)


def resolution_of(sums: Sums) -> Resolution:
    """From the size of the numbers that were summed. Ntot is no difference, so its resolution is 0."""
    exponents = np.array(sums.basis.exponents[1:])
    of_sums = _ROUND_OFF * (sums.spread()[:, None, :] ** exponents).prod(axis=-1)
    of_terms = ((_ROUND_OFF * abs(sums.shift))[:, None, :] ** exponents).prod(axis=-1)
    of_total = np.zeros((len(sums.bins), 1))
    of_bins = np.hstack([of_sums + of_terms, of_total])
    return Resolution(of_bins, np.average(of_bins, axis=0, weights=sums.events))
