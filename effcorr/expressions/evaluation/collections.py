"""Operations between the rows of collections and their events: broadcasting, reducing, indexing and searching."""

from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array, segment_sums
from effcorr.errors import DataError
from effcorr.events.chunk import Chunk
from effcorr.events.row_mask import RowMask
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.evaluation.values import Fault, Value, any_of, inherited_faults, non_finite_in
from effcorr.expressions.functions import in_one_type, truth, with_gaps
from effcorr.expressions.tree import Collection, Contains, Indexed, Level, Single
from effcorr.jit import kernel


def at_level(scope: ChunkScope, value: Value, level: Level) -> Value:
    """One number for each event or row of the level, which must be no coarser than the value's own."""
    chunk = scope.chunk
    if value.level is Single.CONSTANT:
        size = level.offsets(chunk)[-1] if isinstance(level, Collection) else chunk.size
        return value.rearranged(level, lambda data: np.broadcast_to(data, size))
    if not isinstance(level, Collection):
        return value
    if not isinstance(value.level, Collection):
        counts = np.diff(level.offsets(chunk))
        return value.rearranged(level, lambda data: np.repeat(data, counts))
    if level.nested and not value.level.nested:
        sizes = chunk.columns[level.branch].sizes
        assert sizes is not None
        assert sizes.offsets is not None
        if not np.array_equal(sizes.offsets, value.level.offsets(chunk)):
            raise _different_rows(chunk, {level.branch: sizes.offsets, value.level.branch: value.level.offsets(chunk)})
        return value.rearranged(level, lambda data: np.repeat(data, sizes.values))
    require_same_rows(scope, level, value.level)
    return value


def require_same_rows(scope: ChunkScope, first: Collection, second: Collection) -> None:
    """Raise unless the two have as many rows as each other in every event."""
    a, b = first.offsets(scope.chunk), second.offsets(scope.chunk)
    if a is not b and not _have_same_rows(scope, first, second):
        raise _different_rows(scope.chunk, {first.branch: a, second.branch: b})


@once_per_chunk
def _have_same_rows(scope: ChunkScope, first: Collection, second: Collection) -> bool:
    return np.array_equal(first.offsets(scope.chunk), second.offsets(scope.chunk))


def _different_rows(chunk: Chunk, offsets: dict[str, Array]) -> DataError:
    (first, a), (second, b) = offsets.items()
    event = int((a != b).argmax()) - 1
    return DataError(
        f"{chunk.locate(event)}: track branches have different lengths: {first} has "
        f"{a[event + 1] - a[event]} values and {second} has {b[event + 1] - b[event]}. "
        "Do they belong to the same collection?"
    )


def events_of(chunk: Chunk, level: Level) -> Array:
    """The event of each place at this level."""
    events = np.arange(chunk.size)
    if isinstance(level, Collection):
        return np.repeat(events, np.diff(level.offsets(chunk)))
    return events


def first_in_event(chunk: Chunk, level: Level, mask: Array, event: int) -> int:
    """The first place in the mask that belongs to this event."""
    if not isinstance(level, Collection):
        return event
    start, stop = level.offsets(chunk)[event : event + 2]
    return int(start + mask[start:stop].argmax())


def reduced(function: str, arguments: list[Value], offsets: Array) -> Value:
    """The arguments have a value for each row. A row that fails its condition may hold anything, as with a cut."""
    if function == "count":
        return _count(arguments[0], offsets)
    if function in ("any", "all"):
        return _any_or_all(arguments[0], offsets, deciding=function == "any")
    if len(arguments) == 1:
        return _statistic(function, arguments[0], offsets)
    values, condition = arguments
    passing = RowMask.of(truth(condition.data))
    chosen, starts = passing.places(), passing.before(offsets)
    counted = _count(condition, offsets)
    result = _statistic(function, values.rearranged(values.level, lambda data: data.take(chosen, mode="wrap")), starts)
    faults = dict(result.faults)
    for fault, mask in counted.faults.items():
        faults[fault] = mask | faults.get(fault, False)
    non_finite = any_of([result.non_finite, counted.non_finite])
    return Value(result.data, Single.PER_EVENT, non_finite, faults, result.whole_or_nan)


def _in_any_row(mask: Array, offsets: Array) -> Array:
    return segment_sums(mask, offsets, np.bool_)


def _faults_of_events(rows: Value, offsets: Array) -> dict[Fault, Array]:
    return {fault: _in_any_row(mask, offsets) for fault, mask in rows.faults.items()}


def _count(condition: Value, offsets: Array) -> Value:
    counted = truth(condition.data)
    non_finite = None
    if condition.non_finite is not None:
        non_finite = _in_any_row(condition.non_finite & counted, offsets)
    counts = np.diff(RowMask.of(counted).before(offsets))
    return Value(counts, Single.PER_EVENT, non_finite, _faults_of_events(condition, offsets))


def _any_or_all(condition: Value, offsets: Array, deciding: bool) -> Value:
    """One row with the `deciding` outcome settles the event, whatever the others hold."""
    met = truth(condition.data)
    found = _in_any_row(met == deciding, offsets)
    non_finite = None
    if condition.non_finite is not None:
        doubtful = condition.non_finite & met if deciding else condition.non_finite
        non_finite = _in_any_row(doubtful, offsets) & ~_in_any_row(condition.certainly(deciding), offsets)
    faults = _faults_of_events(condition, offsets)
    if faults:
        settled = _in_any_row(condition.faultlessly(deciding), offsets)
        faults = {fault: mask & ~settled for fault, mask in faults.items()}
    return Value(found == deciding, Single.PER_EVENT, non_finite, faults)


def _statistic(function: str, rows: Value, offsets: Array) -> Value:
    """All but the sum are NaN for an event without rows."""
    counts = np.diff(offsets)
    if function == "sum":
        data = segment_sums(rows.data, offsets)
    elif function == "mean":
        data = segment_sums(rows.data, offsets) / counts
    else:
        extreme = np.maximum if function == "largest" else np.minimum
        data = np.zeros(len(counts), rows.data.dtype)
        data[counts > 0] = extreme.reduceat(rows.data, offsets[:-1][counts > 0])
        data = with_gaps(data, counts == 0)
    inherited = None if rows.non_finite is None else _in_any_row(rows.non_finite, offsets)
    non_finite = any_of([inherited, non_finite_in(data)])
    is_whole = rows.is_whole and function in ("largest", "smallest")
    return Value(data, Single.PER_EVENT, non_finite, _faults_of_events(rows, offsets), is_whole)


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
