"""The form in which all events reach the analysis: a chunk of events, with a column of numbers for each branch.

The tracks of all events lie in one flat array, and offsets say where each event begins. For three events with two,
no and one track, the values [0.4, 1.1, 0.7] have the offsets [0, 2, 2, 3].
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from effcorr.arrays import Array
from effcorr.jit import kernel


@dataclass(frozen=True)
class Column:
    """The values of a branch. Entry i has values[i] or, with `offsets`, values[offsets[i] : offsets[i + 1]]."""

    values: Array
    #: int64 of shape (entries + 1,), which begin with 0
    offsets: Array | None = None
    #: only where each track has an array of values: a column with the length of each track's array
    sizes: Column | None = None

    def __len__(self) -> int:
        if self.offsets is None:
            return len(self.values)
        return len(self.offsets) - 1

    def check(self, kind: ColumnType) -> None:
        """Raise ValueError unless this is a sound column of that type. Kernels rely on it, and check no bounds."""
        offsets = self.offsets
        has_dtype = self.values.ndim == 1 and self.values.dtype.newbyteorder("=") == kind.dtype
        has_depth = kind.per_track == (offsets is not None) and kind.nested == (self.sizes is not None)
        if not (has_dtype and has_depth):
            raise ValueError(f"its values are not of the type {kind}")
        if offsets is None:
            return
        spans_values = len(offsets) > 0 and offsets[0] == 0 and offsets[-1] == len(self.values)
        if not spans_values or offsets.dtype != np.int64 or (offsets[1:] < offsets[:-1]).any():
            raise ValueError("the sizes of its entries do not fit its values")
        if self.sizes is not None:
            self.sizes.check(ColumnType("int64", per_track=True))
            row_starts = offsets_of(self.sizes.values)
            if (self.sizes.values < 0).any() or not np.array_equal(row_starts[self.sizes.offsets], offsets):
                raise ValueError("the sizes of its rows do not fit its values")

    def part(self, start: int, stop: int) -> Column:
        """Return the entries [start, stop). The values are not copied."""
        if stop - start == len(self):
            return self
        if self.offsets is None:
            return Column(self.values[start:stop])
        offsets = self.offsets[start : stop + 1]
        sizes = None
        if self.sizes is not None:
            sizes = self.sizes.part(start, stop)
        return Column(self.values[offsets[0] : offsets[-1]], offsets - offsets[0], sizes)

    def take(self, entries: Array) -> Column:
        """Return the entries with these indices, which may repeat and come in any order."""
        if self.offsets is None:
            return Column(self.values[entries])
        starts = self.offsets[entries]
        counts = self.offsets[entries + 1] - starts
        sizes = None if self.sizes is None else self.sizes.take(entries)
        return Column(gather(self.values, starts, counts), offsets_of(counts), sizes)

    @staticmethod
    def join(parts: Sequence[Column]) -> Column:
        """Return the parts concatenated, with the values in this machine's byte order."""
        if len(parts) == 1 and parts[0].values.dtype.isnative:
            return parts[0]
        values = np.concatenate([part.values for part in parts])  # which also swaps the bytes
        if parts[0].offsets is None:
            return Column(values)
        offsets = joined_offsets([part.offsets for part in parts if part.offsets is not None])
        sizes = None
        if parts[0].sizes is not None:
            sizes = Column.join([part.sizes for part in parts if part.sizes is not None])
        return Column(values, offsets, sizes)

    @staticmethod
    def nested(values: Array, rows: Array, elements: Array) -> Column:
        """Return a column with an array in each row. `rows` are the entries' offsets, and `elements` the rows'."""
        return Column(values, elements[rows], Column(np.diff(elements), rows))

    @staticmethod
    def empty(kind: ColumnType) -> Column:
        """Return a column of that type with no entries."""
        values = np.zeros(0, kind.dtype)
        offsets = np.zeros(1, np.int64)
        if kind.nested:
            return Column.nested(values, offsets, offsets)
        if kind.per_track:
            return Column(values, offsets)
        return Column(values)


@dataclass(frozen=True)
class ColumnType:
    """What a branch holds for each event."""

    dtype: str
    per_track: bool = False
    #: the length of a fixed-size array
    fixed: int | None = None
    #: whether each row holds an array. The column then has all their elements, and its `sizes`.
    nested: bool = False
    #: the name of the collection whose rows it follows, if the file says so
    collection: str | None = field(default=None, compare=False)
    #: the length of the array in each row, if that is fixed
    fixed_in_row: int | None = None

    def __str__(self) -> str:
        text = self.dtype
        if self.per_track:
            text += f"[{self.fixed or ''}]"
        if self.nested:
            text += f"[{self.fixed_in_row or ''}]"
        return text


@dataclass(frozen=True)
class TreeBoundary:
    """Where a chunk of another folder was joined on. It keeps that chunk's `origin`, `first_entry` and `unassigned`."""

    #: the index of its first event in the joined chunk
    event: int
    origin: str
    first_entry: int
    unassigned: Counter[str]


