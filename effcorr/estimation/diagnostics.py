"""Reasons to doubt the numbers of a variant. Each check gives what it found, or None."""

from dataclasses import dataclass

import numpy as np

from effcorr.estimation.classes import CentralityClass
from effcorr.estimation.study import ScanPoint
from effcorr.estimation.survivors import DROPS, species_counts
from effcorr.estimation.variant import VariantEstimates
from effcorr.maps.noise import PARTS_PER_MILLION
from effcorr.selection.cutflow import SpeciesCounts

_SPARSE_SHARE = 0.25
_LEFT_OUT_SHARE = 0.1
#: in statistical errors
_TOLERATED_BIAS = 0.5
#: as a share of 1/efficiency
_TOLERATED_MAP_BIAS = 0.005


@dataclass(frozen=True)
class Occupancy:
    """The events within a class's edges, and those of them in bins with enough events."""

    inside: int
    used: int

    @property
    def left_out(self) -> int:
        """The events in bins with too few."""
        return self.inside - self.used

    @property
    def leaves_out_many(self) -> bool:
        """Whether the class may no longer stand for its range."""
        return self.left_out > _LEFT_OUT_SHARE * self.inside


@dataclass(frozen=True, order=True)
class EstimatorBias:
    """How far the sample estimator is from the unbiased one."""

    #: in statistical errors
    size: float
    quantity: str
    observable: str


@dataclass(frozen=True)
class Sparseness:
    """This share of a class's events lies in bins with fewer events than are needed."""

    share: float
    needed: int


def occupancy_of(estimates: VariantEstimates, each: CentralityClass) -> Occupancy:
    """How many of its events a class uses. Bins that were given the weight 0 are not missed."""
    wanted = each.inside
    centrality = estimates.settings.centrality
    if centrality and centrality.weight is not None:  # a bin with enough events that is not used has the weight 0
        wanted = each.filled | (each.inside & (estimates.reference.events < centrality.min_events))
    inside = int(estimates.reference.events[wanted].sum())
    return Occupancy(inside, int(estimates.reference.events[each.filled].sum()))


def worst_bias(estimates: VariantEstimates, each: CentralityClass) -> EstimatorBias | None:
    """The largest bias that matters in a class with events. Weighted events have no unbiased estimate to go by."""
    if estimates.method.unbiased or estimates.reference.weighted or estimates.settings.why_no_unbiased:
        return None
    biases = []
    for observable in estimates.observables:
        unbiased = estimates.unbiased(observable, each)
        for quantity, sample in estimates.of(observable, each).items():
            gap = abs(sample.value - unbiased[quantity])
            if sample.error > 0 and gap > _TOLERATED_BIAS * sample.error:
                biases.append(EstimatorBias(gap / sample.error, quantity, observable))
    return max(biases, default=None)


def events_needed(order: int) -> int:
    """The events in a bin below which errors from that bin alone are unreliable. See docs/errors.md."""
    if order <= 2:
        return 30
    if order <= 4:
        return 100
    return 1000


def sparseness_of(estimates: VariantEstimates, each: CentralityClass) -> Sparseness | None:
    """Whether the bins of a class with events are too thin for the kind of errors."""
    settings = estimates.settings
    sums = each.sums_of(estimates.reference)
    needed = events_needed(settings.highest_order)
    if settings.errors == "subsample":  # each subsample is a small sample of its own
        needed *= sums.blocks
    elif settings.errors == "jackknife" and not (sums.weighted or settings.why_no_unbiased):
        needed = 0  # its errors hold, and worst_bias judges the values
    effective_events = sums.weight**2 / sums.squared_weight + 1e-6  # round-off must not put a bin below the limit
    share = float(np.average(effective_events < needed, weights=sums.weight))
    if share > _SPARSE_SHARE:
        return Sparseness(share, needed)
    return None


def thin_map_bias(counts: SpeciesCounts) -> float | None:
    """By what share the errors of the maps raise 1/efficiency, on average over the tracks that are kept."""
    kept = counts.selected - sum(counts.treated[drop] for drop in DROPS)
    bias = counts.map_bias / PARTS_PER_MILLION / max(kept, 1)
    if bias > _TOLERATED_MAP_BIAS:
        return bias
    return None


def sources_unfit_for_barlow(point: ScanPoint) -> list[str]:
    """Barlow's rule takes off the noise between two samples. With the same tracks on both sides there is none."""
    nominal = point.nominal
    sources = [str(each.variant.source) for each in point.varied if _only_corrected_differently(nominal, each)]
    return [source for source in dict.fromkeys(sources) if nominal.settings.rule_of(source) == "barlow"]


def _only_corrected_differently(nominal: VariantEstimates, varied: VariantEstimates) -> bool:
    if _track_counts(nominal) != _track_counts(varied) or _event_counts(nominal) != _event_counts(varied):
        return False
    return not np.array_equal(_all_values(nominal), _all_values(varied), equal_nan=True)


def _track_counts(estimates: VariantEstimates) -> list[int]:
    numbers = []
    for counts in species_counts(estimates).values():
        numbers.append(counts.selected)
        numbers += [counts.treated[drop] for drop in DROPS]
    return numbers


def _event_counts(estimates: VariantEstimates) -> dict[str, int]:
    return {each.name: estimates.events_in(each) for each in estimates.classes}


def _all_values(estimates: VariantEstimates) -> list[float]:
    values = []
    for observable in estimates.observables:
        for each in estimates.classes:
            values += [estimate.value for estimate in estimates.of(observable, each).values()]
    return values
