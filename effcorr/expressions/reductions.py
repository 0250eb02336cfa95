"""One value for each event from its rows: count, any, all, sum, mean, largest and smallest."""

import numpy as np

from effcorr.arrays import Array, segment_sums
from effcorr.events.row_mask import RowMask
from effcorr.expressions.functions import truth, with_gaps
from effcorr.expressions.tree import Single
from effcorr.expressions.values import Fault, Value, any_of, non_finite_in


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
