"""Sorts tracks into kinds with equal values, such as the cells of a map, so that work is done once for each kind."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array, is_repeated
from effcorr.jit import kernel

#: with fewer tracks of each kind than this, on average, a table does not pay
_TRACKS_PER_KIND = 4
#: most look-ups then end at the first slot
_SLOTS_PER_KIND = 4
_MOST_KINDS = 1 << 16


@dataclass(frozen=True, eq=False)
class Kinds:
    #: the number of each track's kind
    of_track: Array
    #: the place of one track of each kind
    examples: Array

    @staticmethod
    def one(tracks: int) -> Kinds:
        """All tracks are alike."""
        return Kinds(np.zeros(tracks, np.uint32), np.zeros(min(tracks, 1), np.intp))

    @staticmethod
    def all_different(tracks: int) -> Kinds:
        """Each track is a kind of its own."""
        return Kinds(np.arange(tracks, dtype=np.uint32), np.arange(tracks))

    @staticmethod
    def numbered(of_track: Array, count: int) -> Kinds:
        """Kinds that are known already. One that no track has gets the first track as its example."""
        examples = np.zeros(count, np.intp)
        examples[of_track] = np.arange(len(of_track))
        return Kinds(of_track, examples)

    def __len__(self) -> int:
        return len(self.examples)

    def split_by(self, columns: Iterable[Array]) -> Kinds | None:
        """Finer kinds, whose tracks also agree to the last bit in each column. None if there would be too many."""
        kinds = self
        most = min(len(self.of_track) // _TRACKS_PER_KIND, _MOST_KINDS)
        for column in columns:
            if is_repeated(column):
                continue
            bits = np.ascontiguousarray(column, float).view(np.uint64)
            slots = np.full(1 << (_SLOTS_PER_KIND * most).bit_length(), -1, np.int32)
            finer, examples = np.empty_like(kinds.of_track), np.empty(most, np.intp)
            count = _number_pairs(kinds.of_track, bits, slots, np.empty((most, 2), np.uint64), finer, examples)
            if count < 0:
                return None
            kinds = Kinds(finer, examples[:count])
        return kinds if len(kinds) <= most else None


@kernel()
def _number_pairs(first: Array, second: Array, slots: Array, pairs: Array, numbers: Array, examples: Array) -> int:
    """Number the distinct (first[i], second[i]) as they turn up. Gives their count, or -1 if `pairs` is too short.

    `slots` is an empty hash table (all -1), whose length is a power of two and above that of `pairs`.
    """
    mixer, half = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)
    last_slot = np.uint64(len(slots) - 1)
    count = 0
    for i in range(len(numbers)):
        a, b = np.uint64(first[i]), second[i]
        # Round numbers differ only in their high bits, which a product alone would not spread.
        slot = ((((b ^ (b >> half)) + a * mixer) * mixer) >> half) & last_slot
        number = slots[slot]
        while number >= 0 and (pairs[np.uint64(number), 0] != a or pairs[np.uint64(number), 1] != b):
            slot = (slot + np.uint64(1)) & last_slot
            number = slots[slot]
        if number < 0:
            if count == len(pairs):
                return -1
            pairs[count, 0], pairs[count, 1], examples[count] = a, b, i
            slots[slot] = number = count
            count += 1
        numbers[i] = number
    return count
