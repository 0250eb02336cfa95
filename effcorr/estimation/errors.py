"""The values of one observable in one centrality class, with their statistical and systematic errors.

The delta method propagates the covariance of each bin's sums through the gradient of a value. Resampling works out the
value again in each replica of the sample, and takes the spread.

The systematic error of a value comes from its variations, among which undefined numbers are NaN.
Each source gives one error, and the sources add in quadrature. With d the variations' values less the nominal one, the
rule `max` gives max |d|, and `rms` gives sqrt(mean d^2). `barlow` first takes the statistical variance of a difference,
|stat_varied^2 - stat_nominal^2|, off each d^2, and averages those that stay above zero. `paired` does the same
with the variance of the difference between the replicas, which the variations share with the nominal analysis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from effcorr.arrays import Array
from effcorr.config.schema.settings import Settings
from effcorr.config.variants import VariantConfig
from effcorr.estimation.corrections.volume import Volume
from effcorr.estimation.cumulants import BinMoments, ClassAverage, ClassSample, bin_cumulants, round_off_of
from effcorr.estimation.quantities import Derived
from effcorr.maths.quantities import AnyQuantity
from effcorr.maths.resampling import Resampling


@dataclass(frozen=True)
class Method:
    """The choices that turn sums into numbers."""

    unbiased: bool = False
    #: None stands for the delta method
    resampling: Resampling | None = None
    ratios_per_bin: bool = False
    #: whether the delta method lets the bins' shares fluctuate. The field's formula takes them as fixed.
    share_errors: bool = False
    #: whether the estimates get their `round_off`, which only `derived` needs
    with_round_off: bool = False
    #: false saves time where only the values are wanted
    with_errors: bool = True


@dataclass(frozen=True)
class Estimate:
    """A value and its statistical error. Undefined numbers are NaN."""

    value: float = np.nan
    error: float = np.nan
    #: the value in each replica. All estimates of a run share their replicas, which therefore hold their covariance.
    replicas: Array | None = None
    #: with the delta method: the covariance with each quantity of the same observable and class, by its name
    covariances: dict[str, float] = field(default_factory=dict)
    #: how far round-off can put the value from an exact zero
    round_off: float = 0.0


@np.errstate(all="ignore")
def estimate(
    sample: ClassSample, quantities: Sequence[AnyQuantity], method: Method, volume: Volume | None = None
) -> dict[str, Estimate]:
    """Return the estimate of each quantity by name, averaged over the bins of the class."""
    names = [quantity.name for quantity in quantities]
    if not len(sample.sums.bins):
        return dict.fromkeys(names, Estimate())
    cumulant_round_off = round_off_of(sample.sums)

    def average_of(moments: BinMoments) -> ClassAverage:
        """Return the class average of the whole sample, or of some replicas."""
        cumulants = bin_cumulants(moments, method.unbiased, volume.inverse_for(moments) if volume else None)
        lacks_events = method.unbiased and moments.events.min() < moments.basis.order
        skip_nan = bool(lacks_events) or moments.replicas is not None
        weights = moments.share * sample.bin_factors
        return ClassAverage(cumulants, weights, cumulant_round_off, method.ratios_per_bin, skip_nan)

    moments = sample.whole()
    average = average_of(moments)
    values = [float(average.value(quantity)) for quantity in quantities]
    if not method.with_errors:
        return dict(zip(names, map(Estimate, values), strict=True))
    if method.resampling:
        batches = map(average_of, sample.replicas(method.resampling))
        replicas = np.hstack([[batch.value(quantity) for quantity in quantities] for batch in batches])
    else:
        gradients = average.gradients(quantities)
        if not method.share_errors:
            gradients[..., 0] = 0
        gradients[..., :-1] *= moments.basis.factorials  # by the terms C_r / r! of the series
        gradients[~np.isfinite(values)] = np.nan
        if volume:
            volume.apply_chain_rule(gradients, moments)
        covariance = sample.covariance(gradients)

    estimates = dict.fromkeys(names, Estimate())
    for index, (quantity, value) in enumerate(zip(quantities, values, strict=True)):
        round_off = average.round_off(quantity) if method.with_round_off else 0.0
        if method.resampling is None:
            covariances = dict(zip(names, covariance[index].tolist(), strict=True))
            estimates[quantity.name] = Estimate(value, _root(covariance[index, index]), None, covariances, round_off)
        elif np.isfinite(value):
            error = method.resampling.error(replicas[index])
            estimates[quantity.name] = Estimate(value, error, replicas[index], {}, round_off)
    return estimates


@np.errstate(all="ignore")
def derived_estimate(derived: Derived, parts: Sequence[Estimate], resampling: Resampling | None) -> Estimate:
    """Return the estimate of an entry of `derived`, from those of its parts.

    The delta method knows no covariance between observables, so its error is NaN unless all parts are of one.
    """
    values = np.array([part.value for part in parts])
    round_off = np.array([part.round_off for part in parts])
    value = float(derived.formula.value(values, round_off))
    if not (np.isfinite(values).all() and np.isfinite(value)):
        return Estimate()
    if resampling:
        replicas = derived.formula.value(np.array([part.replicas for part in parts]).T, round_off)
        return Estimate(value, resampling.error(replicas), replicas)
    observables, names = zip(*derived.parts, strict=True)
    if len(set(observables)) > 1:
        return Estimate(value)
    gradient = derived.formula.gradient(values, round_off)
    covariance = np.array([[part.covariances[name] for name in names] for part in parts])
    return Estimate(value, _root(gradient @ covariance @ gradient))


def difference_error(resampling: Resampling | None, first: Estimate, second: Estimate) -> float:
    """Return the statistical error of a difference, from the replicas that its two sides share. NaN without any."""
    if resampling is None or first.replicas is None or second.replicas is None:
        return np.nan
    return resampling.error(first.replicas - second.replicas)


@np.errstate(all="ignore")
def covariance_matrix(estimates: dict[str, Estimate], resampling: Resampling | None) -> Array:
    """Return the covariance [estimate, estimate], with the squared errors on its diagonal, and NaN where one lacks.

    For the delta method, the estimates must be quantities of one observable in one class, by name.
    """
    known = {name: found for name, found in estimates.items() if np.isfinite([found.value, found.error]).all()}
    matrix = np.full((len(estimates), len(estimates)), np.nan)
    if not known:
        return matrix
    if resampling:
        covariance = resampling.covariance(np.array([found.replicas for found in known.values()]))
    else:
        covariance = np.array([[found.covariances[name] for name in known] for found in known.values()])
    covariance = (covariance + covariance.T) / 2  # round-off can break the symmetry, and take a variance below zero
    np.fill_diagonal(covariance, np.square([found.error for found in known.values()]))
    is_known = [name in known for name in estimates]
    matrix[np.ix_(is_known, is_known)] = covariance
    return matrix


def _root(variance: float) -> float:
    """Return the error that goes with a variance, which round-off may have taken below zero."""
    return float(np.sqrt(np.maximum(variance, 0)))


@dataclass(frozen=True)
class SourceError:
    """What one source's rule makes of its variations."""

    rule: str
    error: float
    #: the estimate of each variation, by name. The toys of `resample_maps` are only counted.
    variations: dict[str, Estimate]
    toys: int = 0


