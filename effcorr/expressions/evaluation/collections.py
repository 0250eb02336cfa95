"""Operations between the rows of collections and their events: broadcasting, reducing, indexing and searching."""

from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array, segment_sums
from effcorr.errors import DataError
from effcorr.events.chunk import Chunk, true_rows
from effcorr.expressions.evaluation.scope import ChunkScope
from effcorr.expressions.evaluation.values import Fault, Value, any_of, first_in_event, inherited_faults, non_finite_in
from effcorr.expressions.functions import in_one_type, truth, with_gaps
from effcorr.expressions.tree import Collection, Level, Single
from effcorr.jit import kernel


def at_level(scope: ChunkScope, value: Value, level: Level) -> Value:
    """Return the value repeated for each event or row of `level`, which must be at least as fine as its own."""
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
            raise _different_rows_error(
                chunk, {level.branch: sizes.offsets, value.level.branch: value.level.offsets(chunk)}
            )
        return value.rearranged(level, lambda data: np.repeat(data, sizes.values))
    require_same_rows(scope, level, value.level)
    return value


def require_same_rows(scope: ChunkScope, first: Collection, second: Collection) -> None:
    """Raise unless the two collections have the same number of rows in every event."""
    a, b = first.offsets(scope.chunk), second.offsets(scope.chunk)
    if a is not b and not np.array_equal(a, b):
        raise _different_rows_error(scope.chunk, {first.branch: a, second.branch: b})


def _different_rows_error(chunk: Chunk, offsets: dict[str, Array]) -> DataError:
    """Return the error for two branches whose offsets differ. `offsets` holds them by branch name."""
    (first, a), (second, b) = offsets.items()
    event = int((a != b).argmax()) - 1
    return DataError(
        f"{chunk.locate(event)}: track branches have different lengths: {first} has "
        f"{a[event + 1] - a[event]} values and {second} has {b[event + 1] - b[event]}. "
        "Do they belong to the same collection?"
    )


def events_of(chunk: Chunk, level: Level) -> Array:
    """Return the index of the event for each entry at this level, with the shape (rows,) or (events,)."""
    events = np.arange(chunk.size)
    if isinstance(level, Collection):
        return np.repeat(events, np.diff(level.offsets(chunk)))
    return events


def reduced(function: str, arguments: list[Value], offsets: Array) -> Value:
    """Return count, any, all, sum, mean, largest or smallest for each event, from arguments with a value for each row.

    A second argument is a condition. A row that fails it may hold anything, as with a cut.
    """
    if function == "count":
        return _count(arguments[0], offsets)
    if function in ("any", "all"):
        return _any_or_all(arguments[0], offsets, deciding=function == "any")
    if len(arguments) == 1:
        return _statistic(function, arguments[0], offsets)
    values, condition = arguments
    rows, chosen_offsets = true_rows(truth(condition.data), offsets)
    chosen = values.rearranged(values.level, lambda data: data.take(rows, mode="wrap"))
    result = _statistic(function, chosen, chosen_offsets)
    counted = _count(condition, offsets)
    faults = dict(result.faults)
    for fault, mask in counted.faults.items():
        faults[fault] = mask | faults.get(fault, False)
    non_finite = any_of([result.non_finite, counted.non_finite])
    return Value(result.data, Single.PER_EVENT, non_finite, faults, result.whole_or_nan)


def _in_any_row(mask: Array, offsets: Array) -> Array:
    """Return for each event whether the mask is true in any of its rows."""
    return segment_sums(mask, offsets, np.bool_)


def _faults_of_events(rows: Value, offsets: Array) -> dict[Fault, Array]:
    return {fault: _in_any_row(mask, offsets) for fault, mask in rows.faults.items()}


def _count(condition: Value, offsets: Array) -> Value:
    counted = truth(condition.data)
    non_finite = None
    if condition.non_finite is not None:
        non_finite = _in_any_row(condition.non_finite & counted, offsets)
    counts = np.diff(true_rows(counted, offsets)[1])
    return Value(counts, Single.PER_EVENT, non_finite, _faults_of_events(condition, offsets))


