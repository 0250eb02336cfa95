"""The values of an expression in a chunk, and the checks that nothing selected depends on an unusable one.

A track or event that a cut rejects may hold anything. So a NaN or a bad index is not an error at once. It is marked
in a mask that follows the value through every operation, and the `require_` functions raise if a marked entry is
used.
"""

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
    """The reason why a value could not be computed, such as an index past the end.

    A NaN just fails a cut. A fault is an error, unless another cut rejects its track or event.
    """

    #: returns the message, given the index of an event in the chunk
    describe: Callable[[int], str]
    #: whether an expression may test for it with isnan() or isfinite()
    can_be_tested: bool = False


@dataclass(frozen=True)
class Value:
    """The result of an expression. `data` and the masks have the shape (), (events,) or (rows,), by the `level`."""

    data: Array
    level: Level
    #: a mask of the entries that depend on a NaN or an infinity, even through a comparison; None if there are none
    non_finite: Array | None = None
    #: for each fault, a mask of the entries that depend on it
    faults: Mapping[Fault, Array] = field(default_factory=dict)
    #: whether these are whole numbers, which are floats only because some may be NaN
    whole_or_nan: bool = False

    @property
    def is_whole(self) -> bool:
        return self.whole_or_nan or self.data.dtype.kind in "biu"

    def faultlessly(self, outcome: bool) -> Array:
        """Return a mask of where this condition has the given outcome, and depends on no fault."""
        return _without(truth(self.data) == outcome, self.faults.values())

    def certainly(self, outcome: bool) -> Array:
        """Return a mask of where this condition has the given outcome, and depends on no fault, NaN or infinity."""
        return _without(self.faultlessly(outcome), [self.non_finite])

    def rearranged(self, level: Level, move: Callable[[Array], Array]) -> Value:
        """Return the value at another level, by applying `move` to its data and to each of its masks."""
        non_finite = None if self.non_finite is None else move(self.non_finite)
        faults = {fault: move(mask) for fault, mask in self.faults.items()}
        return Value(move(self.data), level, non_finite, faults, self.whole_or_nan)


def any_of(masks: Iterable[Array | None]) -> Array | None:
    """Return the union of the masks that are not None, or None if all are."""
    present = [mask for mask in masks if mask is not None]
    return functools.reduce(operator.or_, present) if present else None


def _without(mask: Array, others: Iterable[Array | None]) -> Array:
    union = any_of(others)
    return mask if union is None else mask & ~union


def first_in_event(chunk: Chunk, level: Level, mask: Array, event: int) -> int:
    """Return the index of the first true entry of the mask that belongs to this event."""
    if not isinstance(level, Collection):
        return event
    start, stop = level.offsets(chunk)[event : event + 2]
    return int(start + mask[start:stop].argmax())


def non_finite_in(data: Array) -> Array | None:
    """Return a mask of the NaNs and infinities, or None if there are none."""
    if data.dtype.kind != "f":
        return None
    finite = np.isfinite(data)
    return None if finite.all() else ~finite


def non_finite_result(function: str, arguments: Sequence[Value], result: Array) -> Array | None:
    """Return a mask of where the result of an operation depends on a NaN or an infinity, or None."""
    if function in ("isnan", "isfinite"):
        return None
    mask = _inherited(function, arguments, [argument.non_finite for argument in arguments], Value.certainly)
    if function not in ("abs", "neg"):  # these two keep a finite number finite
        mask = any_of([mask, non_finite_in(result)])
    return None if mask is None else np.broadcast_to(mask, result.shape)


def inherited_faults(function: str, arguments: Sequence[Value]) -> dict[Fault, Array]:
    """Return, for each fault of the arguments, a mask of where the result of the operation depends on it."""
    faults = {}
    for fault in dict.fromkeys(fault for argument in arguments for fault in argument.faults):
        if function in ("isnan", "isfinite") and fault.can_be_tested:
            continue
        mask = _inherited(
            function, arguments, [argument.faults.get(fault) for argument in arguments], Value.faultlessly
        )
        if mask is not None and mask.any():
            faults[fault] = mask
    return faults


def _inherited(
    function: str, arguments: Sequence[Value], masks: list[Array | None], decides: Callable[[Value, bool], Array]
) -> Array | None:
    """Return where a result depends on a marked entry, given one mask of marks, or None, for each argument.

    That is wherever an argument is marked, with two exceptions. where() ignores the side that it does not choose.
    "and" and "or" ignore the other arguments wherever one `decides` the outcome without being marked.
    """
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


#: returns the selected entries, as a mask or as indices. It is called only if there is something to check.
Used = Callable[[], Array]


def require_faultless(chunk: Chunk, expression: Expression, value: Value, used: Used) -> None:
    """Raise if an entry of `value` that is used depends on a fault."""
    for fault, mask in value.faults.items():
        index = _first_used(mask, used())
        if index is not None:
            event = value.level.event_of(chunk, index) if isinstance(value.level, Collection) else index
            raise DataError(
                f'{chunk.locate(event)}: "{expression.text}" ({expression.location}) cannot be worked out: '
                f"{fault.describe(event)}."
            )


def require_faultless_cuts(chunk: Chunk, cuts: Sequence[Expression], values: Sequence[Value], among: Array) -> None:
    """Raise if a fault is the only reason why a track or an event in the mask `among` fails its cuts."""
    if any(value.faults for value in values):
        undecided = among & ~np.logical_or.reduce([value.faultlessly(False) for value in values])
        for cut, value in zip(cuts, values, strict=True):
            require_faultless(chunk, cut, value, lambda: undecided)


def require_finite(chunk: Chunk, expression: Expression, value: Value, used: Used) -> None:
    """Raise if an entry of `value` that is used depends on a fault, a NaN or an infinity."""
    require_faultless(chunk, expression, value, used)
    index = None if value.non_finite is None else _first_used(value.non_finite, used())
    if index is None:
        return
    if isinstance(value.level, Collection):
        event, row, what = value.level.event_of(chunk, index), index, "track"
    else:
        event, row, what = index, None, "event"
    shown = _branch_values(chunk, expression, event, row)
    if shown:
        what += f" ({', '.join(shown)})"
    raise DataError(
        f'{chunk.locate(event)}: "{expression.text}" ({expression.location}) meets NaN or infinity in a '
        f"selected {what}. Cut such values away, for instance with isfinite(...)."
    )


def _first_used(marked: Array, used: Array) -> int | None:
    """Return the first index that is both marked and used, or None. `used` is a mask or an array of indices."""
    indices = np.flatnonzero(marked & used) if used.dtype == bool else used[marked[used]]
    return int(indices[0]) if len(indices) else None


def _branch_values(chunk: Chunk, expression: Expression, event: int, row: int | None) -> list[str]:
    """Return a text such as "pt=nan" for each branch of the expression, in one event or row."""
    shown = []
    for name in expression.syntax.open_branches:
        column = chunk.columns[name]
        if column.offsets is None:
            index = event
        elif row is not None:
            index = row
        elif chunk.rows_are_tracks:
            index = column.offsets[event]
        else:
            continue
        shown.append(f"{name}={column.values[index]:.7g}")
    return shown
