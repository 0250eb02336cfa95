"""Selects the events of a chunk, and sorts them by fine centrality bin and by block for the sums."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from effcorr.arrays import Array, scramble
from effcorr.errors import DataError
from effcorr.events.chunk import Chunk
from effcorr.expressions.evaluation import per_event
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.evaluation.values import require_faultless_cuts, require_finite
from effcorr.expressions.functions import truth
from effcorr.expressions.tree import Expression, Part
from effcorr.selection import EventCounts


@dataclass(frozen=True, eq=False)
class EventChoice(Part):
    """All that a config says about whole events."""

    cuts: tuple[Expression, ...]
    weight: Expression | None
    centrality: Expression | None
    bin_width: float
    #: the bin width as a numerator and a denominator, so that a width of 0.1 gives exact edges
    width_ratio: tuple[float, float]
    #: the number of blocks of events for resampled errors, and the seed that deals the events out to them
    blocks: int
    seed: int


@dataclass(frozen=True, eq=False)
class PassedEvents:
    """The events that pass the cuts and whose weight is not 0. The arrays cover all events of the chunk."""

    mask: Array
    weights: Array | None
    counts: EventCounts


class Grouping:
    """The selected events, sorted by fine bin and then by block. A group is the events of one bin and one block.

    `size` counts all events of the chunk. The other arguments have one value for each selected event.
    """

    def __init__(self, size: int, events: Array, bins: Array, blocks: Array, weights: Array | None) -> None:
        self.size = size
        keys = _sort_keys(bins, blocks)
        order = np.argsort(keys, kind="stable")
        #: [sorted event]: its index in the chunk, and its weight
        self.events = events[order]
        self.weights = None if weights is None else weights[order]

        group_starts = _run_starts(keys[order])
        first_events = order[group_starts]
        #: group g holds the sorted events starts[g]:starts[g + 1], and belongs to the block blocks[g]
        self.starts = np.append(group_starts, len(order))
        self.blocks = blocks[first_events]

        #: the fine bins that have events, and the index of each group's bin among them
        self.bins, first_groups, self.bin_of_group = np.unique(
            bins[first_events], return_index=True, return_inverse=True
        )
        #: [bin]: its first sorted event, and its number of events
        self.bin_starts = group_starts[first_groups]
        self.bin_sizes = np.diff(self.bin_starts, append=len(order))

    @cached_property
    def slots(self) -> Array:
        """[event of the chunk]: its index among the sorted events, or their number if it is not selected."""
        slots = np.full(self.size, len(self.events))
        slots[self.events] = np.arange(len(self.events))
        return slots

    def count_by_bin(self, counts: Array) -> Counter[int]:
        """Return the sum of `counts` [event of the chunk] in each fine bin where it is not 0."""
        totals = np.add.reduceat(counts[self.events], self.bin_starts).astype(np.int64)
        return +Counter(dict(zip(self.bins.tolist(), totals.tolist(), strict=True)))


@dataclass(frozen=True, eq=False)
class SelectedEvents:
    passed: PassedEvents
    #: [event of the chunk]: its fine centrality bin, or 0 if it is not selected
    bins: Array
    grouping: Grouping
    #: with fine bins of width 1, the number of selected events whose centrality is no whole number
    fractional: int = 0


@dataclass(frozen=True, eq=False)
class UnclassifiedEvents:
    #: [event of the chunk]: whether it lies in no centrality class
    mask: Array


@once_per_chunk
def select_events(scope: ChunkScope, choice: EventChoice) -> SelectedEvents:
    """Apply the event cuts, and sort the events that pass by fine bin and block."""
    chunk = scope.chunk
    passed = _cut_events(scope, choice.cuts, choice.weight)
    events = np.flatnonzero(passed.mask)
    bins = np.zeros(chunk.size, np.int64)
    fractional = 0
    if choice.centrality:
        values = finite_per_event(scope, choice.centrality, passed.mask)[events].astype(float)
        bins[events] = _fine_bins(chunk, events, values, choice.width_ratio)
        if choice.bin_width == 1:
            fractional = int(np.count_nonzero(values != bins[events]))
    weights = None if passed.weights is None else passed.weights[events]
    grouping = Grouping(chunk.size, events, bins[events], _blocks(chunk, events, choice), weights)
    return SelectedEvents(passed, bins, grouping, fractional)


def finite_per_event(scope: ChunkScope, expression: Expression, selected: Array) -> Array:
    """Return the expression for every event of the chunk. It must be finite where the mask `selected` is true."""
    value = per_event(scope, expression)
    require_finite(scope.chunk, expression, value, lambda: selected)
    return value.data


@once_per_chunk
def outside_classes(
    scope: ChunkScope, events: SelectedEvents, classes: tuple[tuple[float, float], ...]
) -> UnclassifiedEvents | None:
    """Return the events outside all `classes`, which are ranges [low, high) of fine bins, or None if there are none."""
    bins = events.grouping.bins
    inside = np.logical_or.reduce([(low <= bins) & (bins < high) for low, high in classes])
    if inside.all():
        return None
    return UnclassifiedEvents(np.isin(events.bins, bins[~inside]))


@once_per_chunk
def _cut_events(scope: ChunkScope, cuts: tuple[Expression, ...], weight: Expression | None) -> PassedEvents:
    mask = np.ones(scope.chunk.size, bool)
    counts = EventCounts(read=scope.chunk.size)
    values = [per_event(scope, cut) for cut in cuts]
    require_faultless_cuts(scope.chunk, cuts, values, mask)
    for index, value in enumerate(values):
        mask &= truth(value.data)
        counts.after_cut[index] = int(np.count_nonzero(mask))
    # A NaN in one cut is harmless only if some cut rejects the event.
    for cut in cuts:
        finite_per_event(scope, cut, mask)
    if weight is None:
        return PassedEvents(mask, None, counts)
    weights = finite_per_event(scope, weight, mask).astype(float)
    mask &= weights != 0
    counts.with_weight = int(np.count_nonzero(mask))
    return PassedEvents(mask, weights, counts)


def _fine_bins(chunk: Chunk, events: Array, values: Array, width_ratio: tuple[float, float]) -> Array:
    """Return the whole number b with b * width <= value < (b + 1) * width, for each of the events."""
    numerator, denominator = width_ratio
    too_large = abs(values) > 2.0**52 * (numerator / denominator)  # a float cannot number such bins
    if too_large.any():
        first = int(too_large.argmax())
        raise DataError(
            f"{chunk.locate(events[first])}: centrality.by is {values[first]:g}, too large for its bin_width."
        )
    if numerator == denominator == 1:
        return np.floor(values).astype(np.int64)
    bins = np.floor(values * denominator / numerator)
    # The division can round a value across an edge, so compare with the edges themselves.
    bins += values >= (bins + 1) * numerator / denominator
    bins -= values < bins * numerator / denominator
    return bins.astype(np.int64)


def _blocks(chunk: Chunk, events: Array, choice: EventChoice) -> Array:
    """Return each event's block. It is a hash of the file and the entry, so no division of the work changes it."""
    if choice.blocks == 1:
        return np.zeros(len(events), np.int64)
    file_hash = scramble(np.array([chunk.salt]) + choice.seed)
    hashes = scramble(chunk.entries[events].astype(np.uint64) + file_hash)
    return (hashes % np.uint64(choice.blocks)).astype(np.int64)


def _sort_keys(bins: Array, blocks: Array) -> Array:
    """Return one small whole number for each event, which orders the events by bin and then by block."""
    if not len(bins):
        return np.zeros(0, np.int64)
    if np.ptp(bins) < 1 << 32:
        keys = bins - bins.min()
    else:  # the product below could overflow, so take the bins' ranks
        _, keys = np.unique(bins, return_inverse=True)
    if blocks.any():
        keys = keys * (int(blocks.max()) + 1) + blocks
    if keys.max() < 1 << 16:
        return keys.astype(np.uint16)  # numpy sorts these in linear time
    return keys


def _run_starts(values: Array) -> Array:
    """Return the indices at which a run of equal values begins."""
    changed = np.ones(len(values), bool)
    changed[1:] = values[1:] != values[:-1]
    return np.flatnonzero(changed)
