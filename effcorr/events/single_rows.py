"""Collections with exactly one row in each entry, whose members are values of the event."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from effcorr.errors import DataError, listing
from effcorr.events.chunk import Column, ColumnType
from effcorr.events.table import Field, Table


@dataclass(frozen=True, kw_only=True)
class SingleRowField(Field):
    """A member of such a collection, without the dimension of the rows."""

    #: the same member, as the file has it
    rows: Field

    @staticmethod
    def of(rows: Field) -> SingleRowField:
        """A number in each row becomes an event value, and an array in each row a collection of its own."""
        kind = ColumnType(rows.type.dtype)
        if rows.type.nested:
            collection = re.sub(r"(\[:\])+$", "", rows.full_name)
            kind = ColumnType(rows.type.dtype, True, rows.type.fixed_in_row, collection=collection)
        return SingleRowField(rows.table, rows.name, rows.branch, rows.steps, kind, rows.full_name, rows=rows)

    def pieces(self, start: int, stop: int) -> Iterator[Column]:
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


def spellings_with_rows(name: str) -> list[str]:
    """What the name of a member may stand for, in forms that keep the collection's rows.

    >>> spellings_with_rows("Event.vz[0]")
    ['Event.vz[0]', 'Event.vz']
    >>> spellings_with_rows("Event.ids[:]")
    ['Event.ids[:][:]', 'Event.ids[:]']
    """
    if "[:]" in name:
        forms = [name.replace("[", "[:][", 1), name, re.sub(r"^([^\[]*)\[0\]", r"\1[:]", name)]
    else:
        forms = [name, name.removesuffix("[0]"), name.replace("[0].", ".", 1)]
    return list(dict.fromkeys(forms))


class NoCollectionError(Exception):
    """A name in input.one_per_event stands for no collection, or for several."""


def collection_named(name: str, tables: Sequence[Table]) -> str:
    """The whole name of the collection that a name in input.one_per_event stands for."""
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
            raise NoCollectionError(f'several collections of {origin} are "{name}": {listing(matches)}.')
        if matches:
            return matches[0]
    choices = f"Its collections are {listing(known)}." if known else "It has none."
    raise NoCollectionError(f'"{name}" is no collection of {origin}. {choices}')


def _collections(tables: Sequence[Table], containing: str) -> Iterator[str]:
    for table in tables:
        for _, kind in table.describe(containing):
            if isinstance(kind, ColumnType) and kind.collection is not None:
                yield kind.collection
