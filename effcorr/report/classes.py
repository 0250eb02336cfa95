"""Sorts the fine bins of one variant into its centrality classes."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.config.centrality import CentralitySettings
from effcorr.sums.columns import WEIGHT
from effcorr.sums.running import Sums


@dataclass(frozen=True)
class CentralityClass:
    name: str
    #: masks over the fine bins: those within the class's edges, and those of them with enough events
    inside: Array
    used: Array
    #: whether the bins are treated as one
    pooled: bool
    #: for the JSON: edges, mean and share
    facts: dict[str, float | None]

    def sums_of(self, sums: Sums) -> Sums:
        chosen = sums.take(self.used)
        return chosen.pooled() if self.pooled else chosen


def classes_of(sums: Sums, settings: CentralitySettings | None) -> list[CentralityClass]:
    """`sums` is any observable of the variant, as all have the same bins."""
    events, weight = sums.events, sums.block_sums[:, :, WEIGHT].sum(axis=1)
    if settings is None:
        everything = np.ones(len(events), bool)
        return [CentralityClass("all", everything, everything, False, {})]
    classes = []
    for name, (low, high) in (settings.bin_ranges() or _percentile_ranges(sums.bins, weight, settings)).items():
        inside = (low <= sums.bins) & (sums.bins < high)
        enough = (events if settings.bin_width_correction else events[inside].sum()) >= settings.min_events
        used = inside & enough
        facts = {
            "low": settings.edge(low) if math.isfinite(low) else None,
            "high": settings.edge(high) if math.isfinite(high) else None,
            "mean": float(np.average(settings.edge(sums.bins[used]), weights=events[used])) if used.any() else None,
            "percent_of_events": float(100 * weight[inside].sum() / weight.sum()) if weight.sum() else None,
        }
        classes.append(CentralityClass(name, inside, used, not settings.bin_width_correction, facts))
    return classes


def _percentile_ranges(bins: Array, weight: Array, settings: CentralitySettings) -> dict[str, tuple[float, float]]:
    """A fine bin is never split. It goes to the class that holds its middle event, counting from the top."""
    assert settings.percentiles is not None
    middles = np.cumsum(weight[::-1]) - weight[::-1] / 2

    def edge(percent: float) -> float:
        above = int(np.count_nonzero(100 * middles < percent * weight.sum()))
        return float(bins[-above]) if above else math.inf

    edges = itertools.pairwise(map(edge, settings.percentiles))
    return {name: (low, high) for name, (high, low) in zip(settings.class_names(), edges, strict=True)}
