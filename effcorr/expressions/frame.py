"""Evaluates expressions on a chunk of events, and remembers the results."""

from __future__ import annotations

import functools
import operator
from collections import ChainMap
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError, DataError
from effcorr.events.chunk import Chunk
from effcorr.expressions.doubts import doubt_about, doubt_about_branches, was_rounded_before
from effcorr.expressions.functions import OPERATIONS, truth
from effcorr.expressions.nodes import Expression, ExpressionError, Node

T = TypeVar("T")


@dataclass(frozen=True)
class Value:
    """A constant, one number per event, or one per track."""

    data: Array
    #: for a per-track value, the branch whose tracks it follows
    tracks_of: str | None = None
    #: where the value rests on a NaN or an infinity; None if nowhere
    tainted: Array | None = None


class Frame:
    """`anchor` names a per-track branch. Its tracks are those that per-track results follow."""

    def __init__(self, chunk: Chunk, anchor: str | None = None, parent: Frame | None = None) -> None:
        self.chunk, self.anchor = chunk, anchor
        #: warnings about the values met, and the expressions that effcorr 0.1.0 rounded
        self.doubts: set[str] = parent.doubts if parent else set()
        self.rounded_before: set[str] = parent.rounded_before if parent else set()
        self._text: str = parent._text if parent else ""
        self._memory: ChainMap[Hashable, Any] = parent._memory if parent else ChainMap()

    def branch_off(self, anchor: str | None) -> Frame:
        """A frame that reuses what this one knows, and whose own results go away with it."""
        child = Frame(self.chunk, anchor, self)
        child._memory = self._memory.new_child()
        return child

    def forget(self) -> None:
        """Free this frame's own results now. They refer back to it, so they would wait for the garbage collector."""
        self._memory.clear()

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._memory:
            self._memory[key] = compute()
        return self._memory[key]

    @property
    def offsets(self) -> Array:
        assert self.anchor is not None
        return self._offsets(self.anchor)

    def value(self, expression: Expression) -> Value:
        self._text = expression.text
        try:
            with np.errstate(all="ignore"):
                value = self._evaluate(expression.node)
        except ExpressionError as error:
            raise ConfigError(f"{expression.where}: {error}") from None
        return value

    def per_track(self, expression: Expression) -> Value:
        value = self.value(expression)
        assert self.anchor is not None
        return self._spread(value, self.anchor)

    def per_event(self, expression: Expression) -> Value:
        value = self.value(expression)
        if value.tracks_of is None:
            return Value(np.broadcast_to(value.data, self.chunk.size), None, value.tainted)
        if not self.chunk.rows_are_tracks:
            raise ConfigError(
                f'{expression.where}: "{expression.text}" needs one value per event, but {value.tracks_of} has one '
                "per track. Use count(...) or sum(...), or an element such as name[0]."
            )
        offsets = self._offsets(value.tracks_of)
        first = value.data[offsets[:-1]]
        repeated = np.repeat(first, np.diff(offsets))
        differs = (repeated != value.data) & ((repeated == repeated) | (value.data == value.data))
        if differs.any():
            event = self.event_of(int(differs.argmax()), value.tracks_of)
            raise DataError(
                f'{self.chunk.locate(event)}: "{expression.text}" ({expression.where}) needs one value per event, '
                "but differs between this event's rows."
            )
        return Value(first, None, None if value.tainted is None else value.tainted[offsets[:-1]])

    def event_of(self, track: int, branch: str | None = None) -> int:
        offsets = self.offsets if branch is None else self._offsets(branch)
        return int(np.searchsorted(offsets, track, side="right")) - 1

    def require_finite(self, expression: Expression, value: Value, used: Callable[[], Array]) -> None:
        """Raise if a used place of `value` rests on NaN or infinity. `used` gives a mask or an index."""
        if value.tainted is None:
            return
        chosen = used()
        places = np.flatnonzero(value.tainted & chosen) if chosen.dtype == bool else chosen[value.tainted[chosen]]
        if not len(places):
            return
        track = None if value.tracks_of is None else int(places[0])
        event = int(places[0]) if track is None else self.event_of(track, value.tracks_of)
        shown = []
        for name in expression.node.open_columns:
            column = self.chunk.columns[name]
            if column.offsets is None or track is not None or self.chunk.rows_are_tracks:
                place = event if column.offsets is None else column.offsets[event] if track is None else track
                shown.append(f"{name}={column.values[place]:.7g}")
        raise DataError(
            f'{self.chunk.locate(event)}: "{expression.text}" ({expression.where}) meets NaN or infinity in a '
            f"selected {'event' if track is None else 'track'}{' (' + ', '.join(shown) + ')' if shown else ''}. "
            "Cut such values away, for instance with isfinite(...)."
        )

    def check_same_tracks(self, first: str, second: str) -> None:
        a, b = self._offsets(first), self._offsets(second)
        if a is not b and not self.remember(("same", first, second), lambda: np.array_equal(a, b)):
            event = int((a != b).argmax()) - 1
            raise DataError(
                f"{self.chunk.locate(event)}: track branches have different lengths: {first} has "
                f"{a[event + 1] - a[event]} values and {second} has {b[event + 1] - b[event]}. "
                "Do they belong to the same collection?"
            )

    def _offsets(self, branch: str) -> Array:
        offsets = self.chunk.columns[branch].offsets
        assert offsets is not None
        return offsets

    def _spread(self, value: Value, branch: str) -> Value:
        if value.tracks_of is not None:
            self.check_same_tracks(branch, value.tracks_of)
            return value
        offsets = self._offsets(branch)
        if value.data.ndim == 0:
            return Value(np.broadcast_to(value.data, offsets[-1]), branch)
        counts = np.diff(offsets)
        tainted = None if value.tainted is None else np.repeat(value.tainted, counts)
        return Value(np.repeat(value.data, counts), branch, tainted)

    def _evaluate(self, node: Node) -> Value:
        if node.op in ("number", "list"):
            return Value(np.asarray(node.value))
        key = (node.key, self.anchor) if node.uses_track_index or node.op in ("count", "sum") else node.key
        if key not in self._memory:
            self._memory[key] = self._compute(node)
        return self._memory[key]

    def _compute(self, node: Node) -> Value:
        if node.op == "column":
            column = self.chunk.columns[node.value]
            return Value(column.values, None if column.offsets is None else node.value, _not_finite(column.values))
        if node.op == "track_index":
            if self.anchor is None:
                raise ExpressionError("track_index needs a per-track branch somewhere in the selection.")
            offsets = self.offsets
            return Value(np.arange(offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets)), self.anchor)
        if node.op in ("count", "sum"):
            return self._reduce(node)
        args = [self._evaluate(arg) for arg in node.args]
        branch = next((arg.tracks_of for arg in args if arg.tracks_of), None)
        if branch:
            args = [
                arg if written.op in ("number", "list") else self._spread(arg, branch)
                for written, arg in zip(node.args, args, strict=True)
            ]
        arguments = [arg.data for arg in args]
        data = np.asarray(OPERATIONS[node.op](*arguments))
        doubt = doubt_about(node.op, arguments) or doubt_about_branches(node, self.chunk)
        if doubt:
            self.doubts.add(f'"{self._text}" {doubt}')
        if was_rounded_before(node.op, arguments):
            self.rounded_before.add(f'"{self._text}": whole numbers above 2^63 were rounded')
        return Value(data, branch, _taint(node.op, args, data))

    def _reduce(self, node: Node) -> Value:
        inner = node.args[0]
        own = (name for name in inner.open_columns if self.chunk.columns[name].offsets is not None)
        branch = next(own, None if inner.open_columns and not inner.uses_track_index else self.anchor)
        if branch is None:
            raise ExpressionError(f"{node.op}() needs a per-track branch in its argument.")
        value = self._spread(Frame(self.chunk, branch, self)._evaluate(inner), branch)
        data, tainted, offsets = value.data, value.tainted, self._offsets(branch)
        if node.op == "count":
            data = truth(data)
            tainted = None if tainted is None else tainted & data
        totals = segment_sums(data, offsets, np.int64 if node.op == "count" else np.float64)
        return Value(totals, None, None if tainted is None else segment_sums(tainted, offsets, np.int64) > 0)


