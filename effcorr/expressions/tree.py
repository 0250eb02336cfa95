"""The typed tree of an expression, and `Part`, the base class of everything that holds expressions.

Each node knows its level before any event is read: whether it is a constant, or has a value for each event, or for
each row of a collection.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from functools import cached_property
from typing import Any, Self

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.events.chunk import Chunk
from effcorr.expressions.look_ups import LookUpTable
from effcorr.expressions.syntax import Syntax


class Single(Enum):
    """The levels that have at most one value in an event."""

    CONSTANT = "constant"
    PER_EVENT = "per event"


@dataclass(frozen=True)
class Collection:
    """The level with one value for each row of a collection, such as the tracks.

    Separate arrays of a tree do not say that they belong together. So each array counts as a collection, and arrays
    that are used together are checked to have the same rows.
    """

    name: str
    #: one of its branches, whose offsets say which rows belong to which event
    branch: str
    #: whether the file or the config names the collection. Otherwise `name` is that of the branch.
    declared: bool = False
    #: whether it is a tree of input.related, whose rows never run parallel to another collection
    joined: bool = False
    #: whether its "rows" are the elements of an array in each row
    nested: bool = False

    def offsets(self, chunk: Chunk) -> Array:
        """Return the offsets, of shape (events + 1,). Event e has the rows offsets[e]:offsets[e + 1]."""
        offsets = chunk.columns[self.branch].offsets
        assert offsets is not None
        return offsets

    def event_of(self, chunk: Chunk, row: int) -> int:
        """Return the index in the chunk of the event that holds this row."""
        return int(np.searchsorted(self.offsets(chunk), row, side="right")) - 1


Level = Single | Collection


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """A step of a computation. Equal steps are one node, so expressions that share a part compute it once."""

    #: a digest of what is computed
    key: str
    level: Level
    #: the nodes whose values this one is computed from
    arguments: tuple[Node, ...] = field(default=(), kw_only=True)


@dataclass(frozen=True, eq=False, repr=False)
class Constant(Node):
    """A number, or a list of numbers."""

    value: Array


@dataclass(frozen=True, eq=False, repr=False)
class Branch(Node):
    name: str


@dataclass(frozen=True, eq=False, repr=False)
class RowNumber(Node):
    """`track_index`: the index of a row within its event, from 0."""

    level: Collection


@dataclass(frozen=True, eq=False, repr=False)
class Operation(Node):
    """An operator or function of `functions.OPERATIONS`, applied value by value."""

    function: str


@dataclass(frozen=True, eq=False, repr=False)
class Reduction(Node):
    """One value for each event from the rows of a collection, such as mean(values) or mean(values, condition)."""

    function: str
    over: Collection


@dataclass(frozen=True, eq=False, repr=False)
class Indexed(Node):
    """source[index]: a row of a collection in the same event, or an element of a list. It has its index's level."""


@dataclass(frozen=True, eq=False, repr=False)
class Contains(Node):
    """wanted in array: whether an array of the same event holds a value."""


@dataclass(frozen=True, eq=False, repr=False)
class LookUp(Node):
    table: LookUpTable


def descendants(roots: list[Node], stop_at: type[Node] = Constant) -> list[Node]:
    """Return the roots and all that they are computed from, without the children of nodes of type `stop_at`."""
    found = list(dict.fromkeys(roots))
    known = set(found)
    for node in found:  # the list grows during the loop
        if not isinstance(node, stop_at):
            unseen = dict.fromkeys(child for child in node.arguments if child not in known)
            found += unseen
            known.update(unseen)
    return found


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """Two expressions are equal if they compute the same, however and wherever they are written."""

    #: the syntax tree, with the definitions written out
    syntax: Syntax
    #: the text as it is written, and where it stands in the config, for messages
    text: str
    location: str
    #: the root of the typed tree, which a `Typer` adds once the types of the branches are known
    typed: Node | None = None

    @property
    def node(self) -> Node:
        assert self.typed is not None, "an expression is typed before it is evaluated"
        return self.typed

    @property
    def constant(self) -> float | None:
        """Its value if that is known without any event, and otherwise None."""
        if self.syntax.op == "number":
            return float(self.syntax.value)
        return None

    def __repr__(self) -> str:
        return f"<{(self.typed or self.syntax).key}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))


@dataclass(frozen=True, eq=False)
class Part:
    """A part of an analysis, such as a species or a factor.

    Parts with equal reprs are equal, and share their results in a chunk. So a field that affects no number, such as
    a location in the config, must have repr=False.
    """

    @cached_property
    def _content(self) -> str:
        return digest(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Part) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    def expressions(self) -> Iterator[Expression]:
        """Yield the expressions in its fields, in order, including those of the parts that it holds."""
        for item in fields(self):
            yield from _expressions_in(getattr(self, item.name))

    def with_expressions(self, change: Callable[[Expression], Expression]) -> Self:
        """Return a copy in which `change` has been applied to every expression."""
        changed = {item.name: _with_changed_expressions(getattr(self, item.name), change) for item in fields(self)}
        return replace(self, **changed)


def _expressions_in(value: object) -> Iterator[Expression]:
    if isinstance(value, Expression):
        yield value
    elif isinstance(value, Part):
        yield from value.expressions()
    elif isinstance(value, dict):
        yield from _expressions_in(tuple(value.values()))
    elif isinstance(value, tuple):
        for item in value:
            yield from _expressions_in(item)


def _with_changed_expressions(value: Any, change: Callable[[Expression], Expression]) -> Any:
    if isinstance(value, Expression):
        return change(value)
    if isinstance(value, Part):
        return value.with_expressions(change)
    if isinstance(value, dict):
        return {key: _with_changed_expressions(item, change) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(_with_changed_expressions(item, change) for item in value)
    return value
