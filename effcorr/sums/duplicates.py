"""Notices the same events in two files, in constant memory and across shards.

The values of every stretch of consecutive events are hashed, wherever it stands in its file. A state keeps the
smallest hashes. They are a random sample of the stretches, and two copies of the events give the same sample.

A stretch must say enough that two are not alike by chance. So its length is counted in peaks and not in events. A peak
is an event at which some branch begins to fall: in the values 3, 5, 4, 2, 6, 1, those with 4 and 1. Random values have
one in every few events, and a constant or a counter has none. Each peak ends a stretch, which reaches 32 peaks back.

A file may be shorter than a stretch. So an event is also a stretch by itself, if its fractional numbers say enough.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from effcorr.arrays import Array, digest, scramble
from effcorr.events.chunk import Chunk, Column
from effcorr.jit import kernel

SAMPLE_SIZE = 4096
#: each peak shifts the hash by two of its 64 bits, so it forgets what lies further back
_PEAKS_IN_STRETCH = 32
#: further track branches would cost time and say little more
_TRACK_BRANCHES = 2
#: Two events that say so many bits are alike by chance too rarely to enter the sample, even among 10^9 events.
_UNIQUE_BITS = 56
#: a branch whose values say less holds labels or constants, such as masses
_LEAST_BITS_PER_VALUE = 6
_TRACKS_PER_EVENT = 8
_EVENTS_TO_JUDGE_BRANCH = 64
#: [k]: the bits that lie in the order of k values. They do not count, since the tracks may be sorted.
_BITS_OF_ORDER = np.log2([math.factorial(count) for count in range(_TRACKS_PER_EVENT + 1)])
#: the bits of a single event's hash that are worked out for all events, and tell whether it can enter the sample
_LEADING_BITS = np.uint64(0xFFFFFF << 40)


def file_number(identity: str) -> int:
    """Return the 64-bit number that stands for a file in a sample."""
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
        """Return the pairs of file numbers that have a stretch in common."""
        hashes, files = self.entries.T
        repeated = set(hashes[1:][hashes[1:] == hashes[:-1]].tolist())
        if len(hashes) == SAMPLE_SIZE:  # some copies of the last one may be cut off
            repeated.discard(int(hashes[-1]))
        pairs = set()
        for value in repeated:
            copies = Counter(files[hashes == value].tolist())
            if max(copies.values()) == 1:  # one that recurs within a file is a regular pattern, and no sign of a copy
                first, *others = sorted(copies)
                pairs |= set(itertools.product([first], others))
        return pairs


class StretchHasher:
    """Hashes the consecutive chunks of the file with this `file_number`. A stretch may span several chunks."""

    def __init__(self, file: int) -> None:
        self._file = file
        #: by branch of floats: how many bits one of its values says, as judged from the first chunk
        self._bits_per_value: dict[str, float] = {}
        #: by branch: its last value, and whether that was a fall
        self._last: dict[str, Array] = {}
        #: the hash of the stretch so far, that of the events since its last peak, and the peaks seen
        self._running = np.zeros(3, np.uint64)

    def add(self, chunk: Chunk, sample: StretchSample) -> None:
        """Add the stretches that end in this chunk to the sample, and the events that are unique by themselves."""
        event_hashes = np.zeros(chunk.size, np.uint64)
        peaks = np.zeros(chunk.size, np.uint8)
        for name, column in _hashed_columns(chunk).items():
            data = np.ascontiguousarray(column.values)
            bits = data.view(f"u{data.itemsize}")
            offsets = np.zeros(0, np.int64) if column.offsets is None else np.ascontiguousarray(column.offsets)
            last = self._last.setdefault(name, np.zeros(2, np.uint64))
            _mix_in(bits, offsets, last, event_hashes, peaks)
        leading = ~event_hashes & _LEADING_BITS  # inverted, or every empty event would be a candidate
        count = _hash_stretches(event_hashes, peaks, self._running)
        sample.add_hashes(scramble(event_hashes[:count]), self._file)
        is_full = len(sample.entries) == SAMPLE_SIZE
        candidates = np.flatnonzero(leading <= (sample.entries[-1, 0] if is_full else _LEADING_BITS))
        hashes, bits_said = self._hash_events(chunk, candidates)
        hashes = leading[candidates] | (hashes & ~_LEADING_BITS)
        sample.add_hashes(hashes[bits_said >= _UNIQUE_BITS], self._file)

    def _hash_events(self, chunk: Chunk, events: Array) -> tuple[Array, Array]:
        """Return for each of these events a hash of its fractional numbers, and how many bits they say."""
        hashes = np.zeros(len(events), np.uint64)
        bits_said = np.zeros(len(events))
        for name, column in chunk.columns.items():
            if column.values.dtype.kind != "f" or not len(column.values):
                continue
            if name not in self._bits_per_value:
                first_events = np.arange(min(chunk.size, _EVENTS_TO_JUDGE_BRANCH))
                self._bits_per_value[name] = _bits_per_value(_fractional_values(column, first_events))
            if self._bits_per_value[name] >= _LEAST_BITS_PER_VALUE:
                values = _fractional_values(column, events)
                counts = np.count_nonzero(values, axis=0)
                hashes += scramble(values.view(np.uint64)).sum(axis=0)
                bits_said += counts * self._bits_per_value[name] - _BITS_OF_ORDER[counts]
        return hashes, bits_said


def _fractional_values(column: Column, events: Array) -> Array:
    """Return [track, event]: the values of a few tracks, spread over each event. Those that say nothing new are 0.

    Whole numbers are among these, since counters and indices are the same in every file.
    """
    if column.offsets is None:
        values = column.values[events][np.newaxis].astype(float)
    else:
        starts = column.offsets[events]
        counts = column.offsets[events + 1] - starts
        tracks = starts + np.arange(_TRACKS_PER_EVENT)[:, np.newaxis] * counts // _TRACKS_PER_EVENT
        values = np.where(counts > 0, column.values.take(tracks, mode="clip"), 0).astype(float)
        values.sort(axis=0)
        values[1:][values[1:] == values[:-1]] = 0
    return np.where(values > np.floor(values), values, 0)


def _bits_per_value(values: Array) -> float:
    """Return -log2 of the chance that two values other than 0 are equal. One more equal pair is assumed than seen."""
    _, copies = np.unique(values[values != 0], return_counts=True)
    equal_pairs = (copies * (copies - 1) // 2).sum()
    return math.log2((math.comb(copies.sum(), 2) + 1) / (equal_pairs + 1))


def _hashed_columns(chunk: Chunk) -> dict[str, Column]:
    """Return all event branches and a few track branches. Floats come first, as they tell events apart best."""
    names = sorted(chunk.columns, key=lambda name: (chunk.columns[name].values.dtype.kind != "f", name))
    of_events = [name for name in names if chunk.columns[name].offsets is None]
    of_tracks = [name for name in names if name not in of_events]
    return {name: chunk.columns[name] for name in of_events + of_tracks[:_TRACK_BRANCHES]}


@kernel()
def _mix_in(bits: Array, offsets: Array, last: Array, event_hashes: Array, peaks: Array) -> None:
    """Mix one branch into each event's hash, and mark its peaks. A track branch gives its count and first value."""
    previous, was_falling = last[0], last[1]
    for event in range(len(event_hashes)):
        if len(offsets):
            count = offsets[event + 1] - offsets[event]
            value = np.uint64(bits[offsets[event]]) + np.uint64(count << 40) if count else np.uint64(0)
        else:
            value = np.uint64(bits[event])
        falling = np.uint64(value < previous)
        peaks[event] |= np.uint8(falling > was_falling)
        previous, was_falling = value, falling
        mixed = (event_hashes[event] ^ value) * np.uint64(0x9E3779B97F4A7C15)
        event_hashes[event] = mixed ^ (mixed >> np.uint64(32))
    last[0], last[1] = previous, was_falling


@kernel()
def _hash_stretches(event_hashes: Array, peaks: Array, running: Array) -> int:
    """Overwrite the first of `event_hashes` with the hashes of whole stretches, and return their number."""
    stretch, since_peak, seen = running[0], running[1], running[2]
    count = 0
    for event in range(len(event_hashes)):
        peak = np.uint64(peaks[event])
        since_peak = (since_peak + event_hashes[event] + np.uint64(1)) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = since_peak ^ (since_peak >> np.uint64(29))
        # Arithmetic on `peak`, as a branch would be mispredicted half of the time.
        stretch = (stretch << (peak + peak)) + mixed * peak
        since_peak *= np.uint64(1) - peak
        seen += peak
        event_hashes[count] = stretch
        count += np.int64(peak) * (seen > _PEAKS_IN_STRETCH + 1)
    running[0], running[1], running[2] = stretch, since_peak, seen
    return count
