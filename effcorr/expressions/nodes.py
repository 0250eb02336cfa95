"""The tree that an expression is parsed into."""

from __future__ import annotations

from typing import Any

from effcorr.arrays import digest

MAX_DEPTH = 150
MAX_NODES = 50_000


class ExpressionError(Exception):
    """A fault in an expression. The caller adds where the expression stands."""


class Node:
    """`op` is an operator or function, or a leaf: number, list, name, column or track_index.

    Nodes that compute the same thing have the same `key`, which is how results are shared between expressions.
    """

    def __init__(self, op: str, *args: Node, value: Any = None) -> None:
        self.op, self.args, self.value = op, args, value
        same_as_whole = op == "number" and abs(value) < 1 << 53 and value == int(value)  # 1.0 is 1
        self.key: str = digest(op, int(value) if same_as_whole else value, *(arg.key for arg in args))
        self.depth: int = 1 + max((arg.depth for arg in args), default=0)
        self.size: int = 1 + sum(arg.size for arg in args)
        if self.depth > MAX_DEPTH or self.size > MAX_NODES:
            raise ExpressionError(
                f"with its definitions written out, the expression is beyond the limit of {MAX_DEPTH} levels "
                f"or {MAX_NODES:,} terms. For many values, use: x in [...]."
            )
        self.uses_track_index: bool = op == "track_index" or any(arg.uses_track_index for arg in args)
        #: the branches used, in order of appearance
        self.columns: tuple[str, ...] = _columns(self, "columns")
        #: those of them outside count() and sum()
        self.open_columns: tuple[str, ...] = () if op in ("count", "sum") else _columns(self, "open_columns")


def _columns(node: Node, attribute: str) -> tuple[str, ...]:
    if node.op == "column":
        return (node.value,)
    return tuple(dict.fromkeys(name for arg in node.args for name in getattr(arg, attribute)))


class Expression:
    """A resolved expression, with its text and its place in the config for messages."""

    def __init__(self, node: Node, text: str, where: str) -> None:
        self.node, self.text, self.where = node, text, where

    @property
    def constant(self) -> float | None:
        return float(self.node.value) if self.node.op == "number" else None

    def __repr__(self) -> str:
        # Digests are made of reprs, and must not depend on spelling or place.
        return f"<{self.node.key}>"
