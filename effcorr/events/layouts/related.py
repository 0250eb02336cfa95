"""A further table as seen from each event: one row of it, or all rows that have its key or its entry number."""

from __future__ import annotations

import copy
import functools
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import BadFileError, DataError
from effcorr.events.chunk import Chunk, Column, ColumnType, gather, offsets_of
from effcorr.events.chunking import Limits, ranges_within_limits
from effcorr.events.layouts import BranchError, Layout, MissingBranchError, find_field
from effcorr.events.layouts.event_ids import first_of_each_event
from effcorr.events.layouts.keys import KeyIndex, integer_keys, key_field, read_chosen_rows, read_index, read_keys
from effcorr.events.table import Field, Table

_EXACT_IN_FLOAT = 1 << 53


class Related(Layout):
    """Adds the names `alias.branch` to another layout. `link` is the branch that ties events and table together."""

    def __init__(self, inner: Layout, alias: str, table: Table, link: str) -> None:
        super().__init__([inner.main], inner.first_entry)
        self.tables = inner.tables
        self.rows_are_tracks = inner.rows_are_tracks
        self._inner = inner
        self._alias = alias
        self._table = table
        self._link = link

    @abstractmethod
    def _joined_type(self, name: str, kind: ColumnType) -> ColumnType:
        """Return the type that a branch of the table has in a chunk of events."""

    @abstractmethod
    def _joined(self, chunk: Chunk, links: Array, fields: dict[str, Field], limits: Limits) -> Iterator[Chunk]:
        """Yield the chunk with the fields as further columns, in parts if that makes it too large."""

    def for_names(self, names: Sequence[str]) -> Layout:
        layout = copy.copy(self)
        layout._inner = self._inner.for_names([name for name in names if not self._has_alias(name)])
        layout.rows_are_tracks = layout._inner.rows_are_tracks
        return layout

    def names(self) -> list[str]:
        return [*self._inner.names(), *(f"{self._alias}.{name}" for name in self._table.names())]

    def name_in_events(self, name: str) -> str:
        return self._inner.name_in_events(name)

    def unassigned(self) -> Counter[str]:
        return self._inner.unassigned()

    def _has_alias(self, name: str) -> bool:
        return name.startswith(f"{self._alias}.")

    def _find(self, name: str) -> Field:
        if not self._has_alias(name):
            return self._inner.field(name)
        if name.partition("[")[0] in self._inner.names():
            raise BranchError(
                name, f'"{name}" is also a branch of {self.main.origin}. Rename "{self._alias}" in input.related.'
            )
        try:
            field = find_field(name.removeprefix(f"{self._alias}."), [self._table])
        except BranchError as error:
            raise type(error)(name, f"{error}{self._hint_about_rows(name)}") from None
        if field.type.nested:
            raise BranchError(name, f'"{name}" holds arrays of arrays in each row, which is not supported.')
        return field

    def _hint_about_rows(self, name: str) -> str:
        branch, bracket, index = name.partition("[")
        if bracket and branch in self.names() and self.column_type(branch).per_track:
            return f' For one row of "{self._alias}", write ({branch})[{index}.'
        return ""

    def check(self) -> None:
        self._inner.check()
        self._check_link()

    def _check_link(self) -> None:
        kind = self._inner.column_type(self.name_in_events(self._link))
        if kind.per_track and not self.rows_are_tracks:
            raise MissingBranchError(
                self._link,
                f'"{self._link}" leads to "{self._alias}", so it must have one value for each event of '
                f"{self.main.origin}, but it has one for each track.",
            )

    def column_type(self, name: str) -> ColumnType:
        if self._has_alias(name):
            return self._joined_type(name, self.field(name).type)
        return self._inner.column_type(name)

    def chunks(self, names: Sequence[str], start: int, stop: int, limits: Limits) -> Iterator[Chunk]:
        fields = {name: self.field(name) for name in names if self._has_alias(name)}
        others = [name for name in names if name not in fields]
        if not fields:
            yield from self._inner.chunks(others, start, stop, limits)
            return
        for chunk in self._inner.chunks(list(dict.fromkeys([*others, *self._link_names()])), start, stop, limits):
            links = self._links(chunk)
            chunk = replace(chunk, columns={name: chunk.columns[name] for name in others})
            yield from self._joined(chunk, links, fields, limits)
            del chunk  # before the next is read

    def _link_names(self) -> list[str]:
        """Return the events' branches that `_links` needs."""
        return [self.name_in_events(self._link)]

    def _links(self, chunk: Chunk) -> Array:
        """Return the link of each of the chunk's events, as integers."""
        column = chunk.columns[self.name_in_events(self._link)]
        entries = chunk.entries - self.first_entry
        values = column.values
        if column.offsets is not None:
            values = first_of_each_event(values, column.offsets, self._link, self.main.origin, int(entries[0]))
        return integer_keys(values, self._link, self.main.origin, entries)


