"""The systematic error of each quantity, with each source's part in it. Undefined numbers are NaN."""

from dataclasses import dataclass

import numpy as np

from effcorr.config.variants import VariantConfig
from effcorr.estimation.classes import CentralityClass
from effcorr.estimation.estimates import Estimate, difference_error
from effcorr.estimation.study import ScanPoint
from effcorr.estimation.variant import VariantEstimates
from effcorr.maths.systematics import source_error, toy_spread


@dataclass(frozen=True)
class VariationShift:
    """A variation's value less the nominal one, and the statistical error of that."""

    variation: str
    difference: float
    error: float


@dataclass(frozen=True)
class SourceError:
    """What one source's rule makes of its variations."""

    rule: str
    error: float
    shifts: list[VariationShift]
    #: their number, for the source that resamples the maps. It lists no shifts.
    toys: int = 0


@dataclass(frozen=True)
class SystematicError:
    """The sources add in quadrature."""

    default_rule: str
    sources: dict[str, SourceError]

    @property
    def variance(self) -> float:
        """The square of the total."""
        return sum(source.error**2 for source in self.sources.values())

    @property
    def total(self) -> float:
        """The error from all sources."""
        return float(self.variance**0.5)

    def share(self, source: SourceError) -> float:
        """A source's fraction of the variance."""
        variance = self.variance
        return source.error**2 / variance if variance else np.nan


def systematic_errors(point: ScanPoint, observable: str, each: CentralityClass) -> dict[str, SystematicError]:
    """By quantity, for a nominal class. Empty if no variation has a class of that name."""
    varied = [
        (other.variant, other.of(observable, own))
        for other in (*point.varied, *point.toys)
        for own in other.classes
        if own.name == each.name
    ]
    if not varied:
        return {}
    errors = {}
    for quantity, nominal in point.nominal.of(observable, each).items():
        alternatives = [(variant, estimates.get(quantity, Estimate())) for variant, estimates in varied]
        errors[quantity] = _systematic_error(point.nominal, nominal, alternatives)
    return errors


def _systematic_error(
    analysis: VariantEstimates, nominal: Estimate, alternatives: list[tuple[VariantConfig, Estimate]]
) -> SystematicError:
    settings, resampling = analysis.settings, analysis.method.resampling
    sources = {}
    for source in settings.systematics:
        own = {variant.variation: varied for variant, varied in alternatives if variant.source == source}
        values, stats = np.array([(varied.value, varied.error) for varied in own.values()]).T
        if any(variant.toy for variant, _ in alternatives if variant.source == source):
            sources[source] = SourceError("spread", toy_spread(values), [], toys=len(values))
            continue
        rule = settings.rule_of(source)
        error = source_error(rule, nominal.value, nominal.error, values, stats)
        shifts = [
            VariationShift(name, varied.value - nominal.value, difference_error(resampling, varied, nominal))
            for name, varied in own.items()
        ]
        sources[source] = SourceError(rule, error, shifts)
    return SystematicError(settings.systematic_rule["default"], sources)
