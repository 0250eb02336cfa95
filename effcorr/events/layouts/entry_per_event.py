"""A tree with an entry for each event, and arrays for its tracks."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from effcorr.events.chunk import Chunk, ColumnType
from effcorr.events.layouts.base import BranchError, Layout, MissingBranchError
from effcorr.events.members import without_indices
from effcorr.events.rows import Limits, read_rows
from effcorr.events.single_rows import NoCollectionError, SingleRowField, collection_named, spellings_with_rows
from effcorr.events.table import Field, Table


class EntryPerEvent(Layout):
    """The members of the collections `one_per_event` are values of the event."""

    def __init__(self, tables: Sequence[Table], first_entry: int, one_per_event: Sequence[str] = ()) -> None:
        super().__init__(tables, first_entry)
        self._one_per_event = one_per_event
        self._single_rows: set[str] | None = None

    def check(self) -> None:
        self._single_row_collections()

    def _single_row_collections(self) -> set[str]:
        if self._single_rows is None:
            try:
                self._single_rows = {collection_named(name, self.tables) for name in self._one_per_event}
            except NoCollectionError as error:
                raise MissingBranchError("", f"one_per_event: {error}") from None
        return self._single_rows

    def _find(self, name: str) -> Field:
        as_stored = super()._find
        if not self._one_per_event:
            return as_stored(name)
        try:
            collection = as_stored(without_indices(name)).type.collection
        except BranchError:
            return as_stored(name)  # for an error with the name as it was written
        if collection not in self._single_row_collections():
            return as_stored(name)
        for spelling in spellings_with_rows(name):
            with contextlib.suppress(BranchError):
                rows = as_stored(spelling)
                if rows.type.collection == collection:
                    return SingleRowField.of(rows)
        origin = as_stored(name).table.origin
        raise BranchError(
            name, f'cannot use "{name}" in {origin}: by input.one_per_event, {collection} has only row 0.'
        )

    def column_type(self, name: str) -> ColumnType:
        return self.field(name).type

    def chunks(self, names: Sequence[str], start: int, stop: int, limits: Limits) -> Iterator[Chunk]:
        fields = {name: self.field(name) for name in names}
        values = limits.values(sum(field.type.per_track for field in fields.values()))
        for first, after, columns in read_rows(fields, start, stop, limits.events, values):
            yield self._chunk(columns, np.arange(first, after), after)
            del columns  # before the next are read
