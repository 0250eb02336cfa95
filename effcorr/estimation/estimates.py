"""Values and statistical errors of one observable in one centrality class."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.estimation.average import ClassAverage
from effcorr.estimation.class_sample import ClassSample
from effcorr.estimation.cumulants import Resolution, bin_cumulants, measured_series, resolution_of
from effcorr.estimation.moments import BinMoments
from effcorr.estimation.volume import Volume
from effcorr.maths.quantities import AnyQuantity
from effcorr.maths.resampling import Resampling
from effcorr.maths.volume import slope_of


@dataclass(frozen=True)
class Method:
    """The choices that turn sums into numbers."""

    unbiased: bool = False
    #: None stands for the delta method
    resampling: Resampling | None = None
    ratios_per_bin: bool = False
    share_errors: bool = False
    #: whether the estimates get their `resolution`, which only formulas of them need
    with_resolutions: bool = False


@dataclass(frozen=True)
class Covariance:
    """Between the quantities of one observable in one class."""

    names: list[str]
    matrix: Array

    def among(self, names: Sequence[str]) -> Array:
        """The matrix of some of them."""
        places = [self.names.index(name) for name in names]
        return self.matrix[np.ix_(places, places)]


@dataclass(frozen=True)
class Estimate:
    """Undefined numbers are NaN."""

    value: float = np.nan
    error: float = np.nan
    #: the value in each replica. All estimates of a run share their replicas, which therefore hold their covariance.
    replicas: Array | None = None
    #: with the delta method, which has no replicas
    covariance: Covariance | None = None
    #: how far round-off can put the value from an exact zero
    resolution: float = 0.0


def estimate(
    sample: ClassSample, quantities: Sequence[AnyQuantity], method: Method, volume: Volume | None = None
) -> dict[str, Estimate]:
    """Each quantity by name, averaged over the bins of the class."""
    if sample.is_empty:
        return {quantity.name: Estimate() for quantity in quantities}
    with np.errstate(all="ignore"):
        steps = _Steps(sample, method, volume, resolution_of(sample.sums))
        if method.resampling is None:
            estimates = _with_delta_errors(steps, quantities)
        else:
            estimates = _with_resampled_errors(steps, quantities, method.resampling)
    return {quantity.name: each for quantity, each in zip(quantities, estimates, strict=True)}


def values_only(
    sample: ClassSample, quantities: Sequence[AnyQuantity], method: Method, volume: Volume | None = None
) -> dict[str, float]:
    """The values of `estimate`, without the cost of their errors. The class must not be empty."""
    with np.errstate(all="ignore"):
        steps = _Steps(sample, method, volume, resolution_of(sample.sums))
        values = steps.average(sample.whole()).values(quantities)
    return {quantity.name: float(value) for quantity, value in zip(quantities, values, strict=True)}


def difference_error(resampling: Resampling | None, first: Estimate, second: Estimate) -> float:
    """The statistical error of a difference, from the blocks of events that its two sides share. NaN without blocks."""
    if resampling is None or first.replicas is None or second.replicas is None:
        return np.nan
    return resampling.error(first.replicas - second.replicas)


@dataclass(frozen=True)
class _Steps:
    sample: ClassSample
    method: Method
    volume: Volume | None
    resolution: Resolution

    def average(self, moments: BinMoments) -> ClassAverage:
        """The one way from moments to a class, which the whole sample and every replica take."""
        inverse = self.volume.inverse_for(moments) if self.volume else None
        cumulants = bin_cumulants(moments, self.method.unbiased, self.sample.bin_factors, inverse)
        lacks_events = self.method.unbiased and moments.events.min() < moments.basis.order
        may_be_thin = bool(lacks_events) or moments.replicas is not None
        return ClassAverage(cumulants, self.resolution, self.method.ratios_per_bin, may_be_thin)

    def resolution_of(self, quantity: AnyQuantity, average: ClassAverage) -> float:
        return average.resolution_of(quantity) if self.method.with_resolutions else 0.0


def _with_delta_errors(steps: _Steps, quantities: Sequence[AnyQuantity]) -> list[Estimate]:
    moments = steps.sample.whole()
    average = steps.average(moments)
    values = average.values(quantities)
    gradients = average.gradients(quantities, values, steps.method.share_errors)
    gradients[..., :-1] *= moments.basis.factorials  # by the terms of the series
    gradients[~np.isfinite(values)] = np.nan
    if steps.volume:
        _through_volume(gradients, moments, steps.volume)
    covariance = Covariance([quantity.name for quantity in quantities], steps.sample.covariance(gradients))
    errors = np.sqrt(np.maximum(covariance.matrix.diagonal(), 0))
    return [
        Estimate(float(value), float(error), None, covariance, steps.resolution_of(quantity, average))
        for quantity, value, error in zip(quantities, values, errors, strict=True)
    ]


def _through_volume(gradients: Array, moments: BinMoments, volume: Volume) -> None:
    """In place, from gradients by the series at a fixed volume to those by the measured one."""
    basis = moments.basis
    if volume.is_measured:  # its covariance with this observable is unknown, and only the means do without it
        gradients[gradients[..., basis.variables + 1 : -1].any(axis=(1, 2))] = np.nan
        return
    multipliers = basis.multiplier(slope_of(basis, volume.whole, measured_series(moments)))
    gradients[..., 1:-1] = np.einsum("qbk,bkj->qbj", gradients[..., 1:-1], multipliers[:, 1:, 1:], optimize=True)


def _with_resampled_errors(steps: _Steps, quantities: Sequence[AnyQuantity], resampling: Resampling) -> list[Estimate]:
    average = steps.average(steps.sample.whole())
    batches = [steps.average(moments).values(quantities) for moments in steps.sample.replicas(resampling)]
    estimates = []
    for quantity, value, replicas in zip(quantities, average.values(quantities), np.hstack(batches), strict=True):
        if np.isfinite(value):
            error = resampling.error(replicas)
            estimates.append(Estimate(float(value), error, replicas, None, steps.resolution_of(quantity, average)))
        else:
            estimates.append(Estimate())
    return estimates
