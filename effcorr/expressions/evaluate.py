"""Evaluates typed expressions on a chunk, with numpy."""

import numpy as np

from effcorr.arrays import Array, segment_sums
from effcorr.errors import ConfigError, DataError
from effcorr.expressions.doubts import doubt_about, doubt_about_branches, was_rounded_before
from effcorr.expressions.expression import Expression
from effcorr.expressions.functions import OPERATIONS, truth
from effcorr.expressions.scope import ChunkScope, once_per_chunk
from effcorr.expressions.syntax import ExpressionError
from effcorr.expressions.tree import Branch, Collection, Constant, Node, Operation, Reduction, RowNumber, Single
from effcorr.expressions.values import Value, non_finite_in, non_finite_result


def evaluate(scope: ChunkScope, expression: Expression) -> Value:
    """The values at the expression's own level."""
    scope.remarks.subject = expression.text
    try:
        with np.errstate(all="ignore"):
            return _value(scope, expression.node)
    except ExpressionError as error:
        raise ConfigError(f"{expression.location}: {error}") from None


def per_row(scope: ChunkScope, expression: Expression, collection: Collection) -> Value:
    """One value for each row of the collection."""
    return _on_rows(scope, evaluate(scope, expression), collection)


def per_event(scope: ChunkScope, expression: Expression) -> Value:
    """One value for each event."""
    value = evaluate(scope, expression)
    if not isinstance(value.level, Collection):
        return Value(np.broadcast_to(value.data, scope.chunk.size), Single.PER_EVENT, value.non_finite)
    if not scope.chunk.rows_are_tracks:
        raise ConfigError(
            f'{expression.location}: "{expression.text}" needs one value per event, but {value.level.branch} has one '
            "per track. Use count(...) or sum(...), or an element such as name[0]."
        )
    return _shared_by_rows(scope, expression, value, value.level)


def require_same_rows(scope: ChunkScope, first: Collection, second: Collection) -> None:
    """Raise unless the two have as many rows as each other in every event."""
    a, b = first.offsets(scope.chunk), second.offsets(scope.chunk)
    if a is b or _have_same_rows(scope, first, second):
        return
    event = int((a != b).argmax()) - 1
    raise DataError(
        f"{scope.chunk.locate(event)}: track branches have different lengths: {first.branch} has "
        f"{a[event + 1] - a[event]} values and {second.branch} has {b[event + 1] - b[event]}. "
        "Do they belong to the same collection?"
    )


@once_per_chunk
def _have_same_rows(scope: ChunkScope, first: Collection, second: Collection) -> bool:
    return np.array_equal(first.offsets(scope.chunk), second.offsets(scope.chunk))


@once_per_chunk
def _value(scope: ChunkScope, node: Node) -> Value:
    inputs = [_value(scope, child) for child in node.children()]
    match node:
        case Constant():
            return Value(node.value, node.level)
        case Branch():
            data = scope.chunk.columns[node.name].values
            return Value(data, node.level, non_finite_in(data))
        case RowNumber():
            offsets = node.level.offsets(scope.chunk)
            return Value(np.arange(offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets)), node.level)
        case Operation():
            return _operate(scope, node, inputs)
        case Reduction():
            return _reduce(scope, node, inputs[0])
    raise TypeError(f"no way to evaluate a {type(node).__name__}")


def _operate(scope: ChunkScope, node: Operation, inputs: list[Value]) -> Value:
    if isinstance(node.level, Collection):
        inputs = [each if each.level is Single.CONSTANT else _on_rows(scope, each, node.level) for each in inputs]
    arguments = [each.data for each in inputs]
    data = np.asarray(OPERATIONS[node.function](*arguments))
    _remark_on(scope, node, arguments)
    return Value(data, node.level, non_finite_result(node.function, inputs, data))


def _remark_on(scope: ChunkScope, node: Operation, arguments: list[Array]) -> None:
    remarks = scope.remarks
    doubt = doubt_about(node.function, arguments) or doubt_about_branches(node, scope.chunk)
    if doubt:
        remarks.doubts.add(f'"{remarks.subject}" {doubt}')
    if was_rounded_before(node.function, arguments):
        remarks.misread_before.add(f'"{remarks.subject}": whole numbers above 2^63 were rounded')


def _reduce(scope: ChunkScope, node: Reduction, argument: Value) -> Value:
    rows = _on_rows(scope, argument, node.over)
    offsets = node.over.offsets(scope.chunk)
    non_finite = rows.non_finite
    if node.function == "count":
        counted = truth(rows.data)
        totals = segment_sums(counted, offsets, np.int64)
        if non_finite is not None:
            non_finite = non_finite & counted
    else:
        totals = segment_sums(rows.data, offsets)
    if non_finite is not None:
        non_finite = segment_sums(non_finite, offsets, np.int64) > 0
    return Value(totals, node.level, non_finite)


def _on_rows(scope: ChunkScope, value: Value, collection: Collection) -> Value:
    """A constant or an event's value is repeated for each row."""
    if isinstance(value.level, Collection):
        require_same_rows(scope, collection, value.level)
        return value
    offsets = collection.offsets(scope.chunk)
    if value.level is Single.CONSTANT:
        return Value(np.broadcast_to(value.data, offsets[-1]), collection)
    counts = np.diff(offsets)
    non_finite = None if value.non_finite is None else np.repeat(value.non_finite, counts)
    return Value(np.repeat(value.data, counts), collection, non_finite)


def _shared_by_rows(scope: ChunkScope, expression: Expression, value: Value, rows: Collection) -> Value:
    """In a tree with one row per track, an event's value stands on each of its rows."""
    offsets = rows.offsets(scope.chunk)
    firsts = offsets[:-1]
    repeated = np.repeat(value.data[firsts], np.diff(offsets))
    both_nan = (repeated != repeated) & (value.data != value.data)
    differs = (repeated != value.data) & ~both_nan
    if differs.any():
        event = rows.event_of(scope.chunk, int(differs.argmax()))
        raise DataError(
            f'{scope.chunk.locate(event)}: "{expression.text}" ({expression.location}) needs one value per event, '
            "but differs between this event's rows."
        )
    non_finite = None if value.non_finite is None else value.non_finite[firsts]
    return Value(value.data[firsts], Single.PER_EVENT, non_finite)
