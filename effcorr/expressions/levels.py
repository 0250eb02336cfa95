"""Brings values from one level to another: from events to rows, and from rows to the elements of their arrays."""

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import DataError
from effcorr.events.chunk import Chunk
from effcorr.expressions.scope import ChunkScope, once_per_chunk
from effcorr.expressions.tree import Collection, Level, Single
from effcorr.expressions.values import Value


def at_level(scope: ChunkScope, value: Value, level: Level) -> Value:
    """One number for each event or row of the level, which must be no coarser than the value's own."""
    chunk = scope.chunk
    if value.level is Single.CONSTANT:
        size = level.offsets(chunk)[-1] if isinstance(level, Collection) else chunk.size
        return value.rearranged(level, lambda data: np.broadcast_to(data, size))
    if not isinstance(level, Collection):
        return value
    if not isinstance(value.level, Collection):
        counts = np.diff(level.offsets(chunk))
        return value.rearranged(level, lambda data: np.repeat(data, counts))
    if level.nested and not value.level.nested:
        sizes = chunk.columns[level.branch].sizes
        assert sizes is not None
        assert sizes.offsets is not None
        if not np.array_equal(sizes.offsets, value.level.offsets(chunk)):
            raise _different_rows(chunk, {level.branch: sizes.offsets, value.level.branch: value.level.offsets(chunk)})
        return value.rearranged(level, lambda data: np.repeat(data, sizes.values))
    require_same_rows(scope, level, value.level)
    return value


def require_same_rows(scope: ChunkScope, first: Collection, second: Collection) -> None:
    """Raise unless the two have as many rows as each other in every event."""
    a, b = first.offsets(scope.chunk), second.offsets(scope.chunk)
    if a is not b and not _have_same_rows(scope, first, second):
        raise _different_rows(scope.chunk, {first.branch: a, second.branch: b})


@once_per_chunk
def _have_same_rows(scope: ChunkScope, first: Collection, second: Collection) -> bool:
    return np.array_equal(first.offsets(scope.chunk), second.offsets(scope.chunk))


def _different_rows(chunk: Chunk, offsets: dict[str, Array]) -> DataError:
    (first, a), (second, b) = offsets.items()
    event = int((a != b).argmax()) - 1
    return DataError(
        f"{chunk.locate(event)}: track branches have different lengths: {first} has "
        f"{a[event + 1] - a[event]} values and {second} has {b[event + 1] - b[event]}. "
        "Do they belong to the same collection?"
    )


def events_of(chunk: Chunk, level: Level) -> Array:
    """The event of each place at this level."""
    events = np.arange(chunk.size)
    if isinstance(level, Collection):
        return np.repeat(events, np.diff(level.offsets(chunk)))
    return events


def first_in_event(chunk: Chunk, level: Level, mask: Array, event: int) -> int:
    """The first place in the mask that belongs to this event."""
    if not isinstance(level, Collection):
        return event
    start, stop = level.offsets(chunk)[event : event + 2]
    return int(start + mask[start:stop].argmax())
