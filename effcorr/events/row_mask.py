"""Boolean masks of the rows of a collection: from a mask of events, and to the indices of the selected rows."""

import numpy as np

from effcorr.arrays import Array
from effcorr.jit import kernel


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
    rows = np.empty(np.count_nonzero(mask) + 1, np.int64)
    true_before = np.empty(len(mask) + 1, np.int32 if len(mask) < 2**31 else np.int64)
    _find_true_rows(np.ascontiguousarray(mask), rows, true_before)
    return rows[:-1], true_before.take(offsets).astype(np.int64)


@kernel()
def _find_true_rows(mask: Array, rows: Array, true_before: Array) -> None:
    found = np.uint64(0)
    for row in range(len(mask)):
        true_before[row] = found
        # Every row is written, and the next one overwrites it if it is false. An `if` would often be mispredicted.
        rows[found] = row
        found += np.uint64(mask[row] != 0)
    true_before[len(mask)] = found
