"""The typed tree. Each node knows, before any event is read, how many values it has in an event."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Protocol

import numpy as np

from effcorr.arrays import Array
from effcorr.events.chunk import Chunk


class Single(Enum):
    """The levels with no more than one value in an event."""

    CONSTANT = "constant"
    PER_EVENT = "per event"


@dataclass(frozen=True)
class Collection:
    """The level with one value for each row of a collection, such as the tracks.

    Separate arrays of a tree do not say that they belong together. So each counts as a collection, and those that
    are used together are checked to have the same rows.
    """

    name: str
    #: a branch of it, whose offsets tell which rows belong to which event
    branch: str
    #: whether the name is the file's or the config's, and not just that of the branch
    declared: bool = False
    #: whether it is one of input.related, whose rows are never those of another collection
    joined: bool = False
    #: whether its "rows" are the elements of an array in each row
    nested: bool = False

    def offsets(self, chunk: Chunk) -> Array:
        """Event e has the rows offsets[e]:offsets[e + 1]."""
        offsets = chunk.columns[self.branch].offsets
        assert offsets is not None
        return offsets

    def event_of(self, chunk: Chunk, row: int) -> int:
        return int(np.searchsorted(self.offsets(chunk), row, side="right")) - 1


Level = Single | Collection


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """A `Typer` makes one node for each computation, so expressions that share a part share its values."""

    #: a digest of what is computed
    key: str
    level: Level

    def children(self) -> tuple[Node, ...]:
        """The nodes whose values this one is computed from."""
        return ()


@dataclass(frozen=True, eq=False, repr=False)
class Constant(Node):
    """A number, or a list."""

    value: Array


@dataclass(frozen=True, eq=False, repr=False)
class Branch(Node):
    name: str


@dataclass(frozen=True, eq=False, repr=False)
class RowNumber(Node):
    """A row's place in its event, from 0: `track_index`."""

    level: Collection


@dataclass(frozen=True, eq=False, repr=False)
class Operation(Node):
    """An operator or function of `functions.OPERATIONS`, applied value by value."""

    function: str
    arguments: tuple[Node, ...]

    def children(self) -> tuple[Node, ...]:
        return self.arguments


@dataclass(frozen=True, eq=False, repr=False)
class Reduction(Node):
    """One value for each event from the rows of a collection, such as count() or mean()."""

    function: str
    #: the values, and perhaps a condition that chooses among them
    arguments: tuple[Node, ...]
    over: Collection

    def children(self) -> tuple[Node, ...]:
        return self.arguments


@dataclass(frozen=True, eq=False, repr=False)
class Indexed(Node):
    """A row of a collection in the same event, or an element of a list. It has the level of its index."""

    source: Node
    index: Node

    def children(self) -> tuple[Node, ...]:
        return (self.source, self.index)


@dataclass(frozen=True, eq=False, repr=False)
class Contains(Node):
    """Whether an array of the same event holds a value."""

    wanted: Node
    array: Node
    over: Collection

    def children(self) -> tuple[Node, ...]:
        return (self.wanted, self.array)


class ValueSource(Protocol):
    """The maps of a look-up."""

    def values(self, arguments: Sequence[Array]) -> tuple[Array, Array | None]:
        """The values, and a mask of the places for which there is no map."""

    def describe_missing(self, arguments: Sequence[float], /) -> str:
        """Says that there is no map for these arguments."""


@dataclass(frozen=True, eq=False, repr=False)
class LookUp(Node):
    source: ValueSource
    arguments: tuple[Node, ...]

    def children(self) -> tuple[Node, ...]:
        return self.arguments


def descendants(roots: list[Node], stop_at: type[Node] = Constant) -> list[Node]:
    """These nodes and all that they are computed from, each once. Nodes of the kind `stop_at` are not looked into."""
    found = list(dict.fromkeys(roots))
    known = set(found)
    for node in found:  # it grows on the way
        if not isinstance(node, stop_at):
            unseen = dict.fromkeys(child for child in node.children() if child not in known)
            found += unseen
            known.update(unseen)
    return found
