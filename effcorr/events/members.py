"""From the awkward array of a branch to the Column that a name such as `p4.fP.fX` or `fP[0]` means.

What follows the branch in such a name is a sequence of steps: the names of members, and indices. The same functions
tell the type of a name from an array with no entries.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import awkward as ak
import numpy as np

from effcorr.arrays import Array
from effcorr.errors import DataError, listing, suggest
from effcorr.events.chunk import Column, ColumnType, offsets_of

#: a member's name, an index, or ALL
Step = str | int | slice
#: the step `[:]`. A name that has it gives one index to each dimension, from the outermost inwards.
ALL = slice(None)


class MemberError(DataError):
    """The name cannot be read, though the file may be sound. Such a file is never skipped."""


class NoNumbersError(MemberError):
    """The name does not lead to numbers, as when a branch is missing."""


def split_steps(text: str) -> tuple[Step, ...]:
    """Return the steps in the text that follows a branch's name.

    >>> split_steps(".fP[2].fX[:]")
    ('fP', 2, 'fX', slice(None, None, None))
    """
    steps: list[Step] = []
    for name, index in re.findall(r"\.([^.\[]+)|\[(\d+|:)\]", text):
        if index == ":":
            steps.append(ALL)
        elif index:
            steps.append(int(index))
        else:
            steps.append(name)
    return tuple(steps)


def without_indices(name: str) -> str:
    """Return the name without anything in square brackets.

    >>> without_indices("hits[2].x[:]")
    'hits.x'
    """
    return re.sub(r"\[[^\]]*\]", "", name)


def indices_among(steps: Sequence[Step]) -> list[int | slice]:
    """Return the steps that are indices or ALL."""
    return [step for step in steps if not isinstance(step, str)]


def members_among(steps: Sequence[Step]) -> list[str]:
    """Return the steps that are names of members."""
    return [step for step in steps if isinstance(step, str)]


def picks_by_axis(steps: Sequence[Step]) -> list[tuple[int, int]]:
    """Return (axis, index) for each index among steps that include ALL. Axis 0 is that of the entries.

    The innermost comes first, so that picking an element does not renumber the axes that remain.
    """
    numbered = enumerate(indices_among(steps), 1)
    return [(axis, index) for axis, index in numbered if isinstance(index, int)][::-1]


def dimensions(array: Any) -> tuple[list[int | None], Any]:
    """Return the size of each dimension within an entry (None if it varies), and awkward's type of the elements."""
    sizes: list[int | None] = []
    inner = array.type.content
    while isinstance(inner, ak.types.ListType | ak.types.RegularType | ak.types.OptionType):
        if inner.parameter("__array__") in ("string", "bytestring"):
            break
        if not isinstance(inner, ak.types.OptionType):
            sizes.append(getattr(inner, "size", None))
        inner = inner.content
    return sizes, inner


def follow(array: Any, steps: tuple[Step, ...]) -> Any:
    """Return the part of an awkward array that the steps lead to."""
    if ALL in steps:
        return _follow_by_axis(array, steps)
    for step in steps:
        if isinstance(step, int):
            array = _pick(array, _implied_axis(array), step)
        elif step in array.fields:
            array = array[step]
        else:
            raise NoNumbersError(f'it has no member "{step}".{suggest(str(step), array.fields)}')
    return array


def _keeps_rows(array: Any, steps: tuple[Step, ...]) -> bool:
    """Return whether the steps leave the outermost dimension whole."""
    if ALL in steps:
        return indices_among(steps)[0] == ALL
    positions = [position for position, step in enumerate(steps) if isinstance(step, int)]
    return all(_implied_axis(follow(array, steps[:position])) > 1 for position in positions)


def _implied_axis(array: Any) -> int:
    """Return the axis that an index without [:] refers to. In a collection of tracks, it is that of a track's array."""
    sizes, _ = dimensions(array)
    if not sizes:
        raise NoNumbersError("it is not an array.")
    if len(sizes) > 1 and sizes[0] is None:
        return 2
    return 1


def _pick(array: Any, axis: int, index: int) -> Any:
    """Return the element `index` along an axis, or None where a list is too short."""
    size = dimensions(array)[0][axis - 1]
    if size is None:
        array = ak.pad_none(array, index + 1, axis=axis)
    elif index >= size:
        raise NoNumbersError(f"it has {size} elements, counted from 0.")
    return array[(ALL,) * axis + (index,)]


def _follow_by_axis(array: Any, steps: tuple[Step, ...]) -> Any:
    array = follow(array, tuple(members_among(steps)))
    depth = len(dimensions(array)[0])
    if not depth:
        raise NoNumbersError("it is not an array.")
    given = len(indices_among(steps))
    if given != depth:
        raise NoNumbersError(f"a name with [:] needs one index for each dimension, which is {depth} here, not {given}.")
    for axis, index in picks_by_axis(steps):
        sizes, _ = dimensions(array)
        if sizes[axis - 1] is None and axis < len(sizes):  # an inner array that is not there counts as empty
            array = ak.flatten(array[(ALL,) * axis + (slice(index, index + 1),)], axis=axis + 1)
        else:
            array = _pick(array, axis, index)
    return array


def column_type(array: Any) -> ColumnType:
    """Return the type of an awkward array of numbers. Raises MemberError for any other array."""
    sizes, element = dimensions(array)
    if array.fields:
        raise NoNumbersError(f"it is an object. Name one of its members: {listing(array.fields)}.")
    if not isinstance(element, ak.types.NumpyType) or np.dtype(element.primitive).kind not in "biuf":
        raise NoNumbersError(f"it holds {element}, not numbers.")
    can_be_missing = "?" in str(array.type) or "option" in str(array.type)
    dtype = "float64" if can_be_missing else element.primitive
    if len(sizes) > 1:
        in_row = math.prod(size or 0 for size in sizes[1:])
        return ColumnType(dtype, True, sizes[0], nested=True, fixed_in_row=in_row or None)
    return ColumnType(dtype, bool(sizes), sizes[0] if sizes else None)


def type_within(array: Any, steps: tuple[Step, ...], collection: str | None) -> ColumnType:
    """Return the type of what the steps lead to, in an array whose outermost dimension is the rows of `collection`."""
    kind = column_type(follow(array, steps))
    if kind.per_track and _keeps_rows(array, steps):
        return replace(kind, collection=collection)
    return kind


def to_column(array: Any, kind: ColumnType) -> Column:
    """Return an awkward array as a Column. A missing value becomes NaN, and the array in each row is flattened."""
    if not kind.per_track:
        return Column(_values(array, kind))
    rows, array = _offsets_and_items(array)
    if not kind.nested:
        return Column(_values(array, kind), rows)
    elements, array = _offsets_and_items(array)
    while array.ndim > 1:
        inner, array = _offsets_and_items(array)
        elements = inner[elements]
    return Column.nested(_values(array, kind), rows, elements)


def _offsets_and_items(lists: Any) -> tuple[Array, Any]:
    """Return the offsets of the lists, and all their items in one array. A missing list is empty."""
    counts = ak.fill_none(ak.num(lists, axis=1), 0)
    return offsets_of(ak.to_numpy(counts)), ak.flatten(lists, axis=1)


def _values(array: Any, kind: ColumnType) -> Array:
    values = ak.to_numpy(array).astype(kind.dtype, copy=False)
    if np.ma.isMA(values):
        values = np.ma.filled(values, np.nan)
    return np.ascontiguousarray(values)
