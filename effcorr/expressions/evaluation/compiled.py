"""Compiled passes."""

from __future__ import annotations

import weakref
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.events.row_mask import RowMask
from effcorr.expressions.evaluation.values import Value
from effcorr.expressions.functions import ALWAYS_WHOLE, KEEPING_WHOLE, NARROW_OPERATIONS
from effcorr.expressions.tree import Branch, Collection, Constant, Node, Operation
from effcorr.jit.expression_loop import InexactError, Operand, condition, non_finite, operate, truth_of
from effcorr.jit.row_loop import NO_ROW, CompiledLoop, Loop
from effcorr.jit.vector_code import WIDTH

LIBRARY_FUNCTIONS = {"exp", "log", "log2", "log10", "cbrt", "erf", "atan2"}
LIBRARY_FUNCTIONS |= {prefix + name for prefix in ("", "a") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_COMPILED = {"+", "-", "*", "/", "**", "pow", "neg", "abs", "sq", "sqrt", "hypot", "min", "max", "float32", "bin_of"}
_COMPILED |= {"<", "<=", ">", ">=", "and", "or", "not", "where", "rapidity", "pseudorapidity", *LIBRARY_FUNCTIONS}
#: these are exact, and cheap to repeat
_IN_CONDITIONS = {"<", "<=", ">", ">=", "and", "or", "not", "abs", "neg"}

#: numpy is as fast for a few comparisons, and for fewer still of the other operations
_FEWEST_OPERATIONS = 8
_FEWEST_WIDE_OPERATIONS = 3
_MOST_EDGES = 40


@dataclass(frozen=True, eq=False)
class RowPass:
    """Operations on the rows of one collection, with nothing between them that a pass cannot do."""

    level: Collection
    #: each after those that it needs
    members: tuple[Operation, ...]
    #: what the members are computed from, other than constants
    inputs: tuple[Node, ...]
    #: the members that something else needs
    outputs: tuple[Operation, ...]
    #: whether its one output is a condition, and is written as bits
    gives_bits: bool = False


class Plan:
    """The passes of an analysis. `roots` has the nodes of each variant's expressions.

    An operation belongs to the first variant that has it, so a variation repeats only what it changes.
    """

    def __init__(self, roots: Sequence[Sequence[Node]] = ()) -> None:
        stages: dict[Node, int] = {}
        groups = [group for own in roots for group in _groups(own, stages) if _is_worthwhile(group)]
        group_of: dict[Node, int] = {member: number for number, group in enumerate(groups) for member in group}
        all_roots = {root for own in roots for root in own}
        needed = {child for node in stages for child in node.children() if group_of.get(child) != group_of.get(node)}
        needed |= all_roots
        #: for each node that a pass gives
        self.passes: dict[Node, RowPass] = {}
        for group in groups:
            row_pass = _row_pass(group, needed)
            self.passes |= dict.fromkeys(row_pass.outputs, row_pass)
        #: the nodes whose values never leave a pass
        self.internal = set(group_of) - needed
        #: for each root that ends in comparisons which no other pass makes
        self.conditions = {root: self._condition(root) for root in all_roots if self._is_light(root)}

    def _is_light(self, node: Node) -> bool:
        is_compiled = node in self.passes
        return (
            isinstance(node, Operation) and node.function in _IN_CONDITIONS and _can_compile(node) and not is_compiled
        )

    def _condition(self, root: Node) -> RowPass:
        return replace(_row_pass(list(dict.fromkeys(self._light_part(root))), {root}), gives_bits=True)

    def _light_part(self, node: Node) -> Iterator[Operation]:
        if isinstance(node, Operation) and self._is_light(node):
            for argument in node.arguments:
                yield from self._light_part(argument)
            yield node


def _can_compile(node: Node) -> bool:
    if not (isinstance(node, Operation) and isinstance(node.level, Collection)) or node.level.nested:
        return False
    lists = [each for each in node.arguments if isinstance(each, Constant) and each.value.ndim]
    return node.function in _COMPILED and all(len(each.value) <= _MOST_EDGES for each in lists)


def _groups(roots: Sequence[Node], stages: dict[Node, int]) -> list[list[Operation]]:
    """The connected operations of each stage, among those not yet in `stages`.

    A new stage begins where a compiled value goes through something else, such as a reduction or a look-up.
    """
    leader: dict[Node, Node] = {}

    def leader_of(node: Node) -> Node:
        while leader[node] is not node:
            node = leader[node]
        return node

    def visit(node: Node) -> None:
        for child in node.children():
            if child not in stages:
                visit(child)
        if not _can_compile(node):
            stages[node] = max((stages[child] + _can_compile(child) for child in node.children()), default=0)
            return
        stages[node] = max(stages[child] for child in node.children())
        leader[node] = node
        for child in node.children():
            if child in leader and stages[child] == stages[node]:
                leader[leader_of(child)] = node

    for root in roots:
        if root not in stages:
            visit(root)
    groups = defaultdict(list)
    for node in leader:
        if isinstance(node, Operation):
            groups[leader_of(node)].append(node)
    return list(groups.values())


def _is_worthwhile(group: list[Operation]) -> bool:
    wide = sum(node.function not in NARROW_OPERATIONS for node in group)
    return wide >= _FEWEST_WIDE_OPERATIONS or len(group) >= _FEWEST_OPERATIONS


def _row_pass(group: list[Operation], needed: set[Node]) -> RowPass:
    members = set(group)
    arguments = dict.fromkeys(argument for node in group for argument in node.arguments)
    inputs = tuple(each for each in arguments if each not in members and not isinstance(each, Constant))
    level = group[0].level
    assert isinstance(level, Collection)
    return RowPass(level, tuple(group), inputs, tuple(node for node in group if node in needed))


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
