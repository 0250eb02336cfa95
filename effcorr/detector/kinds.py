"""Sorts tracks into kinds with equal values, such as the cells of a map, so that work is done once for each kind."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array, is_repeated
from effcorr.jit import kernel

#: with fewer tracks of each kind than this, on average, a table does not pay
_TRACKS_PER_KIND = 4
#: with a hash table this much larger than the number of kinds, most searches end at their first slot
_SLOTS_PER_KIND = 4
_MOST_KINDS = 1 << 16


@dataclass(frozen=True, eq=False)
class Kinds:
    #: [track]: the index of its kind
    of_track: Array
    #: [kind]: the index of one track of that kind
    examples: Array

    @staticmethod
    def one(tracks: int) -> Kinds:
        """Return a single kind for this many tracks."""
        return Kinds(np.zeros(tracks, np.uint32), np.zeros(min(tracks, 1), np.intp))

    @staticmethod
    def all_different(tracks: int) -> Kinds:
        """Return a separate kind for each of this many tracks."""
        return Kinds(np.arange(tracks, dtype=np.uint32), np.arange(tracks))

    @staticmethod
    def numbered(of_track: Array, count: int) -> Kinds:
        """Return `count` kinds that are numbered already. A kind without tracks gets track 0 as its example."""
        examples = np.zeros(count, np.intp)
        examples[of_track] = np.arange(len(of_track))
        return Kinds(of_track, examples)

    def __len__(self) -> int:
        return len(self.examples)

    def split_by(self, columns: Iterable[Array]) -> Kinds | None:
        """Return finer kinds, whose tracks also agree exactly in each column[track], or None if they are too many."""
        kinds = self
        most = min(len(self.of_track) // _TRACKS_PER_KIND, _MOST_KINDS)
        for column in columns:
            if is_repeated(column):
                continue
            bits = np.ascontiguousarray(column, float).view(np.uint64)
            slots = np.full(1 << (_SLOTS_PER_KIND * most).bit_length(), -1, np.int32)
            pairs = np.empty((most, 2), np.uint64)
            finer, examples = np.empty_like(kinds.of_track), np.empty(most, np.intp)
            count = _number_pairs(kinds.of_track, bits, slots, pairs, finer, examples)
            if count < 0:
                return None
            kinds = Kinds(finer, examples[:count])
        return kinds if len(kinds) <= most else None


@kernel()
def _number_pairs(first: Array, second: Array, slots: Array, pairs: Array, numbers: Array, examples: Array) -> int:
    """Number the distinct pairs (first[i], second[i]), and return their count, or -1 if `pairs` is too short.

    This is np.unique without its sorting: numbers[i] becomes the number of pair i, pairs[n] the pair with the number n,
    and examples[n] its first i. `slots` is an empty hash table (all -1), whose length is a power of two above
    len(pairs). Indices are unsigned, which spares numba the test for negative ones.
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
