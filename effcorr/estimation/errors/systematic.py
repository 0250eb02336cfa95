"""The systematic error of a value, from its variations. Undefined numbers are NaN.

Each source gives one error, and the sources add in quadrature. With d the variations' values less the nominal one, the
rule `max` gives max |d|, and `rms` gives sqrt(mean d^2). `barlow` first takes the statistical variance of a difference,
|stat_varied^2 - stat_nominal^2|, off each d^2, and averages those that stay above zero. `paired` does the same
with the variance of the difference between the replicas, which the variations share with the nominal analysis.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.config.schema.settings import Settings
from effcorr.config.variants import VariantConfig
from effcorr.estimation.errors.statistical import Estimate, difference_error
from effcorr.maths.resampling import Resampling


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
