"""Which events of a chunk are selected, and the fine bin and block of each."""

from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array, scramble
from effcorr.errors import DataError
from effcorr.events.chunk import Chunk
from effcorr.expressions.evaluation.evaluate import per_event
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.evaluation.values import require_faultless_cuts, require_finite
from effcorr.expressions.functions import truth
from effcorr.expressions.tree import Expression, Part
from effcorr.selection.cutflow import EventCounts
from effcorr.selection.grouping import Grouping

_NO_COUNT = (
    "is not always a whole number, so the fine bins of two collisions do not add up as pileup assumes. "
    "Use a raw count as centrality.by."
)


@dataclass(frozen=True, eq=False)
class EventChoice(Part):
    """All that a config says about whole events."""

    cuts: tuple[Expression, ...]
    weight: Expression | None
    centrality: Expression | None
    bin_width: float
    #: the same as a numerator and a denominator
    width_ratio: tuple[float, float]
    blocks: int
    seed: int
    #: whether the pile-up correction takes the centrality for a count
    has_pile_up: bool = False


@dataclass(frozen=True, eq=False)
class PassedEvents:
    """The events that pass the cuts and have a weight. The arrays have a value for every event of the chunk."""

    mask: Array
    weights: Array | None
    counts: EventCounts


@dataclass(frozen=True, eq=False)
class SelectedEvents:
    passed: PassedEvents
    #: the fine centrality bin of every event; 0 for one that is not selected
    bins: Array
    grouping: Grouping


@dataclass(frozen=True, eq=False)
class UnclassifiedEvents:
    """The events in no centrality class."""

    mask: Array


@once_per_chunk
def select_events(scope: ChunkScope, choice: EventChoice) -> SelectedEvents:
    """Apply the event cuts, and sort the events that pass by fine bin and block."""
    chunk = scope.chunk
    passed = _cut_events(scope, choice.cuts, choice.weight)
    events = np.flatnonzero(passed.mask)
    bins = np.zeros(chunk.size, np.int64)
    if choice.centrality:
        values = finite_per_event(scope, choice.centrality, passed.mask)[events].astype(float)
        bins[events] = _fine_bins(chunk, events, values, choice.width_ratio)
        if choice.has_pile_up and (values != bins[events]).any():
            scope.remarks.doubts.add(f'"{choice.centrality.text}" {_NO_COUNT}')
    weights = None if passed.weights is None else passed.weights[events]
    grouping = Grouping(chunk.size, events, bins[events], _blocks(chunk, events, choice), weights)
    return SelectedEvents(passed, bins, grouping)


def finite_per_event(scope: ChunkScope, expression: Expression, selected: Array) -> Array:
    """A value for every event, which is checked to be finite in the selected ones."""
    value = per_event(scope, expression)
    require_finite(scope.chunk, expression, value, lambda: selected)
    return value.data


@once_per_chunk
def _cut_events(scope: ChunkScope, cuts: tuple[Expression, ...], weight: Expression | None) -> PassedEvents:
    mask = np.ones(scope.chunk.size, bool)
    counts = EventCounts(read=scope.chunk.size)
    values = [per_event(scope, cut) for cut in cuts]
    require_faultless_cuts(scope.chunk, cuts, values, mask)
    for place, value in enumerate(values):
        mask &= truth(value.data)
        counts.after_cut[place] = int(np.count_nonzero(mask))
    for cut in cuts:
        finite_per_event(scope, cut, mask)
    if weight is None:
        return PassedEvents(mask, None, counts)
    weights = finite_per_event(scope, weight, mask).astype(float)
    mask &= weights != 0
    counts.with_weight = int(np.count_nonzero(mask))
    return PassedEvents(mask, weights, counts)


def _fine_bins(chunk: Chunk, events: Array, values: Array, width_ratio: tuple[float, float]) -> Array:
    top, bottom = width_ratio
    largest = 2.0**52 * (top / bottom)
    if max(values.max(initial=0), -values.min(initial=0)) > largest:
        place = int((abs(values) > largest).argmax())
        raise DataError(
            f"{chunk.locate(events[place])}: centrality.by is {values[place]:g}, too large for its bin_width."
        )
    if top == bottom == 1:
        return np.floor(values).astype(np.int64)
    bins = np.floor(values * bottom / top)
    bins += values >= (bins + 1) * top / bottom  # the division can round a value across an edge
    bins -= values < bins * top / bottom
    return bins.astype(np.int64)


def _blocks(chunk: Chunk, events: Array, choice: EventChoice) -> Array:
    """By a hash of the file and the entry, so that no division of the work changes an event's block."""
    if choice.blocks == 1:
        return np.zeros(len(events), np.int64)
    stream = scramble(np.array([chunk.salt]) + choice.seed)
    hashes = scramble(chunk.entries[events].astype(np.uint64) + stream)
    return (hashes % np.uint64(choice.blocks)).astype(np.int64)


@once_per_chunk
def outside_classes(
    scope: ChunkScope, events: SelectedEvents, classes: tuple[tuple[float, float], ...]
) -> UnclassifiedEvents | None:
    """`classes` are ranges of fine bins. None if they take in every selected event."""
    bins = events.grouping.bins
    inside = np.logical_or.reduce([(low <= bins) & (bins < high) for low, high in classes])
    if inside.all():
        return None
    return UnclassifiedEvents(np.isin(events.bins, bins[~inside]))