@dataclass(frozen=True)
class Chunk:
    """Consecutive whole events of one file."""

    columns: dict[str, Column]
    #: each event's entry number in the file; for rows of tracks, that of its first row
    entries: Array
    #: the entry after the last that this chunk covers
    stop: int
    #: the file and the tree, for messages. This and `first_entry` hold up to the first of the `boundaries`.
    origin: str = ""
    #: the file-wide number of that tree's entry 0
    first_entry: int = 0
    #: whether values that belong to the event are repeated on each track
    rows_are_tracks: bool = False
    #: the rows of no event that are counted with this chunk, by their name in input.related, or "" for input.tree
    unassigned: Counter[str] = field(default_factory=Counter)
    #: distinguishes this file's entry numbers from another's when they are hashed
    salt: int = 0
    boundaries: tuple[TreeBoundary, ...] = ()
    #: if the events were reordered, the index that each had before. The boundaries refer to those indices.
    former_indices: Array | None = None

    @property
    def size(self) -> int:
        """The number of events."""
        return len(self.entries)

    def locate(self, event: int) -> str:
        """Return the tree and the entry of one of the chunk's events, as text for a message."""
        part: Chunk | TreeBoundary = self
        index = event if self.former_indices is None else self.former_indices[event]
        for boundary in self.boundaries:
            if boundary.event <= index:
                part = boundary
        return f"{part.origin}, entry {self.entries[event] - part.first_entry}"

    def earliest(self, events: Array) -> int:
        """Return the index into `events` of the event that comes first in the file."""
        if self.former_indices is not None:
            events = self.former_indices[events]
        return int(events.argmin())

    def head(self, events: int) -> Chunk:
        """Return a chunk of at most the first `events` events."""
        if events >= self.size:
            return self
        columns = {name: column.part(0, events) for name, column in self.columns.items()}
        dropped = [boundary for boundary in self.boundaries if boundary.event >= events]
        return replace(
            self,
            columns=columns,
            entries=self.entries[:events],
            stop=int(self.entries[events]),
            unassigned=self.unassigned - sum((boundary.unassigned for boundary in dropped), Counter()),
            boundaries=tuple(boundary for boundary in self.boundaries if boundary.event < events),
        )

    @staticmethod
    def join(parts: Sequence[Chunk]) -> Chunk:
        """Return consecutive chunks of one file as one. They must have the same columns, and no boundaries."""
        if len(parts) == 1:
            return parts[0]
        ends = itertools.accumulate(part.size for part in parts)
        boundaries = [
            TreeBoundary(end, part.origin, part.first_entry, part.unassigned)
            for end, part in zip(ends, parts[1:], strict=False)
        ]
        return replace(
            parts[0],
            columns={name: Column.join([part.columns[name] for part in parts]) for name in parts[0].columns},
            entries=np.concatenate([part.entries for part in parts]),
            stop=parts[-1].stop,
            unassigned=sum((part.unassigned for part in parts), Counter()),
            boundaries=tuple(boundaries),
        )

    @staticmethod
    def empty(types: dict[str, ColumnType], rows_are_tracks: bool = False) -> Chunk:
        """Return a chunk with columns of these types and no event."""
        columns = {name: Column.empty(kind) for name, kind in types.items()}
        return Chunk(columns, np.zeros(0, np.int64), 0, rows_are_tracks=rows_are_tracks)


def reordered(chunk: Chunk, order: Array) -> Chunk:
    """Return the chunk with its events permuted by `order`. The result can be analysed, but not cut or joined.

    The columns are taken out of `chunk`, so that they are not held twice.
    """
    columns = {name: chunk.columns.pop(name).take(order) for name in list(chunk.columns)}
    former_indices = order if chunk.former_indices is None else chunk.former_indices[order]
    return replace(chunk, columns=columns, entries=chunk.entries[order], former_indices=former_indices)


def offsets_of(counts: Array) -> Array:
    """Return the offsets of lists with these lengths: where each list starts, and then where the last one ends."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def joined_offsets(parts: Sequence[Array]) -> Array:
    """Return the offsets that columns with these offsets have when they are concatenated."""
    if len(parts) == 1:
        return parts[0]
    offsets = np.empty(sum(len(part) - 1 for part in parts) + 1, np.int64)
    offsets[0] = entry = 0
    for part in parts:
        np.add(part[1:], offsets[entry], out=offsets[entry + 1 : entry + len(part)])
        entry += len(part) - 1
    return offsets


def gather(values: Array, starts: Array, counts: Array) -> Array:
    """Return the slices values[start : start + count] of a flat array, concatenated.

    >>> gather(np.arange(10), np.array([7, 0]), np.array([2, 3])).tolist()
    [7, 8, 0, 1, 2]
    """
    starts = np.ascontiguousarray(starts, np.int64)
    counts = np.ascontiguousarray(counts, np.int64)
    if ((starts < 0) | (counts < 0) | (counts > len(values) - starts)).any():
        raise ValueError("the sizes of its entries do not fit its values")
    gathered = np.empty(counts.sum(), values.dtype)
    word = f"u{values.itemsize}"  # so that the kernel is compiled for few types
    _copy_slices(np.ascontiguousarray(values).view(word), starts, counts, gathered.view(word))
    return gathered


@kernel()
def _copy_slices(values: Array, starts: Array, counts: Array, gathered: Array) -> None:
    filled = np.uint64(0)
    for index in range(len(starts)):
        start = np.uint64(starts[index])
        count = np.uint64(counts[index])
        for item in range(count):
            gathered[filled + item] = values[start + item]
        filled += count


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
