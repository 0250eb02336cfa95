"""Boolean masks of the rows of a collection: from a mask of events, and to the indices of the selected rows."""

import numpy as np

from effcorr.arrays import Array
from effcorr.jit import kernel

_BITS_IN_BYTE = np.bitwise_count(np.arange(256))


def rows_of_events(event_mask: Array, offsets: Array) -> Array:
    """Return a bool for each row, which is that of its event. Event e has the rows offsets[e]:offsets[e + 1].

    This is np.repeat(event_mask, np.diff(offsets)), and several times faster where most events are selected.
    """
    row_mask = np.ones(offsets[-1], bool)
    _clear_events(np.flatnonzero(~event_mask), offsets, row_mask)
    return row_mask


@kernel()
def _clear_events(events: Array, offsets: Array, row_mask: Array) -> None:
    for event in events:
        for row in range(offsets[event], offsets[event + 1]):
            row_mask[row] = False


def true_rows(mask: Array, offsets: Array) -> tuple[Array, Array]:
    """Return the indices of the rows in which `mask` is true, and the offsets of the events among those rows.

    These are np.flatnonzero(mask) and its np.searchsorted of `offsets`, which would take several times as long.

    >>> true_rows(np.array([True, False, True, True]), np.array([0, 2, 2, 4]))
    (array([0, 2, 3]), array([0, 1, 1, 3]))
    """
    packed = np.append(np.packbits(mask, bitorder="little"), np.uint8(0))  # the last offset needs a byte too
    rows, starts = np.empty(np.count_nonzero(mask) + 1, np.int64), np.empty(len(offsets), np.int64)
    _find_true_rows(packed, np.ascontiguousarray(offsets), np.empty(len(packed), np.int64), rows, starts)
    return rows[:-1], starts


@kernel()
def _find_true_rows(packed: Array, offsets: Array, true_before: Array, rows: Array, starts: Array) -> None:
    """Fill `rows` and `starts`. Row 8 i + k is bit k of packed[i], and true_before[i] counts the bits before it."""
    found = np.uint64(0)
    for i in range(len(packed)):
        byte, true_before[i] = packed[i], found
        for k in range(8):
            # Every row is written, and the next one overwrites it if it is false. An `if` would often be mispredicted.
            rows[found] = 8 * i + k
            found += np.uint64((byte >> k) & 1)
    for event in range(len(offsets)):
        i, k = offsets[event] >> 3, offsets[event] & 7
        starts[event] = true_before[i] + _BITS_IN_BYTE[packed[i] & ((1 << k) - 1)]
