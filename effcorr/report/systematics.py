"""The systematic error of one row, with each source's part in it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from effcorr.config.schema import Settings
from effcorr.config.variants import VariantConfig
from effcorr.maths.resampling import Resampling
from effcorr.maths.systematics import source_error
from effcorr.report.result import defined
from effcorr.sums.estimate import Estimate


def breakdown(
    settings: Settings,
    resampling: Resampling | None,
    nominal: Estimate,
    varied: Sequence[tuple[VariantConfig, Estimate]],
) -> dict[str, Any]:
    errors, variations = {}, {}
    for source in settings.systematics:
        own = {variant.variation: estimate for variant, estimate in varied if variant.source == source}
        values, stats = np.array([(estimate.value, estimate.error) for estimate in own.values()]).T
        errors[source] = source_error(settings.rule_of(source), nominal.value, nominal.error, values, stats)
        variations[source] = [
            {
                "variation": name,
                "difference": defined(estimate.value - nominal.value),
                "difference_stat": defined(difference_error(resampling, estimate, nominal)),
            }
            for name, estimate in own.items()
        ]
    variance = sum(error**2 for error in errors.values())
    sources = {
        source: {
            "rule": settings.rule_of(source),
            "sys": defined(error),
            "share": defined(error**2 / variance) if variance else None,
            "variations": variations[source],
        }
        for source, error in errors.items()
    }
    return {"rule": settings.systematic_rule["default"], "sys": defined(variance**0.5), "sources": sources}


def difference_error(resampling: Resampling | None, first: Estimate, second: Estimate) -> float:
    """The statistical error of a difference, from the blocks of events that its two sides share."""
    if resampling is None or first.replicas is None or second.replicas is None:
        return np.nan
    return resampling.error(first.replicas - second.replicas)
