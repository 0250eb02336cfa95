"""Compiles a pass for the types that its inputs turn out to have, and runs it."""

import weakref
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.events.row_mask import RowMask
from effcorr.expressions.compiled.operations import InexactError, Operand, condition, non_finite, operate, truth_of
from effcorr.expressions.compiled.plan import RowPass
from effcorr.expressions.functions import ALWAYS_WHOLE, KEEPING_WHOLE
from effcorr.expressions.tree import Branch, Constant, Node
from effcorr.expressions.values import Value
from effcorr.jit.row_loop import NO_ROW, CompiledLoop, Loop
from effcorr.jit.vector_code import WIDTH

#: whole numbers of 64 bits go into a pass only while they are this small
_SMALL = 1 << 32


class _InputKind(NamedTuple):
    dtype: np.dtype
    #: whether a mask of hidden NaNs may come with it
    has_mask: bool
    is_whole: bool


class _OutputKind(NamedTuple):
    #: bool, int64 or float64. The loop itself writes whole numbers as float64.
    dtype: type
    is_whole: bool


class _Code(NamedTuple):
    loop: CompiledLoop
    inputs: tuple[_InputKind, ...]
    outputs: list[_OutputKind]


_codes: weakref.WeakKeyDictionary[RowPass, dict[tuple[_InputKind, ...], _Code | None]] = weakref.WeakKeyDictionary()


def run_pass(row_pass: RowPass, inputs: Sequence[Value]) -> dict[Node, Value] | None:
    """The values of its outputs, from one value for each row of each input. None if numpy has to do it."""
    code = _code(row_pass, inputs)
    if code is None:
        return None
    count = len(inputs[0].data)
    size = max(count, WIDTH)
    results = [(np.empty(size, bool if kind.dtype is bool else float), np.empty(size, bool)) for kind in code.outputs]
    arrays = [*_input_arrays(inputs, code.inputs, size), *(array for pair in results for array in pair)]
    if not code.loop.run(size, arrays):
        return None
    values: dict[Node, Value] = {}
    for node, (data, mask), kind in zip(row_pass.outputs, results, code.outputs, strict=True):
        marked = mask[:count] if mask[:count].any() else None
        values[node] = Value(data[:count].astype(kind.dtype, copy=False), node.level, marked, {}, kind.is_whole)
    return values


def run_condition(row_pass: RowPass, inputs: Sequence[Value]) -> tuple[RowMask, RowMask] | None:
    """The same for a pass that gives bits, on WIDTH rows or more: where it holds, and where it rests on NaN."""
    code = _code(row_pass, inputs)
    if code is None:
        return None
    count = len(inputs[0].data)
    holds, marked = RowMask.none(count), RowMask.none(count)
    if not code.loop.run(count, [*_input_arrays(inputs, code.inputs, count), holds.words, marked.words]):
        return None
    return holds, marked


def _code(row_pass: RowPass, inputs: Sequence[Value]) -> _Code | None:
    if not (inputs and len(inputs[0].data) and all(map(_fits, inputs))):
        return None
    kinds = tuple(
        _InputKind(value.data.dtype, not isinstance(node, Branch), value.is_whole)
        for node, value in zip(row_pass.inputs, inputs, strict=True)
    )
    codes = _codes.setdefault(row_pass, {})
    if kinds not in codes:
        codes[kinds] = _compiled(row_pass, kinds)
    return codes[kinds]


def _fits(value: Value) -> bool:
    data = value.data
    if value.faults or data.dtype == np.float16:
        return False
    return data.dtype.kind == "f" or data.itemsize < 8 or bool(data.min() > -_SMALL and data.max() < _SMALL)


def _input_arrays(inputs: Sequence[Value], kinds: Sequence[_InputKind], size: int) -> list[Array]:
    arrays = []
    for value, kind in zip(inputs, kinds, strict=True):
        arrays.append(value.data)
        if kind.has_mask:
            arrays.append(np.zeros(size, bool) if value.non_finite is None else value.non_finite)
    return [np.ascontiguousarray(array) if len(array) == size else np.resize(array, size) for array in arrays]


def _compiled(row_pass: RowPass, kinds: tuple[_InputKind, ...]) -> _Code | None:
    loop = Loop()
    operands = {node: _loaded(loop, kind) for node, kind in zip(row_pass.inputs, kinds, strict=True)}
    whole = {node for node, kind in zip(row_pass.inputs, kinds, strict=True) if kind.is_whole}
    try:
        for node in row_pass.members:
            for each in node.arguments:
                if isinstance(each, Constant):
                    operands[each] = _constant(loop, each.value)
                    whole |= {each} if each.value.dtype.kind != "f" else set()
            operands[node] = operate(loop, node.function, [operands[each] for each in node.arguments])
            numbers = node.arguments[1:] if node.function == "where" else node.arguments
            keeps_whole = node.function in KEEPING_WHOLE and whole.issuperset(numbers)
            if keeps_whole or node.function in ALWAYS_WHOLE or operands[node].whole_below is not None:
                whole.add(node)
    except InexactError:
        return None
    for node in row_pass.outputs:
        _store(loop, operands[node], row_pass.gives_bits)
    outputs = [_OutputKind(_type_of(operands[node]), node in whole) for node in row_pass.outputs]
    return _Code(loop.compiled(), kinds, outputs)


def _store(loop: Loop, output: Operand, as_bits: bool) -> None:
    if as_bits:
        loop.store_bits(truth_of(loop, output))
        loop.store_bits(non_finite(loop, output))
    else:
        loop.store(output.name, output.is_condition)
        loop.store(non_finite(loop, output), is_condition=True)


def _type_of(operand: Operand) -> type:
    if operand.is_condition:
        return bool
    return np.float64 if operand.whole_below is None else np.int64


def _loaded(loop: Loop, kind: _InputKind) -> Operand:
    name = loop.load(kind.dtype)
    hidden = loop.load(np.dtype(bool)) if kind.has_mask else NO_ROW
    if kind.dtype.kind == "b":
        return condition(name, hidden)
    limit = None if kind.dtype.kind == "f" else min(2.0 ** (8 * kind.dtype.itemsize), _SMALL)
    return Operand(name, False, hidden, limit)


def _constant(loop: Loop, value: Array) -> Operand:
    if value.ndim:
        return Operand("", known=value)
    if value.dtype.kind == "f":
        return Operand(loop.constant(float(value)), known=value)
    if abs(float(value)) >= 2.0**53:
        raise InexactError
    return Operand(loop.constant(float(value)), whole_below=abs(float(value)), known=value)
