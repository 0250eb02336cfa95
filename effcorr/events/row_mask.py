"""Which rows of a chunk meet a condition, in one bit each, so that combining and counting cost next to nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.jit import kernel
from effcorr.jit.bits import lowest_bit, set_bits


@dataclass(frozen=True, eq=False)
class RowMask:
    """Row r is bit r % 64 of words[r // 64]. At least one bit follows the last row, and all those are 0."""

    words: Array
    rows: int

    @staticmethod
    def none(rows: int) -> RowMask:
        """The mask without any of so many rows."""
        return RowMask(np.zeros(rows // 64 + 1, "<u8"), rows)

    @staticmethod
    def of(truths: Array) -> RowMask:
        """From a bool for each row."""
        mask = RowMask.none(len(truths))
        packed = np.packbits(truths, bitorder="little")
        mask.words.view(np.uint8)[: len(packed)] = packed
        return mask

    @staticmethod
    def of_events(events: Array, offsets: Array) -> RowMask:
        """The rows of those events whose bool is true."""
        truths = np.ones(offsets[-1], bool)
        _clear(np.flatnonzero(~events), offsets, truths)
        return RowMask.of(truths)

    def __and__(self, other: RowMask) -> RowMask:
        return RowMask(self.words & other.words, self.rows)

    def __or__(self, other: RowMask) -> RowMask:
        return RowMask(self.words | other.words, self.rows)

    def __sub__(self, other: RowMask) -> RowMask:
        return RowMask(self.words & ~other.words, self.rows)

    def any(self) -> bool:
        """Whether it holds any row."""
        return bool(self.words.any())

    def count(self) -> int:
        """How many rows it holds."""
        return int(np.bitwise_count(self.words).sum())

    def truths(self) -> Array:
        """A bool for each row."""
        return np.unpackbits(self.words.view(np.uint8), count=self.rows, bitorder="little").view(bool)

    def places(self) -> Array:
        """The numbers of its rows."""
        places = np.empty(self.count(), np.int64)
        _places(self.words, places)
        return places

    def before(self, offsets: Array) -> Array:
        """How many of its rows come before each of the offsets, which go from 0 to `rows`."""
        counts = np.empty(len(offsets), np.int64)
        _before(self.words, np.cumsum(np.bitwise_count(self.words), dtype=np.int64), offsets, counts)
        return counts


@kernel()
def _places(words: Array, places: Array) -> None:
    found = np.uint64(0)
    for number in range(len(words)):
        word = words[number]
        while word:
            places[found] = 64 * number + lowest_bit(word)
            found += np.uint64(1)
            word &= word - np.uint64(1)


@kernel()
def _before(words: Array, up_to_word: Array, offsets: Array, counts: Array) -> None:
    for event in range(len(offsets)):
        number = np.uint64(offsets[event] >> 6)
        counts[event] = up_to_word[number] - set_bits(words[number] >> np.uint64(offsets[event] & 63))


@kernel()
def _clear(events: Array, offsets: Array, truths: Array) -> None:
    for event in events:
        for row in range(offsets[event], offsets[event + 1]):
            truths[row] = False


def rows_of_events(event_mask: Array, offsets: Array) -> Array:
    """Return a bool for each row, which is that of its event. Event e has the rows offsets[e]:offsets[e + 1].

    This is np.repeat(event_mask, np.diff(offsets)), and several times faster where most events are selected.
    """
    row_mask = np.ones(offsets[-1], bool)
    _clear(np.flatnonzero(~event_mask), offsets, row_mask)
    return row_mask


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
