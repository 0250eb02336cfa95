"""Values and statistical errors of one observable in one centrality class."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.estimation.average import ClassAverage
from effcorr.estimation.class_sample import ClassSample
from effcorr.estimation.cumulants import Resolution, bin_covariance, bin_cumulants, resolution_of
from effcorr.estimation.moments import BinMoments
from effcorr.maths.quantities import Quantity
from effcorr.maths.resampling import Resampling


@dataclass(frozen=True)
class Method:
    """The choices that turn sums into numbers."""

    unbiased: bool = False
    #: None stands for the delta method
    resampling: Resampling | None = None
    ratios_per_bin: bool = False
    share_errors: bool = False


@dataclass(frozen=True)
class Estimate:
    """Undefined numbers are NaN."""

    value: float = np.nan
    error: float = np.nan
    #: the value in each replica. All estimates of a run share their replicas, which therefore hold their covariance.
    replicas: Array | None = None


def estimate(sample: ClassSample, quantities: Sequence[Quantity], method: Method) -> dict[str, Estimate]:
    """Each quantity by name, averaged over the bins of the class."""
    if sample.is_empty:
        return {quantity.name: Estimate() for quantity in quantities}
    with np.errstate(all="ignore"):
        if method.resampling is None:
            estimates = _with_delta_errors(sample, quantities, method)
        else:
            estimates = _with_resampled_errors(sample, quantities, method, method.resampling)
    return {quantity.name: each for quantity, each in zip(quantities, estimates, strict=True)}


def values_only(sample: ClassSample, quantities: Sequence[Quantity], method: Method) -> dict[str, float]:
    """The values of `estimate`, without the cost of their errors. The class must not be empty."""
    with np.errstate(all="ignore"):
        values = _average(sample, sample.whole(), resolution_of(sample.sums), method).values(quantities)
    return {quantity.name: float(value) for quantity, value in zip(quantities, values, strict=True)}


def difference_error(resampling: Resampling | None, first: Estimate, second: Estimate) -> float:
    """The statistical error of a difference, from the blocks of events that its two sides share. NaN without blocks."""
    if resampling is None or first.replicas is None or second.replicas is None:
        return np.nan
    return resampling.error(first.replicas - second.replicas)


def _average(sample: ClassSample, moments: BinMoments, resolution: Resolution, method: Method) -> ClassAverage:
    """The one way from moments to a class, which the whole sample and every replica take.

    A step that changes each bin's cumulants or weight belongs between its two lines.
    """
    cumulants = bin_cumulants(moments, method.unbiased, sample.bin_factors)
    return ClassAverage(cumulants, resolution, method.ratios_per_bin)


def _with_delta_errors(sample: ClassSample, quantities: Sequence[Quantity], method: Method) -> list[Estimate]:
    moments = sample.whole()
    average = _average(sample, moments, resolution_of(sample.sums), method)
    values = average.values(quantities)
    covariance = bin_covariance(sample.sums, moments, sample.bin_factors)
    errors = average.delta_errors(quantities, values, covariance, method.share_errors)
    return [Estimate(float(value), error) for value, error in zip(values, errors, strict=True)]


def _with_resampled_errors(
    sample: ClassSample, quantities: Sequence[Quantity], method: Method, resampling: Resampling
) -> list[Estimate]:
    resolution = resolution_of(sample.sums)

    def values_of(moments: BinMoments) -> Array:
        return _average(sample, moments, resolution, method).values(quantities)

    values = values_of(sample.whole())
    batches = [values_of(moments) for moments in sample.replicas(resampling)]
    estimates = []
    for value, replicas in zip(values, np.hstack(batches), strict=True):
        if np.isfinite(value):
            estimates.append(Estimate(float(value), resampling.error(replicas), replicas))
        else:
            estimates.append(Estimate())
    return estimates
