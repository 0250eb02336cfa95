"""A column as the Python lists in which ROOT's readings are stored."""

import itertools
from typing import Any

from effcorr.events.chunk import Column, offsets_of


def as_lists(column: Column) -> list[Any]:
    """For each entry a number, a list of numbers, or a list of such lists."""
    values: list[Any] = column.values.tolist()
    if column.sizes is not None:
        return _split(_split(values, offsets_of(column.sizes.values)), column.sizes.offsets)
    if column.offsets is not None:
        return _split(values, column.offsets)
    return values


def _split(items: list[Any], offsets: Any) -> list[Any]:
    return [items[start:stop] for start, stop in itertools.pairwise(offsets)]
