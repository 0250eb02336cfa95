"""Compiles a pass for the types that its inputs turn out to have, and runs it."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.expressions.compiled.loop import NO_ROW, Loop
from effcorr.expressions.compiled.operations import InexactError, Operand, condition, non_finite, operate
from effcorr.expressions.compiled.plan import RowPass
from effcorr.expressions.functions import ALWAYS_WHOLE, KEEPING_WHOLE
from effcorr.expressions.tree import Branch, Constant, Node
from effcorr.expressions.values import Value
from effcorr.jit.vector_code import WIDTH, loaded_loop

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


@dataclass(frozen=True)
class _Code:
    function: Callable[[int, int, int], int]
    constants: Array
    outputs: list[_OutputKind]


_codes: weakref.WeakKeyDictionary[RowPass, dict[tuple[_InputKind, ...], _Code | None]] = weakref.WeakKeyDictionary()


def run_pass(row_pass: RowPass, inputs: Sequence[Value]) -> dict[Node, Value] | None:
    """The values of its outputs, from one value for each row of each input. None if numpy has to do it."""
    count = len(inputs[0].data) if inputs else 0
    if not count or not all(map(_fits, inputs)):
        return None
    kinds = tuple(
        _InputKind(value.data.dtype, not isinstance(node, Branch), value.is_whole)
        for node, value in zip(row_pass.inputs, inputs, strict=True)
    )
    codes = _codes.setdefault(row_pass, {})
    if kinds not in codes:
        codes[kinds] = _compiled(row_pass, kinds)
    code = codes[kinds]
    if code is None:
        return None
    size = max(count, WIDTH)
    results = [(np.empty(size, bool if kind.dtype is bool else float), np.empty(size, bool)) for kind in code.outputs]
    arrays = [*_input_arrays(inputs, kinds, size), *(array for pair in results for array in pair)]
    addresses = np.array([array.ctypes.data for array in arrays], np.uintp)
    if code.function(size, addresses.ctypes.data, code.constants.ctypes.data):
        return None
    values: dict[Node, Value] = {}
    for node, (data, mask), kind in zip(row_pass.outputs, results, code.outputs, strict=True):
        marked = mask[:count] if mask[:count].any() else None
        values[node] = Value(data[:count].astype(kind.dtype, copy=False), node.level, marked, {}, kind.is_whole)
    return values


def _fits(value: Value) -> bool:
    data = value.data
    if value.faults or data.dtype == np.float16:
        return False
    return data.dtype.kind == "f" or data.itemsize < 8 or bool(data.min() > -_SMALL and data.max() < _SMALL)


def _input_arrays(inputs: Sequence[Value], kinds: Sequence[_InputKind], size: int) -> list[Array]:
    nowhere = np.zeros(size, bool)
    arrays = []
    for value, kind in zip(inputs, kinds, strict=True):
        arrays.append(value.data)
        if kind.has_mask:
            arrays.append(nowhere if value.non_finite is None else value.non_finite)
    return [np.ascontiguousarray(array) if len(array) == size else np.resize(array, size) for array in arrays]


def _compiled(row_pass: RowPass, kinds: Sequence[_InputKind]) -> _Code | None:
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
        loop.store(operands[node].name, operands[node].is_condition)
        loop.store(non_finite(loop, operands[node]), is_condition=True)
    outputs = [_OutputKind(_type_of(operands[node]), node in whole) for node in row_pass.outputs]
    return _Code(loaded_loop(loop.text()), np.array(loop.constants, float), outputs)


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
