"""The values of an expression in a chunk, and the checks that nothing selected depends on an unusable one."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import DataError
from effcorr.events.chunk import Chunk
from effcorr.expressions.functions import truth
from effcorr.expressions.tree import Collection, Expression, Level


@dataclass(frozen=True, eq=False)
class Fault:
    """Why a value could not be had, such as an index past the end.

    A NaN merely fails a cut. A fault is an error unless something else rejects its track or event.
    """

    #: the words for a given event
    describe: Callable[[int], str]
    #: whether isnan() and isfinite() deal with it
    can_be_tested: bool = False


@dataclass(frozen=True)
class Value:
    """A constant, one number for each event, or one for each row of a collection."""

    data: Array
    level: Level
    #: the places that rest on a NaN or an infinity, even where a comparison has hidden it; None if there are none
    non_finite: Array | None = None
    #: the places that rest on each fault
    faults: Mapping[Fault, Array] = field(default_factory=dict)
    #: whether these are whole numbers, which are floats only because some may be NaN
    whole_or_nan: bool = False

    @property
    def is_whole(self) -> bool:
        return self.whole_or_nan or self.data.dtype.kind in "biu"

    def faultlessly(self, outcome: bool) -> Array:
        """Where this condition has that outcome, and no fault had a part in it."""
        return _without(truth(self.data) == outcome, self.faults.values())

    def certainly(self, outcome: bool) -> Array:
        """The same, where no NaN or infinity had a part either."""
        return _without(self.faultlessly(outcome), [self.non_finite])

    def rearranged(self, level: Level, move: Callable[[Array], Array]) -> Value:
        """With its numbers and their marks at other places."""
        non_finite = None if self.non_finite is None else move(self.non_finite)
        faults = {fault: move(mask) for fault, mask in self.faults.items()}
        return Value(move(self.data), level, non_finite, faults, self.whole_or_nan)


def any_of(masks: Iterable[Array | None]) -> Array | None:
    """The union of the masks, or None if there are none."""
    present = [mask for mask in masks if mask is not None]
    return functools.reduce(operator.or_, present) if present else None


def _without(mask: Array, others: Iterable[Array | None]) -> Array:
    union = any_of(others)
    return mask if union is None else mask & ~union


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
    mask = _inherited(function, arguments, [each.non_finite for each in arguments], Value.certainly)
    if function not in ("abs", "neg"):  # these two cannot make any
        mask = any_of([mask, non_finite_in(result)])
    return None if mask is None else np.broadcast_to(mask, result.shape)


def inherited_faults(function: str, arguments: Sequence[Value]) -> dict[Fault, Array]:
    """Where the result of an operation rests on the faults of its arguments."""
    faults = {}
    for fault in dict.fromkeys(fault for argument in arguments for fault in argument.faults):
        if function in ("isnan", "isfinite") and fault.can_be_tested:
            continue
        mask = _inherited(function, arguments, [each.faults.get(fault) for each in arguments], Value.faultlessly)
        if mask is not None and mask.any():
            faults[fault] = mask
    return faults


def _inherited(
    function: str, arguments: Sequence[Value], masks: list[Array | None], decides: Callable[[Value, bool], Array]
) -> Array | None:
    """Logic and where() depend only on the arguments that decide them."""
    in_any = any_of(masks)
    if in_any is None:
        return None
    if function in ("and", "or"):
        return _without(in_any, [decides(argument, function == "or") for argument in arguments])
    if function == "where":
        condition, if_true, if_false = (np.False_ if mask is None else mask for mask in masks)
        chosen = truth(arguments[0].data)
        return condition | (chosen & if_true) | (~chosen & if_false)
    return in_any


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
