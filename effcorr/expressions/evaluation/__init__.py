"""Evaluates typed expressions on a chunk, with numpy or in the compiled passes of the scope's plan."""

import contextlib
from collections.abc import Iterator

import numpy as np

from effcorr.arrays import Array
from effcorr.compat import misread_operation
from effcorr.errors import ConfigError, DataError
from effcorr.expressions import tree
from effcorr.expressions.doubts import doubt_about, doubt_about_branches
from effcorr.expressions.evaluation.collections import Targets, at_level, contains, indexed, reduced, targets_of
from effcorr.expressions.evaluation.compiled import RowPass, run_pass
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.evaluation.values import (
    Fault,
    Value,
    any_of,
    first_in_event,
    inherited_faults,
    non_finite_in,
    non_finite_result,
)
from effcorr.expressions.functions import BIT_OPERATIONS, OPERATIONS, gives_whole, with_gaps
from effcorr.expressions.syntax import ExpressionError
from effcorr.expressions.tree import Collection, Expression, Single


def evaluate(scope: ChunkScope, expression: Expression) -> Value:
    """Return the value of the expression at its own level: a constant, or one number for each event or row."""
    with _working_on(scope, expression):
        return _value(scope, expression.node)


def per_row(scope: ChunkScope, expression: Expression, collection: Collection) -> Value:
    """Return the value of the expression for each row of the collection."""
    return at_level(scope, evaluate(scope, expression), collection)


def per_event(scope: ChunkScope, expression: Expression) -> Value:
    """Return the value of the expression for each event. Raise if it differs between the rows of an event."""
    value = evaluate(scope, expression)
    if not isinstance(value.level, Collection):
        return at_level(scope, value, Single.PER_EVENT)
    if not scope.chunk.rows_are_tracks or value.level.joined:
        raise ConfigError(
            f'{expression.location}: "{expression.text}" needs one value per event, but {value.level.branch} has one '
            "per track. Use count(...) or sum(...), or an element such as name[0]."
        )
    return _value_of_events(scope, expression, value, value.level)


@contextlib.contextmanager
def _working_on(scope: ChunkScope, expression: Expression) -> Iterator[None]:
    """Name this expression in the warnings and errors of a block, and silence numpy's warnings about NaN."""
    scope.remarks.subject = expression.text
    try:
        with np.errstate(all="ignore"):
            yield
    except ExpressionError as error:
        raise ConfigError(f"{expression.location}: {error}") from None


@once_per_chunk
def _value(scope: ChunkScope, node: tree.Node) -> Value:
    if node in scope.plan.passes:
        return _pass_values(scope, scope.plan.passes[node])[node]
    inputs = [_value(scope, child) for child in node.arguments]
    chunk = scope.chunk
    match node:
        case tree.Constant():
            return Value(node.value, node.level)
        case tree.Branch():
            data = chunk.columns[node.name].values
            return Value(data, node.level, non_finite_in(data))
        case tree.RowNumber():
            offsets = node.level.offsets(chunk)
            return Value(np.arange(offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets)), node.level)
        case tree.Operation():
            return _operate(scope, node, inputs)
        case tree.Reduction():
            rows = [at_level(scope, value, node.over) for value in inputs]
            return reduced(node.function, rows, node.over.offsets(chunk))
        case tree.Indexed():
            return _index(scope, node, *inputs)
        case tree.Contains():
            wanted, array = inputs
            _add_warning(scope, doubt_about("==", [wanted.data, array.data]))
            return contains(chunk, at_level(scope, wanted, node.level), array)
        case tree.LookUp():
            return _look_up(scope, node, [at_level(scope, value, node.level) for value in inputs])
    raise TypeError(f"no way to evaluate a {type(node).__name__}")


@once_per_chunk
def _pass_values(scope: ChunkScope, row_pass: RowPass) -> dict[tree.Node, Value]:
    """Return the outputs of a pass: from its compiled loop, or from numpy if the loop cannot give them exactly."""
    inputs = [at_level(scope, _pass_input(scope, node), row_pass.level) for node in row_pass.inputs]
    values = run_pass(row_pass, inputs)
    if values is None:
        values = {}
        for node in row_pass.members:
            arguments = [values.get(argument) or _value(scope, argument) for argument in node.arguments]
            values[node] = _operate(scope, node, arguments)
    return {node: values[node] for node in row_pass.outputs}


