"""Sorts the fine bins of one variant into its centrality classes, and gives each its `centrality.weight`."""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import dataclass, replace

import numpy as np

from effcorr.arrays import Array
from effcorr.config import Config
from effcorr.config.schema.analysis_keys import CentralitySettings
from effcorr.config.schema.section import defined_name
from effcorr.errors import ConfigError
from effcorr.events.chunk import Chunk, Column, ColumnType
from effcorr.expressions.evaluation import per_event
from effcorr.expressions.evaluation.scope import ChunkScope
from effcorr.expressions.resolver import Resolver
from effcorr.expressions.tree import Expression
from effcorr.expressions.typer import Typer
from effcorr.sums.running import Sums

BIN = "bin"
#: Every class holds masks over all fine bins, so the memory for `each_bin` grows as the square of their number.
MAX_BIN_CLASSES = 5000
#: the fine bins [first, last + 1) of each class, by its name
Ranges = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class CentralityClass:
    """A choice of fine bins, the same for all observables of a variant. Its arrays run over all the variant's bins."""

    name: str
    #: a mask of the bins within the class's edges
    inside: Array
    #: a mask of those of them that have enough events, and a weight above 0
    filled: Array
    #: a mask of those filled bins that can be corrected
    used: Array
    #: `centrality.weight`, or 1
    bin_weights: Array
    #: whether the bins are added up before cumulants are taken, that is, without the bin width correction
    pooled: bool = False
    #: the edges in the centrality variable, or None where the class is open
    low: float | None = None
    high: float | None = None

    def sums_of(self, all_bins: Sums) -> Sums:
        """Return the sums of the used bins, as one bin if the class is pooled."""
        chosen = all_bins.take(self.used)
        return chosen.scaled(self.bin_weights[self.used]).pooled() if self.pooled else chosen

    @property
    def bin_factors(self) -> Array | float:
        """The `centrality.weight` of each bin of `sums_of`."""
        return 1.0 if self.pooled else self.bin_weights[self.used]

    def without(self, excluded: Array) -> CentralityClass:
        return replace(self, used=self.used & ~excluded)


def class_of_all(sums: Sums) -> CentralityClass:
    """Return the one class of an analysis without centrality."""
    everything = np.ones(len(sums.bins), bool)
    return CentralityClass("all", everything, everything, everything, np.ones(len(sums.bins)))


def filled_bin_ranges(sums: Sums, config: Config) -> Ranges | None:
    """Return the classes of `each_bin`, or None without it. They are named 17, or 15-20 unless the bin width is 1."""
    settings, bin_weight = config.settings.centrality, bin_weight_of(config)
    if settings is None or not settings.each_bin:
        return None
    bins = sums.bins[sums.events >= settings.min_events]
    if bin_weight and len(bins):
        bins = bins[weights_at(bin_weight, settings.edge(bins)) > 0]
    if len(bins) > MAX_BIN_CLASSES:
        raise ConfigError(
            f"{config.locate('centrality', 'classes')}: each_bin gives {len(bins):,} classes, and the limit is "
            f"{MAX_BIN_CLASSES:,}. Raise centrality.bin_width or centrality.min_events."
        )
    ranges: Ranges = {}
    for fine_bin in bins.tolist():
        low, high = settings.edge(fine_bin), settings.edge(fine_bin + 1)
        ranges[str(fine_bin) if settings.bin_width == 1 else f"{low:.15g}-{high:.15g}"] = fine_bin, fine_bin + 1
    return ranges or {"all": (-math.inf, math.inf)}  # the checks then tell why that class is empty


