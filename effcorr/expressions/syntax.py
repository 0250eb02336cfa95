"""An expression as it is written, before the file has said what its names are."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from effcorr.arrays import digest

MAX_DEPTH = 150
MAX_TERMS = 50_000
REDUCTIONS = ("count", "any", "all", "sum", "mean", "largest", "smallest")


class ExpressionError(Exception):
    """A fault in an expression. The caller adds where the expression stands."""


class Syntax:
    """`op` is an operator or function, "index", "contains", "look_up", or a leaf: number, list, column or track_index.

    The parser also gives "name", "call" and "items", which the resolver replaces.

    Two that compute the same thing have the same `key`. Saved states hold it, so the words in `op` must not change.
    """

    def __init__(self, op: str, *args: Syntax, value: Any = None) -> None:
        self.op = op
        self.args = args
        self.value = value
        self.key: str = digest(op, _one_spelling(op, value), *(arg.key for arg in args))
        self.depth: int = 1 + max((arg.depth for arg in args), default=0)
        if self.depth > MAX_DEPTH:
            raise too_large()
        self.uses_track_index: bool = op == "track_index" or any(arg.uses_track_index for arg in args)
        #: the branches used, in order of appearance
        self.branches: tuple[str, ...] = _joined(arg.branches for arg in args)
        #: those of them whose rows the result follows: not those that are reduced, indexed or searched
        self.open_branches: tuple[str, ...] = _joined(arg.open_branches for arg in args)
        if op == "column":
            self.branches = self.open_branches = (value,)
        elif op in REDUCTIONS:
            self.open_branches = ()
        elif op == "index":
            self.open_branches = args[1].open_branches
        elif op == "contains":
            self.open_branches = args[0].open_branches


def too_large() -> ExpressionError:
    """The error for an expression beyond the limits."""
    return ExpressionError(
        f"with its definitions written out, the expression is beyond the limit of {MAX_DEPTH} levels "
        f"or {MAX_TERMS:,} terms. For many values, use: x in [...]."
    )


def _one_spelling(op: str, value: Any) -> Any:
    """1.0 is 1."""
    if op == "number" and abs(value) < 1 << 53 and value == int(value):
        return int(value)
    return value


def _joined(groups: Iterable[tuple[str, ...]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for group in groups for name in group))
