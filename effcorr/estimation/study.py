"""All variants of a state: at each scan point, the nominal analysis and its variations."""

import itertools
from dataclasses import dataclass

from effcorr.config import Config
from effcorr.config.variants import variants_of
from effcorr.estimation.variant import VariantEstimates
from effcorr.sums.state import State


@dataclass(frozen=True)
class ScanPoint:
    """An analysis without a scan has one."""

    nominal: VariantEstimates
    varied: list[VariantEstimates]
    #: those of `resample_maps`. Only their spread is reported.
    toys: list[VariantEstimates]


def estimates_of(state: State, with_corrections: bool = True) -> list[VariantEstimates]:
    """One for each variant of the state's config, in its order."""
    variants = variants_of(Config(state.description.config, "the state's config"))
    return [VariantEstimates(state, number, variant, with_corrections) for number, variant in enumerate(variants)]


def scan_points(estimates: list[VariantEstimates]) -> list[ScanPoint]:
    """Group what `estimates_of` gives."""
    points = []
    for _, group in itertools.groupby(estimates, lambda each: each.variant.scan):
        nominal, *others = group
        varied = [each for each in others if each.variant.toy is None]
        points.append(ScanPoint(nominal, varied, [each for each in others if each.variant.toy is not None]))
    return points


def uses_events(estimates: list[VariantEstimates]) -> bool:
    """Whether the nominal analysis has an event at some scan point."""
    return any(each.events_used for each in estimates if each.variant.source is None)
