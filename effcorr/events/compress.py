"""Compiled loops between masks of events, masks of rows and places of rows."""

import numpy as np

from effcorr.arrays import Array
from effcorr.jit import kernel

_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
#: for each byte, the places of its set bits followed by the others
_SET_BITS = np.argsort(1 - _BITS, axis=1, kind="stable")
_BIT_COUNTS = _BITS.sum(axis=1, dtype=np.int64)


def places_by_event(mask: Array, offsets: Array) -> tuple[Array, Array]:
    """The places of the rows in the mask, and how many of them come before each offset."""
    count = np.count_nonzero(mask)
    packed = np.append(np.packbits(mask, bitorder="little"), np.uint8(0))
    places = np.empty(count + 8, np.int64)
    starts = np.empty(len(offsets), np.int64)
    _compress(packed, _SET_BITS, _BIT_COUNTS, offsets, np.empty(len(packed), np.int64), places, starts)
    return places[:count], starts


@kernel()
def _compress(
    packed: Array, set_bits: Array, bit_counts: Array, offsets: Array, before: Array, places: Array, starts: Array
) -> None:
    """Eight bits at a time, as a branch for each would be mispredicted."""
    found = 0
    for byte in range(len(packed)):
        before[byte] = found
        own, target = set_bits[packed[byte]], np.uint64(found)
        for k in range(np.uint64(8)):
            places[target + k] = 8 * byte + own[k]
        found += bit_counts[packed[byte]]
    for event in range(len(offsets)):
        byte, bit = offsets[event] >> 3, offsets[event] & 7
        starts[event] = before[byte] + bit_counts[packed[byte] & ((1 << bit) - 1)]


def rows_of_events(events: Array, offsets: Array) -> Array:
    """A mask of rows from a mask of events."""
    mask = np.ones(offsets[-1], bool)
    _clear(np.flatnonzero(~events), offsets, mask)
    return mask


@kernel()
def _clear(events: Array, offsets: Array, mask: Array) -> None:
    for event in events:
        for row in range(offsets[event], offsets[event + 1]):
            mask[row] = False
