"""The values of an expression in a chunk, and which of them rest on NaN or infinity."""

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import DataError
from effcorr.events.chunk import Chunk
from effcorr.expressions.expression import Expression
from effcorr.expressions.functions import truth
from effcorr.expressions.tree import Collection, Level


@dataclass(frozen=True)
class Value:
    """A constant, one number for each event, or one for each row of a collection."""

    data: Array
    level: Level
    #: the places that rest on a NaN or an infinity, even where a comparison has hidden it; None if there are none
    non_finite: Array | None = None

    def certainly(self, outcome: bool) -> Array:
        """Where this condition has that outcome, and no NaN or infinity had a part in it."""
        matches = truth(self.data) == outcome
        if self.non_finite is None:
            return matches
        return matches & ~self.non_finite


def non_finite_in(data: Array) -> Array | None:
    """A mask of the NaNs and infinities, or None if there are none."""
    if data.dtype.kind != "f":
        return None
    finite = np.isfinite(data)
    return None if finite.all() else ~finite


def non_finite_result(function: str, arguments: Sequence[Value], result: Array) -> Array | None:
    """Where the result of an operation rests on NaN or infinity."""
    if function in ("isnan", "isfinite"):
        return None
    masks = [_inherited(function, arguments)]
    if function not in ("abs", "neg"):  # these two cannot make any
        masks.append(non_finite_in(result))
    combined = any_of([mask for mask in masks if mask is not None])
    return None if combined is None else np.broadcast_to(combined, result.shape)


def _inherited(function: str, arguments: Sequence[Value]) -> Array | None:
    """Logic and where() depend only on the arguments that decide them."""
    in_any = any_of([argument.non_finite for argument in arguments if argument.non_finite is not None])
    if in_any is None:
        return None
    if function in ("and", "or"):
        deciding = [argument.certainly(function == "or") for argument in arguments]
        return in_any & ~functools.reduce(operator.or_, deciding)
    if function == "where":
        condition, if_true, if_false = (False if each.non_finite is None else each.non_finite for each in arguments)
        return condition | np.where(truth(arguments[0].data), if_true, if_false)
    return in_any


def any_of(masks: Sequence[Array]) -> Array | None:
    """The union of the masks, or None if there are none."""
    return functools.reduce(operator.or_, masks) if masks else None


def require_finite(chunk: Chunk, expression: Expression, value: Value, used: Callable[[], Array]) -> None:
    """Raise if a used place of `value` rests on NaN or infinity. `used` gives a mask or the places."""
    if value.non_finite is None:
        return
    chosen = used()
    places = np.flatnonzero(value.non_finite & chosen) if chosen.dtype == bool else chosen[value.non_finite[chosen]]
    if not len(places):
        return
    event, row, what = int(places[0]), None, "event"
    if isinstance(value.level, Collection):
        row, what = event, "track"
        event = value.level.event_of(chunk, row)
    shown = _branch_values(chunk, expression, event, row)
    if shown:
        what += f" ({', '.join(shown)})"
    raise DataError(
        f'{chunk.locate(event)}: "{expression.text}" ({expression.location}) meets NaN or infinity in a '
        f"selected {what}. Cut such values away, for instance with isfinite(...)."
    )


def _branch_values(chunk: Chunk, expression: Expression, event: int, row: int | None) -> list[str]:
    shown = []
    for name in expression.syntax.open_branches:
        column = chunk.columns[name]
        if column.offsets is None:
            place = event
        elif row is not None:
            place = row
        elif chunk.rows_are_tracks:
            place = column.offsets[event]
        else:
            continue
        shown.append(f"{name}={column.values[place]:.7g}")
    return shown
