"""Evaluates long runs of arithmetic on the rows of a collection in one compiled loop, called a pass.

numpy makes a trip through memory for every operation, and a pass makes one for all of them. `Plan` finds the passes,
and `run_pass` has `jit.expression_loop` compile them. The numpy evaluation is the reference: it takes over wherever
a pass cannot give the same result.
"""

from __future__ import annotations

import weakref
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from effcorr.expressions.evaluation.values import Value
from effcorr.expressions.functions import NARROW_OPERATIONS, gives_whole
from effcorr.expressions.tree import Branch, Collection, Constant, Node, Operation
from effcorr.jit.expression_loop import INTEGER_LIMIT, ExpressionLoop, InexactError, Operand

LIBRARY_FUNCTIONS = {"exp", "log", "log2", "log10", "cbrt", "erf", "atan2"}
LIBRARY_FUNCTIONS |= {prefix + name for prefix in ("", "a") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_COMPILED = {"+", "-", "*", "/", "**", "pow", "neg", "abs", "sq", "sqrt", "hypot", "min", "max", "float32", "bin_of"}
_COMPILED |= {"<", "<=", ">", ">=", "and", "or", "not", "where", "rapidity", "pseudorapidity", *LIBRARY_FUNCTIONS}

#: A pass needs this many operations, or this many that are not cheap in numpy. Below that, numpy is as fast.
_FEWEST_OPERATIONS = 8
_FEWEST_WIDE_OPERATIONS = 3
#: a compiled bin_of() compares with every edge, so it is slow for more than these
_MOST_EDGES = 40


@dataclass(frozen=True, eq=False)
class RowPass:
    """Connected operations on the rows of one collection, all of which can be compiled."""

    level: Collection
    #: the operations, in an order in which they can be computed
    members: tuple[Operation, ...]
    #: what the members are computed from, other than constants
    inputs: tuple[Node, ...]
    #: the members whose values are needed outside the pass
    outputs: tuple[Operation, ...]


class Plan:
    """The passes of an analysis. `roots` holds, for each variant, the root nodes of its expressions.

    An operation belongs to the first variant that has it, so a variation computes only what it changes.
    """

    def __init__(self, roots: Sequence[Sequence[Node]] = ()) -> None:
        stages: dict[Node, int] = {}
        groups = [group for variant in roots for group in _groups(variant, stages) if _is_worthwhile(group)]
        group_of: dict[Node, int] = {member: index for index, group in enumerate(groups) for member in group}
        needed = {root for variant in roots for root in variant}
        for node in stages:
            needed.update(child for child in node.arguments if group_of.get(child) != group_of.get(node))
        #: the pass that computes a node, for each output of a pass
        self.passes: dict[Node, RowPass] = {}
        for group in groups:
            row_pass = _row_pass(group, needed)
            self.passes |= dict.fromkeys(row_pass.outputs, row_pass)
        #: the nodes whose values never leave a pass, and so take no memory
        self.internal = set(group_of) - needed


def _can_compile(node: Node) -> bool:
    if not (isinstance(node, Operation) and isinstance(node.level, Collection)) or node.level.nested:
        return False
    lists = [argument for argument in node.arguments if isinstance(argument, Constant) and argument.value.ndim]
    return node.function in _COMPILED and all(len(argument.value) <= _MOST_EDGES for argument in lists)


def _groups(roots: Sequence[Node], stages: dict[Node, int]) -> list[list[Operation]]:
    """Return the groups of connected operations that can be compiled, among the nodes not yet in `stages`.

    A node's stage is how often, on the way to it, a compiled value has gone through something that is not compiled,
    such as a reduction. A group stays within one stage, or it would need its own output as an input. The new nodes
    are added to `stages`.
    """
    leader: dict[Node, Node] = {}  # union-find: following the leaders ends at one node for each group

    def leader_of(node: Node) -> Node:
        while leader[node] is not node:
            node = leader[node]
        return node

    def visit(node: Node) -> None:
        for child in node.arguments:
            if child not in stages:
                visit(child)
        if not _can_compile(node):
            stages[node] = max((stages[child] + _can_compile(child) for child in node.arguments), default=0)
            return
        stages[node] = max(stages[child] for child in node.arguments)
        leader[node] = node
        for child in node.arguments:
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
    """Return the pass for a group of operations. Those that are in `needed` become its outputs."""
    members = set(group)
    arguments = dict.fromkeys(argument for node in group for argument in node.arguments)
    inputs = tuple(argument for argument in arguments if argument not in members and not isinstance(argument, Constant))
    level = group[0].level
    assert isinstance(level, Collection)
    return RowPass(level, tuple(group), inputs, tuple(node for node in group if node in needed))


class _InputType(NamedTuple):
    dtype: np.dtype
    #: whether a mask of non-finite entries comes with the numbers. In a plain branch, the loop finds them itself.
    has_mask: bool
    is_whole: bool


#: a compiled loop, and those of its outputs that hold whole numbers
_Code = tuple[ExpressionLoop, set[Node]]
#: the code of each pass for the types that its inputs have had, or None if those types rule out an exact result
_codes: weakref.WeakKeyDictionary[RowPass, dict[tuple[_InputType, ...], _Code | None]] = weakref.WeakKeyDictionary()


def run_pass(row_pass: RowPass, inputs: Sequence[Value]) -> dict[Node, Value] | None:
    """Return the value of each output, from inputs with one number for each row. Return None if numpy has to do it."""
    if not inputs or not len(inputs[0].data) or not all(map(_can_enter_loop, inputs)):
        return None
    types = tuple(
        _InputType(value.data.dtype, not isinstance(node, Branch), value.is_whole)
        for node, value in zip(row_pass.inputs, inputs, strict=True)
    )
    codes = _codes.setdefault(row_pass, {})
    if types not in codes:
        try:
            codes[types] = _compile(row_pass, types)
        except InexactError:
            codes[types] = None
    code = codes[types]
    if code is None:
        return None
    loop, whole = code
    results = loop.run([(value.data, value.non_finite) for value in inputs])
    if results is None:
        return None
    return {
        node: Value(data, node.level, non_finite, whole_or_nan=node in whole)
        for node, (data, non_finite) in zip(row_pass.outputs, results, strict=True)
    }


def _can_enter_loop(value: Value) -> bool:
    data = value.data
    if value.faults or data.dtype == np.float16:
        return False
    if data.dtype.kind == "f" or data.itemsize < 8:
        return True
    return bool(data.min() > -INTEGER_LIMIT and data.max() < INTEGER_LIMIT)


def _compile(row_pass: RowPass, types: tuple[_InputType, ...]) -> _Code:
    loop = ExpressionLoop()
    operands: dict[Node, Operand] = {}
    is_whole: dict[Node, bool] = {}
    for source, input_type in zip(row_pass.inputs, types, strict=True):
        operands[source] = loop.input(input_type.dtype, input_type.has_mask)
        is_whole[source] = input_type.is_whole
    for node in row_pass.members:
        for argument in node.arguments:
            if isinstance(argument, Constant):
                operands[argument] = loop.constant(argument.value)
                is_whole[argument] = argument.value.dtype.kind != "f"
        operands[node] = loop.apply(node.function, [operands[argument] for argument in node.arguments])
        arguments_are_whole = [is_whole[argument] for argument in node.arguments]
        is_whole[node] = operands[node].is_integer or gives_whole(node.function, arguments_are_whole)
    for node in row_pass.outputs:
        loop.output(operands[node])
    return loop, {node for node in row_pass.outputs if is_whole[node]}
