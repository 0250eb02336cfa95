"""The events of a chunk in another order."""

from dataclasses import replace

import numpy as np

from effcorr.arrays import Array
from effcorr.events.chunk import Chunk, Column
from effcorr.jit import kernel


def reordered(chunk: Chunk, order: Array) -> Chunk:
    """`order` holds each of its events once. The result is for analysing, not for cutting or joining.

    The columns are taken out of `chunk`, so that they are not held twice.
    """
    columns = {name: _moved(chunk.columns.pop(name), order) for name in list(chunk.columns)}
    former_places = order if chunk.former_places is None else chunk.former_places[order]
    return replace(chunk, columns=columns, entries=chunk.entries[order], former_places=former_places)


def _moved(column: Column, order: Array) -> Column:
    if column.offsets is None:
        return Column(column.values[order])
    source = np.ascontiguousarray(column.values)
    values, offsets = np.empty_like(source), np.empty_like(column.offsets)
    as_whole = f"u{source.itemsize}"  # so that few types need a kernel
    _move_events(source.view(as_whole), np.ascontiguousarray(column.offsets), order, values.view(as_whole), offsets)
    return Column(values, offsets, None if column.sizes is None else _moved(column.sizes, order))


@kernel()
def _move_events(source: Array, old_offsets: Array, order: Array, values: Array, offsets: Array) -> None:
    offsets[0] = 0
    for place in range(len(order)):  # on its own, so that these reads do not wait for one another
        offsets[place + 1] = offsets[place] + old_offsets[order[place] + 1] - old_offsets[order[place]]
    for place in range(len(order)):
        old, new = np.uint64(old_offsets[order[place]]), np.uint64(offsets[place])
        for row in range(np.uint64(offsets[place + 1] - offsets[place])):
            values[new + row] = source[old + row]
