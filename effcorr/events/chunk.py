"""The form in which all events reach the analysis."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from effcorr.arrays import Array


@dataclass(frozen=True)
class Column:
    """One value per entry or, with `offsets` (int64, from 0), the values offsets[i]:offsets[i + 1] for entry i."""

    values: Array
    offsets: Array | None = None
    #: for an array in each row: a column with the number of values in each row
    sizes: Column | None = None

    def __len__(self) -> int:
        if self.offsets is None:
            return len(self.values)
        return len(self.offsets) - 1

    def check(self, kind: ColumnType) -> None:
        """Raise ValueError unless this is a sound column of that type. Kernels rely on it, and check no bounds."""
        offsets = self.offsets
        if self.values.ndim != 1 or self.values.dtype != kind.dtype or kind.per_track != (offsets is not None):
            raise ValueError(f"its values are not of the type {kind}")
        if kind.nested != (self.sizes is not None):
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
        """The events [start, stop)."""
        if stop - start == len(self):
            return self
        if self.offsets is None:
            return Column(self.values[start:stop])
        offsets = self.offsets[start : stop + 1]
        sizes = None
        if self.sizes is not None:
            sizes = self.sizes.part(start, stop)
        return Column(self.values[offsets[0] : offsets[-1]], offsets - offsets[0], sizes)

    @staticmethod
    def join(parts: Sequence[Column]) -> Column:
        """The parts end to end."""
        if len(parts) == 1:
            return parts[0]
        values = np.concatenate([part.values for part in parts])
        if parts[0].offsets is None:
            return Column(values)
        offsets = joined_offsets([part.offsets for part in parts if part.offsets is not None])
        sizes = None
        if parts[0].sizes is not None:
            sizes = Column.join([part.sizes for part in parts if part.sizes is not None])
        return Column(values, offsets, sizes)

    @staticmethod
    def nested(values: Array, rows: Array, elements: Array) -> Column:
        """An array in each row, from the offsets of each entry's `rows` and of each row's `elements`."""
        return Column(values, elements[rows], Column(np.diff(elements), rows))

    @staticmethod
    def empty(kind: ColumnType) -> Column:
        """A column of that type with no entries."""
        values = np.zeros(0, kind.dtype)
        offsets = np.zeros(1, np.int64)
        if kind.nested:
            return Column.nested(values, offsets, offsets)
        if kind.per_track:
            return Column(values, offsets)
        return Column(values)


def joined_offsets(parts: Sequence[Array]) -> Array:
    """Those of several columns end to end."""
    if len(parts) == 1:
        return parts[0]
    offsets = np.empty(sum(len(part) - 1 for part in parts) + 1, np.int64)
    offsets[0] = entry = 0
    for part in parts:
        np.add(part[1:], offsets[entry], out=offsets[entry + 1 : entry + len(part)])
        entry += len(part) - 1
    return offsets


def offsets_of(counts: Array) -> Array:
    """Where each run of these lengths starts, and then their total."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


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
class Seam:
    """Where another chunk was joined on. Its `origin`, `first_entry` and `unassigned` are kept here."""

    #: the place of its first event in the joined chunk
    event: int
    origin: str
    first_entry: int
    unassigned: int


@dataclass(frozen=True)
class Chunk:
    """Consecutive whole events of one file."""

    columns: dict[str, Column]
    #: each event's entry number in the file; for rows of tracks, that of its first row
    entries: Array
    #: the entry up to which the file is dealt with, once this chunk is
    stop: int
    #: file and tree, for messages; up to the first seam
    origin: str = ""
    #: the entry number of that tree's own entry 0
    first_entry: int = 0
    #: whether values that belong to the event are repeated on each track
    rows_are_tracks: bool = False
    #: tracks met on the way that belong to no event
    unassigned: int = 0
    #: distinguishes this file's entry numbers from another's when they are hashed
    salt: int = 0
    seams: tuple[Seam, ...] = ()
    #: if the events were reordered, the place that each had before. The seams count those.
    former_places: Array | None = None

    @property
    def size(self) -> int:
        """The number of events."""
        return len(self.entries)

    def locate(self, event: int) -> str:
        """For messages: the tree and entry of one of the chunk's events."""
        part: Chunk | Seam = self
        place = event if self.former_places is None else self.former_places[event]
        for seam in self.seams:
            if seam.event <= place:
                part = seam
        return f"{part.origin}, entry {self.entries[event] - part.first_entry}"

    def earliest(self, events: Array) -> int:
        """Which of these events comes first in the file, as a place among them."""
        return int((events if self.former_places is None else self.former_places[events]).argmin())

    def head(self, events: int) -> Chunk:
        """At most the first `events` events."""
        if events >= self.size:
            return self
        columns = {name: column.part(0, events) for name, column in self.columns.items()}
        return replace(
            self,
            columns=columns,
            entries=self.entries[:events],
            stop=int(self.entries[events]),
            unassigned=self.unassigned - sum(seam.unassigned for seam in self.seams if seam.event >= events),
            seams=tuple(seam for seam in self.seams if seam.event < events),
        )

    @staticmethod
    def join(parts: Sequence[Chunk]) -> Chunk:
        """Consecutive chunks of one file, with the same columns and no seams, end to end."""
        if len(parts) == 1:
            return parts[0]
        places = itertools.accumulate(part.size for part in parts)
        seams = [
            Seam(place, part.origin, part.first_entry, part.unassigned)
            for place, part in zip(places, parts[1:], strict=False)
        ]
        return replace(
            parts[0],
            columns={name: Column.join([part.columns[name] for part in parts]) for name in parts[0].columns},
            entries=np.concatenate([part.entries for part in parts]),
            stop=parts[-1].stop,
            unassigned=sum(part.unassigned for part in parts),
            seams=tuple(seams),
        )

    @staticmethod
    def empty(types: dict[str, ColumnType], rows_are_tracks: bool = False) -> Chunk:
        """A chunk with these columns and no event."""
        columns = {name: Column.empty(kind) for name, kind in types.items()}
        return Chunk(columns, np.zeros(0, np.int64), 0, rows_are_tracks=rows_are_tracks)
