"""An expression of a config, and the base of the parts of an analysis that hold expressions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

from effcorr.arrays import digest
from effcorr.expressions.syntax import Syntax
from effcorr.expressions.tree import Node


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """Two expressions are equal if they compute the same, however and wherever they are written."""

    #: with its definitions written out
    syntax: Syntax
    #: for messages: as it is written, and where in the config
    text: str
    location: str
    #: given by a `Typer`, once the types of the branches are known
    typed: Node | None = None

    @property
    def node(self) -> Node:
        assert self.typed is not None, "an expression is typed before it is evaluated"
        return self.typed

    @property
    def constant(self) -> float | None:
        """Its value, if that is known without any event."""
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
    """A piece of an analysis, such as a species or a factor. Parts with equal reprs are equal, and share their work.

    So a field that affects no number, such as a location in the config, has repr=False.
    """

    @cached_property
    def _content(self) -> str:
        return digest(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Part) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    def expressions(self) -> Iterator[Expression]:
        """Its own and those of the parts in it, in the order of the fields."""
        for field in fields(self):
            yield from _expressions_in(getattr(self, field.name))

    def with_expressions(self, change: Callable[[Expression], Expression]) -> Self:
        """A copy in which each of them is changed."""
        return replace(self, **{field.name: _changed(getattr(self, field.name), change) for field in fields(self)})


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


def _changed(value: Any, change: Callable[[Expression], Expression]) -> Any:
    if isinstance(value, Expression):
        return change(value)
    if isinstance(value, Part):
        return value.with_expressions(change)
    if isinstance(value, dict):
        return {key: _changed(item, change) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(_changed(item, change) for item in value)
    return value