class RelatedRow(Related):
    """The link is a row number. If it is negative, the event's numbers are NaN and its arrays are empty.

    Whole numbers keep their type, except in a folder where some event has no row. There they are float64.
    """

    def _joined_type(self, name: str, kind: ColumnType) -> ColumnType:
        return replace(kind, collection=kind.collection and f"{self._alias}.{kind.collection}")

    def _joined(self, chunk: Chunk, links: Array, fields: dict[str, Field], limits: Limits) -> Iterator[Chunk]:
        beyond = links >= np.int64(self._table.entries)
        if beyond.any():
            event = int(beyond.argmax())
            raise BadFileError(
                f"{chunk.locate(event)}: the index {self._link} is {links[event]}, "
                f"but {self._table.path} has only {self._table.entries} entries."
            )
        found = links >= 0
        rows = links[found].astype(np.int64)
        columns = {name: self._for_all_events(name, field, rows, found) for name, field in fields.items()}
        yield replace(chunk, columns=chunk.columns | columns)

    def _for_all_events(self, name: str, field: Field, rows: Array, found: Array) -> Column:
        """Return a column for all events, of which those where `found` is true have the `rows` of the table."""
        column = read_chosen_rows(field, rows)
        if column.offsets is not None:
            counts = np.zeros(len(found), np.int64)
            counts[found] = np.diff(column.offsets)
            return Column(column.values, offsets_of(counts))
        dtype = column.values.dtype
        if dtype.kind != "f":
            if self._entry_without_row is None:
                return column
            self._require_exact_as_float(name, column.values, rows)
            dtype = np.dtype(np.float64)
        values = np.full(len(found), np.nan, dtype)
        values[found] = column.values
        return Column(values)

    @functools.cached_property
    def _entry_without_row(self) -> int | None:
        """The first entry of the folder whose link is negative, if any.

        The whole folder is searched, so that a column's type does not depend on how the work is divided.
        """
        for chunk in self._inner.chunks(self._link_names(), 0, self.main.entries, Limits()):
            missing = self._links(chunk) < 0
            if missing.any():
                return int(chunk.entries[missing.argmax()]) - self.first_entry
        return None

    def _require_exact_as_float(self, name: str, values: Array, rows: Array) -> None:
        if values.itemsize < 8:
            return
        too_large = (values > _EXACT_IN_FLOAT) | (values < -_EXACT_IN_FLOAT)
        if too_large.any():
            index = too_large.argmax()
            raise DataError(
                f"{self._table.origin}, entry {rows[index]}: {name} is {values[index]}, which a float64 would round. "
                f"It has to be one, to hold NaN for entry {self._entry_without_row} of {self.main.path}, whose "
                f"{self._link} is negative."
            )


class RelatedRows(Related):
    """The link is a key, and the table's rows with that key are a collection. A negative key matches nothing."""

    def check(self) -> None:
        super().check()
        key_field(self._link, [self._table])
        if self.tables[0] is not self.main and self.tables[0].name == self._alias:
            raise BranchError(
                self._link, f'input.related: "{self._alias}" is already the name of the tracks. Choose another.'
            )
        if self.rows_are_tracks:
            raise BranchError(
                self._link,
                f'input.related.{self._alias}: "match" is not supported for a tree with one row per track. '
                "If the events have a tree of their own, name it in input.events.",
            )

    @functools.cached_property
    def _index(self) -> KeyIndex:
        return KeyIndex(self._keys())

    def _keys(self) -> Array:
        return read_keys(key_field(self._link, [self._table]))

    def _joined_type(self, name: str, kind: ColumnType) -> ColumnType:
        return ColumnType(kind.dtype, per_track=True, nested=kind.per_track, collection=self._alias)

    def _joined(self, chunk: Chunk, links: Array, fields: dict[str, Field], limits: Limits) -> Iterator[Chunk]:
        firsts, counts = self._index.find(links)
        counts[links < 0] = 0
        values = limits.values(len(fields))
        for low, high in ranges_within_limits(offsets_of(counts), 0, chunk.size, chunk.size, values):
            rows = gather(self._index.rows, firsts[low:high], counts[low:high])
            offsets = offsets_of(counts[low:high])
            columns = {name: column.part(low, high) for name, column in chunk.columns.items()}
            for name, field in fields.items():
                column = read_chosen_rows(field, rows)
                if column.offsets is None:
                    columns[name] = Column(column.values, offsets)
                else:
                    columns[name] = Column.nested(column.values, offsets, column.offsets)
            stop = chunk.stop
            if high < chunk.size:
                stop = int(chunk.entries[high])
            yield replace(chunk, columns=columns, entries=chunk.entries[low:high], stop=stop)


class IndexedRows(RelatedRows):
    """The link is the table's branch of the events' entry numbers. A row with a negative one belongs to no event."""

    def _check_link(self) -> None:
        """The events need no branch for it."""

    def _link_names(self) -> list[str]:
        return []

    def _links(self, chunk: Chunk) -> Array:
        return chunk.entries - self.first_entry

    def _keys(self) -> Array:
        return read_index(key_field(self._link, [self._table]), self.main)

    def unassigned(self) -> Counter[str]:
        return super().unassigned() + Counter({self._alias: int(np.count_nonzero(self._keys() < 0))})