def source_errors(
    settings: Settings,
    nominal: Estimate,
    alternatives: Sequence[tuple[VariantConfig, Estimate]],
    resampling: Resampling | None,
) -> dict[str, SourceError]:
    """Return the error from each source by name. `alternatives` has the same quantity in each variation and toy."""
    errors = {}
    for source in settings.systematics:
        of_source = [(variant, varied) for variant, varied in alternatives if variant.source == source]
        values, stats = np.array([(varied.value, varied.error) for _, varied in of_source]).T
        if any(variant.toy for variant, _ in of_source):
            with np.errstate(invalid="ignore"):
                spread = float(np.std(values - values[0], ddof=1))  # exactly 0 for equal toys
            errors[source] = SourceError("spread", spread, {}, toys=len(values))
        else:
            rule = settings.rule_of(source)
            noise = abs(stats**2 - nominal.error**2)
            if rule == "paired":
                noise = np.square([difference_error(resampling, varied, nominal) for _, varied in of_source])
            error = source_error(rule, values - nominal.value, noise)
            errors[source] = SourceError(rule, error, {variant.variation: varied for variant, varied in of_source})
    return errors


def source_error(rule: str, differences: Array, variances: Array) -> float:
    """Return the error from the differences [variation] and their statistical variances, or NaN if one lacks."""
    if rule == "max":
        return float(np.max(abs(differences)))
    if rule == "rms":
        return float(np.sqrt(np.mean(differences**2)))
    excess = differences**2 - variances
    if np.isnan(excess).any():
        return np.nan
    significant = excess[excess > 0]
    return float(np.sqrt(np.mean(significant))) if len(significant) else 0.0


def total_variance(sources: dict[str, SourceError]) -> float:
    """Return the square of the systematic error from all sources."""
    return sum(source.error**2 for source in sources.values())
