"""From the awkward array of a branch to the Column that a name such as `p4.fP.fX` or `fP[0]` means."""

import re
from typing import Any

import awkward as ak
import numpy as np

from effcorr.errors import listing, suggest
from effcorr.events.chunk import Column, ColumnType, offsets_of

Step = str | int


class MemberError(Exception):
    """The name cannot be read, though the file may be sound. Such a file is never skipped."""


class NoNumbersError(MemberError):
    """The name does not lead to numbers, as when a branch is missing."""


def split_steps(text: str) -> tuple[Step, ...]:
    """
    >>> split_steps(".fP[2].fX")
    ('fP', 2, 'fX')
    """
    return tuple(int(index) if index else name for name, index in re.findall(r"\.([^.\[]+)|\[(\d+)\]", text))


def dimensions(array: Any) -> tuple[list[int | None], Any]:
    """The size of each dimension below the entry (None if it varies), and the type of the elements."""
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
    """The part of an array that these member names and indices lead to."""
    for step in steps:
        if isinstance(step, str):
            if step not in array.fields:
                raise NoNumbersError(f'it has no member "{step}".{suggest(step, array.fields)}')
            array = array[step]
            continue
        sizes, _ = dimensions(array)
        if not sizes:
            raise NoNumbersError("it is not an array.")
        # In a collection of tracks the index belongs to the track's own array.
        axis = 2 if len(sizes) > 1 and sizes[0] is None else 1
        size = sizes[axis - 1]
        if size is None:
            array = ak.pad_none(array, step + 1, axis=axis)
        elif step >= size:
            raise NoNumbersError(f"it has {size} elements, counted from 0.")
        array = array[(slice(None),) * axis + (step,)]
    return array


def column_type(array: Any) -> ColumnType:
    """The type of an array of numbers. Raises MemberError for any other array."""
    sizes, element = dimensions(array)
    if array.fields:
        raise NoNumbersError(f"it is an object. Name one of its members: {listing(array.fields)}.")
    if not isinstance(element, ak.types.NumpyType) or np.dtype(element.primitive).kind not in "biuf":
        raise NoNumbersError(f"it holds {element}, not numbers.")
    if len(sizes) > 1:
        raise NoNumbersError("it holds an array for each track. Pick an element, as in name[0].")
    dtype = "float64" if "?" in str(array.type) or "option" in str(array.type) else element.primitive
    return ColumnType(dtype, bool(sizes), sizes[0] if sizes else None)


def to_column(array: Any, kind: ColumnType) -> Column:
    """A missing value becomes NaN."""
    offsets = None
    if kind.per_track:
        array = ak.fill_none(array, [], axis=0)
        offsets = offsets_of(ak.to_numpy(ak.num(array, axis=1)))
        array = ak.flatten(array, axis=1)
    values = ak.to_numpy(array).astype(kind.dtype, copy=False)
    return Column(np.ascontiguousarray(np.ma.filled(values, np.nan) if np.ma.isMA(values) else values), offsets)
