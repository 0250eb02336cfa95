"""Turns expressions into typed trees, once a file has given the types of the branches."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import replace

import numpy as np

from effcorr.arrays import digest
from effcorr.errors import ConfigError
from effcorr.events.chunk import ColumnType
from effcorr.expressions import tree
from effcorr.expressions.syntax import REDUCTIONS, ExpressionError, Syntax
from effcorr.expressions.tree import Collection, Expression, Level, Node, Single

_TOTALS = ("count", "sum")


class Typer:
    """Makes the typed trees. All variants of an analysis share one, so equal computations get the same node."""

    def __init__(self, types: Mapping[str, ColumnType], joined: Container[str] = ()) -> None:
        """`types` describes each branch, and `joined` holds the names of the collections of input.related."""
        self._types = types
        self._joined = joined
        self._by_syntax: dict[tuple[Syntax, Collection | None], Node] = {}
        self._by_key: dict[str, Node] = {}

    def typed(self, expression: Expression, tracks: Collection | None = None) -> Expression:
        """Return the expression with its typed tree.

        `tracks` is the collection that is meant where no branch names one, as in track_index and count(1).
        """
        try:
            return replace(expression, typed=_not_nested(self._node(expression.syntax, tracks)))
        except ExpressionError as error:
            raise ConfigError(f"{expression.location}: {error}") from None

    def first_collection(self, branches: Iterable[str]) -> Collection | None:
        """Return the collection of the first branch that has rows, or None. A nested branch goes before all others."""
        return _finest(self._collection_of(branch) for branch in branches if self._types[branch].per_track)

    def _collection_of(self, branch: str) -> Collection:
        column = self._types[branch]
        name = column.collection or branch
        is_declared = column.collection not in (None, f"n{branch}")  # uproot gives each plain array such a counter
        return Collection(name, branch, is_declared, name in self._joined, column.nested)

    def _node(self, syntax: Syntax, tracks: Collection | None) -> Node:
        if (syntax, tracks) not in self._by_syntax:
            node = self._new_node(syntax, tracks)
            self._by_syntax[syntax, tracks] = self._by_key.setdefault(node.key, node)
        return self._by_syntax[syntax, tracks]

    def _new_node(self, syntax: Syntax, tracks: Collection | None) -> Node:
        if syntax.op in ("number", "list"):
            value = np.asarray(syntax.value)
            return tree.Constant(digest(syntax.key, value.dtype.kind), Single.CONSTANT, value)
        if syntax.op == "column":
            return self._branch(syntax)
        if syntax.op == "track_index":
            if tracks is None:
                raise ExpressionError("track_index needs a per-track branch somewhere in the selection.")
            return tree.RowNumber(digest(syntax.key, tracks.branch), tracks)
        if syntax.op in REDUCTIONS:
            return self._reduction(syntax, tracks)
        if syntax.op == "index":
            return self._indexed(syntax.args[0], syntax.args[1], tracks)
        if syntax.op == "contains":
            return self._contains(syntax.args[0], syntax.args[1], tracks)
        arguments = tuple([self._node(arg, tracks) for arg in syntax.args])
        level = _level_of(arguments)
        if syntax.op == "look_up":
            return tree.LookUp(_key(repr(syntax.value), arguments), level, syntax.value, arguments=arguments)
        return tree.Operation(_key(syntax.op, arguments), level, syntax.op, arguments=arguments)

    def _branch(self, syntax: Syntax) -> Node:
        name = syntax.value
        branch = tree.Branch(syntax.key, self.first_collection([name]) or Single.PER_EVENT, name)
        is_related_row = branch.level is Single.PER_EVENT and name.partition(".")[0] in self._joined
        if is_related_row and np.dtype(self._types[name].dtype).kind != "f":
            # It comes as float64 from a folder where some event has no row, and must still count as whole.
            return tree.Operation(_key("int", [branch]), branch.level, "int", arguments=(branch,))
        return branch

    def _reduction(self, syntax: Syntax, tracks: Collection | None) -> tree.Reduction:
        over = self.first_collection(branch for arg in syntax.args for branch in arg.open_branches)
        if over is None and _means_the_tracks(syntax):
            over = tracks
        if over is None:
            raise ExpressionError(f"{syntax.op}() needs a per-track branch in its argument.")
        arguments = tuple([self._node(arg, over) for arg in syntax.args])
        key = _key(f"{syntax.op} {over.branch}", arguments)
        return tree.Reduction(key, Single.PER_EVENT, syntax.op, over, arguments=arguments)

    def _array(self, syntax: Syntax, tracks: Collection | None) -> Node:
        """Return the node for a value that is indexed or searched, whose rows do not depend on what is around it."""
        return _not_nested(self._node(syntax, self.first_collection(syntax.open_branches) or tracks))

    def _indexed(self, written: Syntax, written_index: Syntax, tracks: Collection | None) -> tree.Indexed:
        source, index = self._array(written, tracks), self._node(written_index, tracks)
        if written.op != "list" and not isinstance(source.level, Collection):
            what = written.open_branches[0] if written.open_branches else "the value before [...]"
            raise ExpressionError(f"{what} has one value in an event, so it cannot be indexed.")
        return tree.Indexed(_key("index", (source, index)), _level_of([index]), arguments=(source, index))

    def _contains(self, written: Syntax, written_array: Syntax, tracks: Collection | None) -> tree.Contains:
        wanted, array = self._node(written, tracks), self._array(written_array, tracks)
        if not isinstance(array.level, Collection):
            raise ExpressionError('"in" needs a list of numbers on its right, or an array of the event.')
        return tree.Contains(_key("contains", (wanted, array)), _level_of([wanted]), arguments=(wanted, array))


def _means_the_tracks(reduction: Syntax) -> bool:
    """Return whether a reduction goes over the tracks, when its arguments do not follow any collection.

    count(1) does. any(5 in ids) does not, since it would then be false in an event without tracks.
    """
    if reduction.uses_track_index or not reduction.branches:
        return True
    # So does count(sum(pt) > 5), where branches enter only through count() and sum().
    outside_totals = {node.op for arg in reduction.args for node in arg.nodes(stop_at=_TOTALS)}
    return reduction.op in _TOTALS and outside_totals.isdisjoint({"column", "index", "contains"})


def _key(what: str, arguments: Iterable[Node]) -> str:
    return digest(what, *(argument.key for argument in arguments))


def _level_of(arguments: Iterable[Node]) -> Level:
    """Return the level of an operation on these arguments, which is the finest of their levels."""
    collections = (argument.level for argument in arguments if isinstance(argument.level, Collection))
    return _finest(collections) or Single.PER_EVENT


def _finest(collections: Iterable[Collection]) -> Collection | None:
    """Return the first nested collection, or else the first one, or None if there are none."""
    return max(collections, key=lambda collection: collection.nested, default=None)


def _not_nested(node: Node) -> Node:
    """Return the node, or raise if it has an array in each row."""
    if isinstance(node.level, Collection) and node.level.nested:
        name = node.level.branch
        raise ExpressionError(
            f'cannot use "{name}" here: it holds an array for each track. Pick an element, as in {name}[:][0], or '
            "reduce it, as with sum() or any()."
        )
    return node