def segment_sums(values: Array, offsets: Array, dtype: type = np.float64) -> Array:
    """The sums of values[..., offsets[i]:offsets[i + 1]]."""
    totals: Array = np.zeros((*values.shape[:-1], len(offsets) - 1), dtype)
    filled = np.flatnonzero(np.diff(offsets))
    totals[..., filled] = np.add.reduceat(values, offsets[filled], axis=-1, dtype=dtype)
    return totals


def _not_finite(data: Array) -> Array | None:
    if data.dtype.kind != "f":
        return None
    finite = np.isfinite(data)
    return None if finite.all() else ~finite


def _taint(op: str, args: list[Value], result: Array) -> Array | None:
    """Where a result depends on NaN or infinity. Logic and where() depend only on what decides them."""
    masks = [arg.tainted for arg in args if arg.tainted is not None]
    each = [np.False_ if arg.tainted is None else arg.tainted for arg in args]
    if op in ("isnan", "isfinite"):
        return None
    if masks and op in ("and", "or"):
        deciding = [(truth(arg.data) == (op == "or")) & ~mask for arg, mask in zip(args, each, strict=True)]
        masks = [functools.reduce(operator.or_, masks) & ~functools.reduce(operator.or_, deciding)]
    elif masks and op == "where":
        masks = [each[0] | np.where(truth(args[0].data), each[1], each[2])]
    if op not in ("abs", "neg") and (own := _not_finite(result)) is not None:
        masks.append(own)
    return np.broadcast_to(functools.reduce(operator.or_, masks), result.shape) if masks else None
