"""Values that reach into another collection of the same event: by an index, or by searching it."""

from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array, segment_sums
from effcorr.events.chunk import Chunk
from effcorr.expressions.functions import in_one_type, with_gaps
from effcorr.expressions.levels import events_of, first_in_event
from effcorr.expressions.tree import Collection, Contains, Indexed, Level
from effcorr.expressions.values import Fault, Value, any_of, inherited_faults, non_finite_in
from effcorr.jit import kernel


@dataclass(frozen=True)
class Targets:
    """Where an index leads. The arrays have a value for each of its places."""

    #: among all rows of the chunk; in a gap, one past their end
    rows: Array
    #: where it leads to no row
    gaps: Array
    #: where that is because it is past the end, or not whole
    wrong: Array


def targets_of(chunk: Chunk, index: Value, offsets: Array | int) -> Targets:
    """`offsets` are those of the indexed collection, or the length of a list. A negative index or NaN means none."""
    if isinstance(offsets, int):
        first: Array | int = 0
        count: Array | int = offsets
    elif isinstance(index.level, Collection) and index.data.dtype.kind == "i":
        size = len(index.data)
        targets = Targets(np.empty(size, np.int64), np.empty(size, bool), np.empty(size, bool))
        _follow(np.ascontiguousarray(index.data), index.level.offsets(chunk), offsets, *vars(targets).values())
        return targets
    elif isinstance(index.level, Collection):
        repeats = np.diff(index.level.offsets(chunk))
        first, count = np.repeat(offsets[:-1], repeats), np.repeat(np.diff(offsets), repeats)
    else:
        first, count = offsets[:-1], np.diff(offsets)
    wrong = index.data >= count
    if index.data.dtype.kind == "f":
        wrong |= np.floor(index.data) < index.data
    found = (index.data >= 0) & ~wrong
    beyond = offsets if isinstance(offsets, int) else offsets[-1]
    return Targets(np.where(found, first + index.data.astype(np.int64), beyond), ~found, wrong)


@kernel()
def _follow(index: Array, own_offsets: Array, offsets: Array, rows: Array, gaps: Array, wrong: Array) -> None:
    """The usual case of `targets_of` in one pass: a branch of row numbers."""
    for event in range(len(offsets) - 1):
        first, after, beyond = offsets[event], offsets[event + 1], offsets[-1]
        for place in range(np.uint64(own_offsets[event]), np.uint64(own_offsets[event + 1])):
            is_wrong = index[place] >= after - first
            is_gap = is_wrong | (index[place] < 0)
            rows[place] = beyond if is_gap else first + index[place]
            gaps[place] = is_gap
            wrong[place] = is_wrong


def indexed(chunk: Chunk, node: Indexed, source: Value, index: Value, targets: Targets) -> Value:
    """`index` has a value for each place at the node's level."""

    def gathered(array: Array, in_gaps: object) -> Array:
        return np.append(array, np.array(in_gaps, array.dtype)).take(targets.rows, mode="wrap")

    if source.data.dtype.kind != "f" and source.data.itemsize == 8:
        data = with_gaps(gathered(source.data, 0), targets.gaps)
    else:
        data = gathered(source.data.astype(np.result_type(source.data, np.float32), copy=False), np.nan)
    found_faults = {fault: gathered(mask, False) for fault, mask in source.faults.items()}
    faults = inherited_faults("index", [Value(data, node.level, faults=found_faults), index])
    if targets.wrong.any():
        faults[_bad_index(chunk, source, index, targets.wrong)] = targets.wrong
    marks = source.non_finite if isinstance(source.level, Collection) else non_finite_in(source.data)
    found_non_finite = None if marks is None else gathered(marks, False)
    non_finite = any_of([found_non_finite, index.non_finite, targets.gaps if targets.gaps.any() else None])
    return Value(data, node.level, non_finite, faults, source.is_whole)


def _bad_index(chunk: Chunk, source: Value, index: Value, wrong: Array) -> Fault:
    def describe(event: int) -> str:
        number = index.data[first_in_event(chunk, index.level, wrong, event)]
        if isinstance(source.level, Collection):
            rows = np.diff(source.level.offsets(chunk))[event]
            target, extent = source.level.name, f"which has {rows} rows in this event"
        else:
            target, extent = "a list", f"which has {len(source.data)} elements"
        if number != np.floor(number):
            return f"the index {number:.9g} into {target} is not a whole number"
        return f"the index {number:.0f} is past the end of {target}, {extent}"

    return Fault(describe)


def contains(chunk: Chunk, node: Contains, wanted: Value, array: Value) -> Value:
    """`wanted` has a value for each place at the node's level. A NaN in the array matches nothing."""
    offsets = node.over.offsets(chunk)
    events = events_of(chunk, node.level)
    found = _found_in_events(wanted.data, events, array.data, events_of(chunk, node.over), node.level, offsets)
    unsettled = {fault: segment_sums(mask, offsets, np.bool_)[events] & ~found for fault, mask in array.faults.items()}
    faults = inherited_faults("in", [wanted, Value(found, node.level, faults=unsettled)])
    return Value(found, node.level, wanted.non_finite, faults)


def _found_in_events(
    wanted: Array, events: Array, elements: Array, element_events: Array, level: Level, offsets: Array
) -> Array:
    wanted, elements = in_one_type(wanted, elements)
    if not isinstance(level, Collection):
        return segment_sums(elements == wanted[element_events], offsets, np.bool_)
    # Numbering the distinct values makes one whole number of each pair of an event and a value.
    distinct, codes = np.unique(np.concatenate([wanted, elements]), return_inverse=True, equal_nan=False)
    pairs = np.concatenate([events, element_events]) * len(distinct) + codes
    return np.isin(pairs[: len(wanted)], pairs[len(wanted) :])