def _any_or_all(condition: Value, offsets: Array, deciding: bool) -> Value:
    """Return any(), for which `deciding` is True, or all(). One row with that outcome decides its event."""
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
    """Return the sum, mean, largest or smallest of each event's rows. Without rows, all but the sum are NaN."""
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
    """The rows that an index points to. Each array has the shape of the index."""

    #: the row's index within the chunk, or the chunk's number of rows where there is none
    rows: Array
    #: a mask of the indices that point to no row
    gaps: Array
    #: a mask of those among them that are past the end, or not whole numbers
    wrong: Array


def targets_of(index: Array, index_offsets: Array, offsets: Array) -> Targets:
    """Return the rows that an index points to. A negative index or NaN points to no row.

    `index_offsets` divides the index into events, and `offsets` the indexed collection.
    """
    index = np.ascontiguousarray(index, None if index.dtype.kind == "i" else float)
    targets = Targets(np.empty(len(index), np.int64), np.empty(len(index), bool), np.empty(len(index), bool))
    _fill_targets(index, index_offsets, offsets, targets.rows, targets.gaps, targets.wrong)
    return targets


@kernel()
def _fill_targets(index: Array, index_offsets: Array, offsets: Array, rows: Array, gaps: Array, wrong: Array) -> None:
    no_row = offsets[-1]
    for event in range(len(offsets) - 1):
        first, count = offsets[event], offsets[event + 1] - offsets[event]
        for entry in range(np.uint64(index_offsets[event]), np.uint64(index_offsets[event + 1])):
            number = index[entry]
            is_wrong = (number >= count) | (np.floor(number) < number)
            is_found = (number >= 0) & ~is_wrong
            rows[entry] = first + np.int64(number) if is_found else no_row
            gaps[entry] = not is_found
            wrong[entry] = is_wrong


def indexed(chunk: Chunk, source: Value, index: Value, targets: Targets) -> Value:
    """Return source[index], at the level of `index`. `targets` says where that points."""

    def gathered(array: Array, in_gaps: object) -> Array:
        return np.append(array, np.array(in_gaps, array.dtype)).take(targets.rows, mode="wrap")

    if source.data.dtype.kind != "f" and source.data.itemsize == 8:
        data = with_gaps(gathered(source.data, 0), targets.gaps)
    else:
        data = gathered(source.data.astype(np.result_type(source.data, np.float32), copy=False), np.nan)
    found_faults = {fault: gathered(mask, False) for fault, mask in source.faults.items()}
    faults = inherited_faults("index", [Value(data, index.level, faults=found_faults), index])
    if targets.wrong.any():
        faults[_bad_index_fault(chunk, source, index, targets.wrong)] = targets.wrong
    source_non_finite = source.non_finite if isinstance(source.level, Collection) else non_finite_in(source.data)
    found_non_finite = None if source_non_finite is None else gathered(source_non_finite, False)
    non_finite = any_of([found_non_finite, index.non_finite, targets.gaps if targets.gaps.any() else None])
    return Value(data, index.level, non_finite, faults, source.is_whole)


def _bad_index_fault(chunk: Chunk, source: Value, index: Value, wrong: Array) -> Fault:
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


def contains(chunk: Chunk, wanted: Value, array: Value) -> Value:
    """Return whether each value of `wanted`, one for each event or row, is in its event's `array`. NaN is in none."""
    assert isinstance(array.level, Collection)
    offsets = array.level.offsets(chunk)
    events, element_events = events_of(chunk, wanted.level), events_of(chunk, array.level)
    values, elements = in_one_type(wanted.data, array.data)
    if isinstance(wanted.level, Collection):
        # With the distinct values numbered, each pair of an event and a value is one integer, which np.isin can seek.
        distinct, codes = np.unique(np.concatenate([values, elements]), return_inverse=True, equal_nan=False)
        pairs = np.concatenate([events, element_events]) * len(distinct) + codes
        found = np.isin(pairs[: len(values)], pairs[len(values) :])
    else:
        found = _in_any_row(elements == values[element_events], offsets)
    # A fault in the array matters only where the value was not found among the other elements.
    unsettled = {fault: _in_any_row(mask, offsets)[events] & ~found for fault, mask in array.faults.items()}
    faults = inherited_faults("in", [wanted, Value(found, wanted.level, faults=unsettled)])
    return Value(found, wanted.level, wanted.non_finite, faults)