def classes_of(sums: Sums, config: Config, ranges: Ranges | None = None) -> list[CentralityClass]:
    """Return the classes of `ranges`, or else the config's. `sums` can be of any observable: all have the same bins."""
    settings, bin_weight = config.settings.centrality, bin_weight_of(config)
    if settings is None:
        return [class_of_all(sums)]
    events = sums.events
    counted = sums.weight
    if bin_weight and settings.percentiles and settings.weighted_percentiles:
        counted = counted * weights_at(bin_weight, settings.edge(sums.bins))
    ranges = ranges or settings.bin_ranges() or percentile_ranges(sums.bins, counted, settings)
    pooled = not (settings.bin_width_correction or settings.each_bin)
    weights = np.ones(len(sums.bins))  # the classes share it
    classes = []
    for name, (low, high) in ranges.items():
        inside = (low <= sums.bins) & (sums.bins < high)
        events_together = events[inside].sum() if pooled else events
        filled = inside & (events_together >= settings.min_events)
        if bin_weight and filled.any():
            weights[filled] = weights_at(bin_weight, settings.edge(sums.bins[filled]))
            filled &= weights > 0
            if not filled.any():
                raise ConfigError(
                    f'{bin_weight.location}: "{bin_weight.text}" is 0 in every fine bin of the class "{name}".'
                )
        edges = [settings.edge(end) if math.isfinite(end) else None for end in (low, high)]
        classes.append(CentralityClass(name, inside, filled, filled, weights, pooled, *edges))
    return classes


def percentile_ranges(bins: Array, weight: Array, settings: CentralitySettings) -> Ranges:
    """Return each class's range of fine bins. A bin is never split, but goes to the class of its middle event."""
    assert settings.percentiles is not None
    weight_above_middle = np.cumsum(weight[::-1]) - weight[::-1] / 2  # from the highest bin down

    def lowest_bin(percent: float) -> float:
        bins_above = int(np.count_nonzero(100 * weight_above_middle < percent * weight.sum()))
        return float(bins[-bins_above]) if bins_above else math.inf

    edges = itertools.pairwise(map(lowest_bin, settings.percentiles))
    return {name: (low, high) for name, (high, low) in zip(settings.class_names(), edges, strict=True)}


def bin_weight_of(config: Config) -> Expression | None:
    """Return `centrality.weight` as a typed expression, which equals another one if they compute the same."""
    centrality = config.settings.centrality
    if centrality is None or centrality.weight is None:
        return None
    _require_usable_definitions(config, centrality.weight)
    weight = Resolver(config).expression(centrality.weight, "centrality", "weight")
    for branch in weight.syntax.branches:
        if branch != BIN:
            raise ConfigError(
                f'{weight.location}: the weight of a fine bin can depend on "{BIN}", its lower edge, but not on '
                f'"{branch}". For a weight of each event, use the top-level key "weight".'
            )
    if weight.constant is not None and not 0 < weight.constant < math.inf:
        raise ConfigError(f"{weight.location}: a constant weight must be finite and above 0.")
    return Typer({BIN: ColumnType("float64")}).typed(weight)


def weights_at(weight: Expression, edges: Array) -> Array:
    """Return the weight [bin] at these lower edges. Raises ConfigError if one is negative or not finite."""
    columns = {BIN: Column(edges.astype(float))}
    with ChunkScope(Chunk(columns, np.arange(len(edges)), len(edges), weight.location)) as scope:
        value = per_event(scope, weight)
    weights = value.data.astype(float)
    undefined = ~np.isfinite(weights)
    if value.non_finite is not None:
        undefined |= value.non_finite
    for bad, fault in ((undefined, "rests on NaN or infinity"), (weights < 0, "is negative")):
        if bad.any():
            raise ConfigError(f'{weight.location}: "{weight.text}" {fault} at {BIN} = {edges[bad][0]:g}.')
    return weights


def _require_usable_definitions(config: Config, text: str) -> None:
    """Raise ConfigError if the weight uses a definition that needs a file, or that hides the name `bin`."""
    location = config.locate("centrality", "weight")
    unvisited = {defined_name(key): value for key, value in config.settings.define.items()}
    texts = [text]
    while texts:
        for name in re.findall(r"[\w.]+", texts.pop()):
            if name not in unvisited:
                continue
            value = unvisited.pop(name)
            if name == BIN:
                raise ConfigError(f'{location}: "{BIN}" is the fine bin\'s lower edge here. Rename define.{BIN}.')
            if isinstance(value, dict) or str(value).startswith("@"):
                raise ConfigError(
                    f'{location}: "{name}" comes from a file, but this weight is applied to saved sums, where no file '
                    f"is at hand. Write its numbers into the config, as in values[bin_of({BIN}, edges)]."
                )
            texts.append(str(value))