def _pass_input(scope: ChunkScope, node: tree.Node) -> Value:
    if isinstance(node, tree.Branch):  # the pass finds the NaNs itself
        return Value(scope.chunk.columns[node.name].values, node.level)
    return _value(scope, node)


def _operate(scope: ChunkScope, node: tree.Operation, inputs: list[Value]) -> Value:
    """Apply one operator or function with numpy, and carry along the masks of its inputs."""
    function = node.function
    inputs = [value if value.level is Single.CONSTANT else at_level(scope, value, node.level) for value in inputs]
    arguments = [value.data for value in inputs]
    if function in BIT_OPERATIONS and all(value.is_whole for value in inputs):
        data = _on_bits_with_gaps(function, arguments)
    else:
        data = np.asarray(OPERATIONS[function](*arguments))
    _add_warning(scope, doubt_about(function, arguments) or doubt_about_branches(node, scope.chunk))
    scope.remarks.misread_before |= misread_operation(scope.remarks.subject, function, arguments)
    is_whole = gives_whole(function, [value.is_whole for value in inputs])
    non_finite = non_finite_result(function, inputs, data)
    return Value(data, node.level, non_finite, inherited_faults(function, inputs), is_whole)


def _on_bits_with_gaps(function: str, arguments: list[Array]) -> Array:
    """Apply a bit operation to whole numbers, which are stored as floats if some of them are NaN."""
    gaps = any_of(map(non_finite_in, arguments))
    whole = [_as_whole(argument) for argument in arguments]
    return with_gaps(np.asarray(OPERATIONS[function](*whole)), gaps)


def _as_whole(numbers: Array) -> Array:
    if numbers.dtype.kind != "f":
        return numbers
    return np.where(np.isfinite(numbers), numbers, 0).astype(np.int64)


def _add_warning(scope: ChunkScope, doubt: str | None) -> None:
    if doubt:
        scope.remarks.doubts.add(f'"{scope.remarks.subject}" {doubt}')


def _index(scope: ChunkScope, node: tree.Indexed, source: Value, index: Value) -> Value:
    index = at_level(scope, index, node.level)
    if isinstance(source.level, Collection):
        targets = _targets(scope, node.arguments[1], node.level, source.level.offsets(scope.chunk).tobytes())
    else:  # a list of numbers is the same for the whole chunk, so it counts as one event
        targets = targets_of(index.data, np.array([0, len(index.data)]), np.array([0, len(source.data)]))
    return indexed(scope.chunk, source, index, targets)


@once_per_chunk
def _targets(scope: ChunkScope, index: tree.Node, level: tree.Level, offsets: bytes) -> Targets:
    """Return where an index points. The offsets are bytes, so that a collection's branches share the result."""
    numbers = at_level(scope, _value(scope, index), level).data
    index_offsets = level.offsets(scope.chunk) if isinstance(level, Collection) else np.arange(len(numbers) + 1)
    return targets_of(numbers, index_offsets, np.frombuffer(offsets, np.int64))


def _look_up(scope: ChunkScope, node: tree.LookUp, inputs: list[Value]) -> Value:
    chunk = scope.chunk
    data, without_map = node.table.values([value.data for value in inputs])
    faults = inherited_faults("look_up", inputs)
    if without_map is not None:

        def describe(event: int) -> str:
            index = first_in_event(chunk, node.level, without_map, event)
            return node.table.describe_missing([value.data[index].item() for value in inputs])

        faults[Fault(describe, can_be_tested=True)] = without_map
    return Value(data, node.level, non_finite_result("look_up", inputs, data), faults)


def _value_of_events(scope: ChunkScope, expression: Expression, value: Value, rows: Collection) -> Value:
    """Return the value of each event in a tree with one entry per track, where all its rows must repeat it."""
    offsets = rows.offsets(scope.chunk)
    first_rows = offsets[:-1]
    repeated = np.repeat(value.data[first_rows], np.diff(offsets))
    both_nan = (repeated != repeated) & (value.data != value.data)
    differs = (repeated != value.data) & ~both_nan
    if differs.any():
        event = rows.event_of(scope.chunk, int(differs.argmax()))
        raise DataError(
            f'{scope.chunk.locate(event)}: "{expression.text}" ({expression.location}) needs one value per event, '
            "but differs between this event's rows."
        )
    return value.rearranged(Single.PER_EVENT, lambda data: data[first_rows])
