"""A tree with an entry for each event, and arrays for its tracks.

Some trees keep the values of the event in a collection of exactly one row, as STAR's Event. If input.one_per_event
names that collection, its members lose the dimension of the rows.
"""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from effcorr.errors import DataError, listing
from effcorr.events.chunk import Chunk, Column, ColumnType
from effcorr.events.chunking import Limits, read_in_step
from effcorr.events.layouts import BranchError, Layout, MissingBranchError
from effcorr.events.members import without_indices
from effcorr.events.table import Field, Table


class EntryPerEvent(Layout):
    """Each entry is an event. The members of the collections `one_per_event` are values of the event."""

    def __init__(self, tables: Sequence[Table], first_entry: int, one_per_event: Sequence[str] = ()) -> None:
        super().__init__(tables, first_entry)
        self._one_per_event = one_per_event

    def check(self) -> None:
        _ = self._single_row_collections

    @functools.cached_property
    def _single_row_collections(self) -> set[str]:
        return {_collection_named(name, self.tables) for name in self._one_per_event}

    def _find(self, name: str) -> Field:
        as_stored = super()._find
        if not self._one_per_event:
            return as_stored(name)
        try:
            collection = as_stored(without_indices(name)).type.collection
        except BranchError:
            return as_stored(name)  # for an error with the name as it was written
        if collection not in self._single_row_collections:
            return as_stored(name)
        for spelling in _spellings_with_rows(name):
            with contextlib.suppress(BranchError):
                rows = as_stored(spelling)
                if rows.type.collection == collection:
                    return _SingleRowField.of(rows)
        origin = as_stored(name).table.origin
        raise BranchError(
            name, f'cannot use "{name}" in {origin}: by input.one_per_event, {collection} has only row 0.'
        )

    def column_type(self, name: str) -> ColumnType:
        return self.field(name).type

    def chunks(self, names: Sequence[str], start: int, stop: int, limits: Limits) -> Iterator[Chunk]:
        fields = {name: self.field(name) for name in names}
        values = limits.values(sum(field.type.per_track for field in fields.values()))
        for first, after, columns in read_in_step(fields, start, stop, limits.events, values):
            yield self._chunk(columns, np.arange(first, after), after)
            del columns  # before the next are read


@dataclass(frozen=True, kw_only=True)
class _SingleRowField(Field):
    """A member of a collection with one row in each entry, without the dimension of the rows."""

    #: the same member, as the file has it
    rows: Field

    @staticmethod
    def of(rows: Field) -> _SingleRowField:
        """Return the member as the event's: a number becomes an event value, and an array a collection of its own."""
        kind = ColumnType(rows.type.dtype)
        if rows.type.nested:
            collection = re.sub(r"(\[:\])+$", "", rows.full_name)
            kind = ColumnType(rows.type.dtype, True, rows.type.fixed_in_row, collection=collection)
        return _SingleRowField(rows.table, rows.name, rows.branch, rows.steps, kind, rows.full_name, rows=rows)

    def stored_pieces(self, start: int, stop: int) -> Iterator[Column]:
        for column in self.rows.pieces(start, stop):
            if column.sizes is None:
                self._require_one_row(column, start)
                yield Column(column.values)
            else:
                self._require_one_row(column.sizes, start)
                yield Column(column.values, column.offsets)
            start += len(column)

    def _require_one_row(self, per_row: Column, first_entry: int) -> None:
        assert per_row.offsets is not None
        counts = np.diff(per_row.offsets)
        wrong = np.flatnonzero(counts != 1)
        if len(wrong):
            raise DataError(
                f'{self.table.origin}, entry {first_entry + wrong[0]}: the collection "{self.rows.type.collection}" '
                f"has {counts[wrong[0]]} rows, but input.one_per_event says that it has one in each entry."
            )


def _spellings_with_rows(name: str) -> list[str]:
    """Return what the name of a member may stand for, in forms that keep the collection's rows.

    >>> _spellings_with_rows("Event.vz[0]")
    ['Event.vz[0]', 'Event.vz']
    >>> _spellings_with_rows("Event.ids[:]")
    ['Event.ids[:][:]', 'Event.ids[:]']
    """
    if "[:]" in name:
        with_rows_added = name.replace("[", "[:][", 1)
        with_rows_for_row_0 = re.sub(r"^([^\[]*)\[0\]", r"\1[:]", name)
        forms = [with_rows_added, name, with_rows_for_row_0]
    else:
        forms = [name, name.removesuffix("[0]"), name.replace("[0].", ".", 1)]
    return list(dict.fromkeys(forms))


def _collection_named(name: str, tables: Sequence[Table]) -> str:
    """Return the whole name of the collection that a name in input.one_per_event stands for."""
    origin = tables[0].origin
    known: list[str] = []
    for containing in (name, ""):  # looking at every branch is slow, and only needed for a counter or a message
        known = []
        for collection in _collections(tables, containing):
            if collection == name:
                return name
            if collection not in known:
                known.append(collection)
        matches = [collection for collection in known if collection.endswith(f".{name}")]
        if len(matches) > 1:
            raise MissingBranchError(
                "", f'one_per_event: several collections of {origin} are "{name}": {listing(matches)}.'
            )
        if matches:
            return matches[0]
    choices = f"Its collections are {listing(known)}." if known else "It has none."
    raise MissingBranchError("", f'one_per_event: "{name}" is not a collection of {origin}. {choices}')


def _collections(tables: Sequence[Table], containing: str) -> Iterator[str]:
    for table in tables:
        for _, kind in table.describe(containing):
            if isinstance(kind, ColumnType) and kind.collection is not None:
                yield kind.collection
