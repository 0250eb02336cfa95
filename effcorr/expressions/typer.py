"""Turns expressions into typed trees, once a file has given the types of the branches."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from effcorr.arrays import digest
from effcorr.errors import ConfigError
from effcorr.events.chunk import ColumnType
from effcorr.expressions.expression import Expression
from effcorr.expressions.syntax import REDUCTIONS, ExpressionError, Syntax
from effcorr.expressions.tree import Branch, Collection, Constant, Node, Operation, Reduction, RowNumber, Single


class Typer:
    """One serves all variants of an analysis, so that they get the same node for the same computation."""

    def __init__(self, types: Mapping[str, ColumnType]) -> None:
        self._types = types
        self._by_syntax: dict[tuple[Syntax, Collection | None], Node] = {}
        self._by_key: dict[str, Node] = {}

    def typed(self, expression: Expression, tracks: Collection | None = None) -> Expression:
        """`tracks` are the rows that are meant where no branch names any, as by track_index and count(1)."""
        try:
            return replace(expression, typed=self._node(expression.syntax, tracks))
        except ExpressionError as error:
            raise ConfigError(f"{expression.location}: {error}") from None

    def first_collection(self, branches: Iterable[str]) -> Collection | None:
        """That of the first of these branches that has rows."""
        for branch in branches:
            if self._types[branch].per_track:
                return Collection(branch.rpartition(".")[0] or branch, branch)
        return None

    def _node(self, syntax: Syntax, tracks: Collection | None) -> Node:
        if (syntax, tracks) not in self._by_syntax:
            node = self._new_node(syntax, tracks)
            self._by_syntax[syntax, tracks] = self._by_key.setdefault(node.key, node)
        return self._by_syntax[syntax, tracks]

    def _new_node(self, syntax: Syntax, tracks: Collection | None) -> Node:
        if syntax.op in ("number", "list"):
            value = np.asarray(syntax.value)
            return Constant(digest(syntax.key, value.dtype.kind), Single.CONSTANT, value)
        if syntax.op == "column":
            return Branch(syntax.key, self.first_collection(syntax.branches) or Single.PER_EVENT, syntax.value)
        if syntax.op == "track_index":
            if tracks is None:
                raise ExpressionError("track_index needs a per-track branch somewhere in the selection.")
            return RowNumber(digest(syntax.key, tracks.branch), tracks)
        if syntax.op in REDUCTIONS:
            return self._reduction(syntax, tracks)
        arguments = [self._node(arg, tracks) for arg in syntax.args]
        collections = (argument.level for argument in arguments if isinstance(argument.level, Collection))
        key = digest(syntax.op, *(argument.key for argument in arguments))
        return Operation(key, next(collections, Single.PER_EVENT), syntax.op, tuple(arguments))

    def _reduction(self, syntax: Syntax, tracks: Collection | None) -> Reduction:
        inner = syntax.args[0]
        over = self.first_collection(inner.open_branches)
        if over is None and (inner.uses_track_index or not inner.open_branches):
            over = tracks
        if over is None:
            raise ExpressionError(f"{syntax.op}() needs a per-track branch in its argument.")
        argument = self._node(inner, over)
        return Reduction(digest(syntax.op, argument.key, over.branch), Single.PER_EVENT, syntax.op, argument, over)
