"""Stops a run in which something selected rests on a value that cannot be trusted."""

from collections.abc import Callable, Sequence

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import DataError
from effcorr.events.chunk import Chunk
from effcorr.expressions.tree import Collection, Expression
from effcorr.expressions.values import Value

#: gives a mask or the places of what is selected. It is called only if there is something to check.
Used = Callable[[], Array]


def require_faultless(chunk: Chunk, expression: Expression, value: Value, used: Used) -> None:
    """Raise if a used place of `value` rests on a fault."""
    for fault, mask in value.faults.items():
        place = _first_used(mask, used())
        if place is not None:
            event = value.level.event_of(chunk, place) if isinstance(value.level, Collection) else place
            raise DataError(
                f'{chunk.locate(event)}: "{expression.text}" ({expression.location}) cannot be worked out: '
                f"{fault.describe(event)}."
            )


def require_faultless_cuts(chunk: Chunk, cuts: Sequence[Expression], values: Sequence[Value], among: Array) -> None:
    """A fault must not be the only reason why a track or an event in `among` fails its cuts."""
    if any(value.faults for value in values):
        undecided = among & ~np.logical_or.reduce([value.faultlessly(False) for value in values])
        for cut, value in zip(cuts, values, strict=True):
            require_faultless(chunk, cut, value, lambda: undecided)


def require_finite(chunk: Chunk, expression: Expression, value: Value, used: Used) -> None:
    """Raise if a used place of `value` rests on a fault, NaN or infinity."""
    require_faultless(chunk, expression, value, used)
    place = None if value.non_finite is None else _first_used(value.non_finite, used())
    if place is None:
        return
    event, row, what = place, None, "event"
    if isinstance(value.level, Collection):
        event, row, what = value.level.event_of(chunk, place), place, "track"
    shown = _branch_values(chunk, expression, event, row)
    if shown:
        what += f" ({', '.join(shown)})"
    raise DataError(
        f'{chunk.locate(event)}: "{expression.text}" ({expression.location}) meets NaN or infinity in a '
        f"selected {what}. Cut such values away, for instance with isfinite(...)."
    )


def _first_used(marked: Array, used: Array) -> int | None:
    places = np.flatnonzero(marked & used) if used.dtype == bool else used[marked[used]]
    return int(places[0]) if len(places) else None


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
