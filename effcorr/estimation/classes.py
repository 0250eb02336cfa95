"""Sorts the fine bins of one variant into its centrality classes."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from effcorr.analysis.bin_weight import weights_at
from effcorr.arrays import Array
from effcorr.config.schema.analysis_keys import CentralitySettings
from effcorr.errors import ConfigError
from effcorr.expressions.tree import Expression
from effcorr.sums.running import Sums


@dataclass(frozen=True)
class ClassExtent:
    """Where a class lies in the centrality variable. An open edge or an undefined number is None."""

    low: float | None
    high: float | None
    mean: float | None
    percent_of_events: float | None


class Exclusion(NamedTuple):
    """Fine bins that a correction cannot be made in."""

    #: what is corrected for
    correction: str
    #: a mask
    bins: Array
    why: str


@dataclass(frozen=True)
class CentralityClass:
    """A choice of fine bins, which is the same for all observables of a variant."""

    name: str
    #: a mask of the fine bins within the class's edges
    inside: Array
    #: a mask of those of them with enough events, and a weight above 0
    filled: Array
    #: a mask of those of them that can be corrected
    used: Array
    #: whether the bins are treated as one
    pooled: bool
    #: None if the analysis has no centrality
    extent: ClassExtent | None
    #: `centrality.weight` of each bin of `sums_of`
    bin_factors: Array | float = 1.0

    def sums_of(self, all_bins: Sums) -> Sums:
        """The class's part of an observable's sums."""
        chosen = all_bins.take(self.used)
        if self.pooled:
            return chosen.pooled()
        return chosen

    def without(self, excluded: Array, sums: Sums, settings: CentralitySettings | None) -> CentralityClass:
        """The class without the bins in that mask."""
        used = self.used & ~excluded
        factors = self.bin_factors
        if isinstance(factors, np.ndarray):
            factors = factors[used[self.used]]
        extent = self.extent
        if extent and settings:
            extent = replace(extent, mean=_mean_edge(sums, used, settings))
        return replace(self, used=used, extent=extent, bin_factors=factors)


def class_of_all(sums: Sums) -> CentralityClass:
    """The one class of an analysis without centrality."""
    everything = np.ones(len(sums.bins), bool)
    return CentralityClass("all", everything, everything, everything, pooled=False, extent=None)


def classes_of(
    sums: Sums, settings: CentralitySettings | None, bin_weight: Expression | None = None
) -> list[CentralityClass]:
    """In the config's order. `sums` is any observable of the variant, as all have the same bins."""
    if settings is None:
        return [class_of_all(sums)]
    events, weight = sums.events, sums.weight
    ranges = settings.bin_ranges() or _percentile_ranges(sums.bins, weight, settings)
    pooled = not settings.bin_width_correction
    classes = []
    for name, (low, high) in ranges.items():
        inside = (low <= sums.bins) & (sums.bins < high)
        events_together = events[inside].sum() if pooled else events
        used = inside & (events_together >= settings.min_events)
        factors: Array | float = 1.0
        if bin_weight and used.any():
            used, factors = _weighted_bins(name, used, bin_weight, settings.edge(sums.bins))
        mean, percent = _mean_edge(sums, used, settings), None
        if weight.sum():
            percent = float(100 * weight[inside].sum() / weight.sum())
        extent = ClassExtent(_finite_edge(low, settings), _finite_edge(high, settings), mean, percent)
        classes.append(CentralityClass(name, inside, used, used, pooled, extent, factors))
    return classes


def _mean_edge(sums: Sums, used: Array, settings: CentralitySettings) -> float | None:
    if not used.any():
        return None
    return float(np.average(settings.edge(sums.bins[used]), weights=sums.events[used]))


def _weighted_bins(name: str, used: Array, bin_weight: Expression, edges: Array) -> tuple[Array, Array]:
    """The mask `used` without the bins of weight 0, and the weights of those left."""
    factors = weights_at(bin_weight, edges[used])
    if not factors.any():
        raise ConfigError(f'{bin_weight.location}: "{bin_weight.text}" is 0 in every fine bin of the class "{name}".')
    counted = used.copy()
    counted[used] = factors > 0
    return counted, factors[factors > 0]


def _finite_edge(fine_bin: float, settings: CentralitySettings) -> float | None:
    return settings.edge(fine_bin) if math.isfinite(fine_bin) else None


def _percentile_ranges(bins: Array, weight: Array, settings: CentralitySettings) -> dict[str, tuple[float, float]]:
    """A fine bin is never split. It goes to the class that holds its middle event, counting from the top."""
    assert settings.percentiles is not None
    middles = np.cumsum(weight[::-1]) - weight[::-1] / 2

    def edge(percent: float) -> float:
        above = int(np.count_nonzero(100 * middles < percent * weight.sum()))
        return float(bins[-above]) if above else math.inf

    edges = itertools.pairwise(map(edge, settings.percentiles))
    return {name: (low, high) for name, (high, low) in zip(settings.class_names(), edges, strict=True)}
