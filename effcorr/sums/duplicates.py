"""Notices the same events in two files, in constant memory and across shards.

Every stretch of a few dozen events gets a hash of its content, wherever it stands in its file. A state keeps the
smallest hashes, which are a random sample of the stretches, and the same sample in every copy of them.

A stretch is measured in turns: events at which some branch falls after it has not. A constant or a counter has none, so
a stretch is longer where events say little, and two stretches are not alike by chance.
"""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from effcorr.arrays import Array, digest, scramble
from effcorr.events.chunk import Chunk, Column
from effcorr.jit import kernel

SAMPLE_SIZE = 4096
#: each turn pushes the hash on by two of its 64 bits
_TURNS_IN_STRETCH = 32
#: further track branches would cost time and say little more
_TRACK_BRANCHES = 2


def file_number(identity: str) -> int:
    """What stands for a file in a sample."""
    return int(digest(identity)[:16], 16)


@dataclass
class StretchSample:
    """The smallest hashes met so far."""

    #: [stretch, 2]: its hash and its file's number, by rising hash
    entries: Array = field(default_factory=lambda: np.zeros((0, 2), np.uint64))

    def add(self, other: StretchSample) -> None:
        """Keep the smallest hashes of both samples."""
        if len(other.entries):
            joined = np.concatenate([self.entries, other.entries])
            self.entries = joined[np.argsort(joined[:, 0], kind="stable")[:SAMPLE_SIZE]]

    def add_hashes(self, hashes: Array, file: int) -> None:
        """Add the stretches of the file with this `file_number`."""
        if len(self.entries) == SAMPLE_SIZE:
            hashes = hashes[hashes < self.entries[-1, 0]]
        elif len(hashes) > SAMPLE_SIZE:
            hashes = np.partition(hashes, SAMPLE_SIZE)[:SAMPLE_SIZE]
        self.add(StretchSample(np.column_stack([hashes, np.full(len(hashes), file, np.uint64)])))

    def files_with_same_events(self) -> set[tuple[int, int]]:
        """Pairs of file numbers."""
        hashes, files = self.entries.T
        repeated = set(hashes[1:][hashes[1:] == hashes[:-1]].tolist())
        if len(hashes) == SAMPLE_SIZE:  # some copies of the last one may be cut off
            repeated.discard(int(hashes[-1]))
        pairs = set()
        for value in repeated:
            copies = Counter(files[hashes == value].tolist())
            if max(copies.values()) == 1:  # a stretch that recurs within a file is a pattern
                first, *others = sorted(copies)
                pairs |= set(itertools.product([first], others))
        return pairs


class StretchHasher:
    """Hashes the consecutive chunks of one file. Where the chunks end makes no difference."""

    def __init__(self) -> None:
        #: by branch: its last value, and whether that was a fall
        self._last: dict[str, Array] = {}
        #: the hash of the stretch so far, that of the events since its last turn, and the turns seen
        self._running = np.zeros(3, np.uint64)

    def hashes(self, chunk: Chunk) -> Array:
        """One for each stretch that ends in this chunk."""
        event_hashes = np.zeros(chunk.size, np.uint64)
        turns = np.zeros(chunk.size, np.uint8)
        for name, column in _telling_columns(chunk).items():
            data = np.ascontiguousarray(column.values)
            bits = data.view(f"u{data.itemsize}")
            offsets = np.zeros(0, np.int64) if column.offsets is None else np.ascontiguousarray(column.offsets)
            last = self._last.setdefault(name, np.zeros(2, np.uint64))
            _mix_in(bits, offsets, last, event_hashes, turns)
        count = _hash_stretches(event_hashes, turns, self._running)
        return scramble(event_hashes[:count])


def _telling_columns(chunk: Chunk) -> dict[str, Column]:
    names = sorted(chunk.columns, key=lambda name: (chunk.columns[name].values.dtype.kind != "f", name))
    of_events = [name for name in names if chunk.columns[name].offsets is None]
    of_tracks = [name for name in names if name not in of_events]
    return {name: chunk.columns[name] for name in of_events + of_tracks[:_TRACK_BRANCHES]}


@kernel()
def _mix_in(bits: Array, offsets: Array, last: Array, event_hashes: Array, turns: Array) -> None:
    """Add one branch to each event's hash. A track branch, which has offsets, gives its count and first value."""
    previous, was_falling = last[0], last[1]
    for event in range(len(event_hashes)):
        if len(offsets):
            count = offsets[event + 1] - offsets[event]
            value = np.uint64(bits[offsets[event]]) + np.uint64(count << 40) if count else np.uint64(0)
        else:
            value = np.uint64(bits[event])
        falling = np.uint64(value < previous)
        turns[event] |= np.uint8(falling > was_falling)
        previous, was_falling = value, falling
        mixed = (event_hashes[event] ^ value) * np.uint64(0x9E3779B97F4A7C15)
        event_hashes[event] = mixed ^ (mixed >> np.uint64(32))
    last[0], last[1] = previous, was_falling


@kernel()
def _hash_stretches(event_hashes: Array, turns: Array, running: Array) -> int:
    """Overwrite the first of `event_hashes` with the hashes of whole stretches, and give their number."""
    stretch, since_turn, seen = running[0], running[1], running[2]
    count = 0
    for event in range(len(event_hashes)):
        turn = np.uint64(turns[event])
        since_turn = (since_turn + event_hashes[event] + np.uint64(1)) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = since_turn ^ (since_turn >> np.uint64(29))
        # Arithmetic on `turn`, as a branch would be mispredicted half of the time.
        stretch = (stretch << (turn + turn)) + mixed * turn
        since_turn *= np.uint64(1) - turn
        seen += turn
        event_hashes[count] = stretch
        count += np.int64(turn) * (seen > _TURNS_IN_STRETCH + 1)
    running[0], running[1], running[2] = stretch, since_turn, seen
    return count
