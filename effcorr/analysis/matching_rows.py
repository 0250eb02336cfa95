"""Finds out, before the event loop, whether two collections have the same rows."""

import functools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from effcorr.errors import ConfigError
from effcorr.events.chunk import Chunk
from effcorr.expressions.tree import Collection, Contains, Expression, Indexed, Reduction, descendants

_ENOUGH_ROWS = 10

#: gives small chunks of these branches from the start of the input
FirstEvents = Callable[[Sequence[str]], Iterable[Chunk]]


class RowMatcher:
    """Collections that run parallel may be used together, so where their names do not tell, the first events do.

    Every chunk is checked again for those that are taken to be the same.
    """

    def __init__(self, first_events: FirstEvents) -> None:
        self._first_events = first_events
        self._first_difference = functools.cache(self._compare)

    def difference(self, first: Collection, second: Collection) -> str | None:
        """How their rows differ, in words. None if they are the same."""
        if first.name == second.name:
            return None
        if first.joined or second.joined:
            return "which are different tables"
        return self._first_difference(first, second)

    def require_same(self, expression: Expression, first: Collection, second: Collection) -> None:
        """Raise if the expression would pair the rows of collections that are known to be different."""
        if not (first.declared and second.declared) or first.nested or second.nested:
            return
        difference = self.difference(first, second)
        if difference:
            raise ConfigError(
                f'{expression.location}: "{expression.text}" mixes the collections {first.name} and {second.name}, '
                f"{difference}. Pick a row of one with an index, as in {second.branch}[row], or reduce it, as with "
                "count() or sum()."
            )

    def require_unmixed(self, expression: Expression) -> None:
        """The same for every step of a typed expression."""
        for node in descendants([expression.node]):
            level = node.over if isinstance(node, Reduction) else node.level
            if isinstance(level, Collection) and not isinstance(node, Indexed | Contains):
                for child in node.children():
                    if isinstance(child.level, Collection):
                        self.require_same(expression, level, child.level)

    def _compare(self, first: Collection, second: Collection) -> str | None:
        rows = 0
        for chunk in self._first_events([first.branch, second.branch]):
            a, b = np.diff(first.offsets(chunk)), np.diff(second.offsets(chunk))
            if (a != b).any():
                event = int((a != b).argmax())
                return f"which have different lengths: {a[event]} and {b[event]} rows in {chunk.locate(event)}"
            rows += int(a.sum())
            if rows >= _ENOUGH_ROWS:
                break
        return None
