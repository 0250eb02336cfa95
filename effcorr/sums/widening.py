"""Makes room for further fine bins in a table of sums.

New bins keep turning up in the tails. On the heap, each copy of a large table would cost time and leave a hole that is
too small for the next. So such a table gets pages of its own, with spare ones that take no memory until they are used.
"""

import math
import mmap

import numpy as np

from effcorr.arrays import Array

_LARGE_BYTES = 1 << 20
_ROOM_FOR = 1.25


class _Pages(np.ndarray):
    """The memory behind a large table, which begins at its start."""


def widened(table: Array, places: Array, rows: int) -> Array:
    """A table of so many rows, with the old ones at the rising `places` and zeros between. It may reuse `table`."""
    shape = (rows, *table.shape[1:])
    size = math.prod(shape)
    pages = table.base
    if isinstance(pages, _Pages) and size <= pages.size:
        wider = np.ndarray(shape, float, pages)
        unmoved = np.count_nonzero(places == np.arange(len(places)))
        moved = table[unmoved:].copy()
        wider[unmoved:] = 0
        wider[places[unmoved:]] = moved
        return wider
    if 8 * size < _LARGE_BYTES:
        wider = np.zeros(shape)
    else:
        room = int(_ROOM_FOR * size)
        wider = np.ndarray(shape, float, _Pages(room, float, mmap.mmap(-1, 8 * room, access=mmap.ACCESS_COPY)))
    wider[places] = table
    return wider
