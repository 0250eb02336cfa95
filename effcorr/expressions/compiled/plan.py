"""Finds the operations that can be done in one pass over the rows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from effcorr.expressions.functions import NARROW_OPERATIONS
from effcorr.expressions.tree import Collection, Constant, Node, Operation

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
