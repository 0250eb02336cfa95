"""Finding the rows of a table by a key, and reading just those."""

from __future__ import annotations

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import DataError
from effcorr.events.chunk import Column, offsets_of
from effcorr.events.table import Field


class KeyIndex:
    """A table's rows in the order of their keys. Rows with one key keep the order that they have in the table."""

    def __init__(self, keys: Array) -> None:
        self.rows = np.argsort(keys, kind="stable")
        self.keys = keys[self.rows].astype(np.uint64 if keys.dtype == np.uint64 else np.int64)

    def find(self, wanted: Array) -> tuple[Array, Array]:
        """For each wanted key, where its rows begin in `rows`, and how many they are."""
        # Comparing int64 with uint64 would go through float64.
        same_type = wanted.astype(self.keys.dtype)
        firsts = np.searchsorted(self.keys, same_type, side="left")
        counts = np.searchsorted(self.keys, same_type, side="right") - firsts
        counts[(same_type < 0) != (wanted < 0)] = 0
        return firsts, counts


def read_keys(field: Field) -> Array:
    """A whole branch of keys, as whole numbers."""
    pieces = [piece.values for piece in field.pieces(0, field.table.entries)]
    keys = np.concatenate([np.zeros(0, field.type.dtype), *pieces])
    return whole_keys(keys, field.name, field.table.origin, range(len(keys)))


def whole_keys(keys: Array, name: str, origin: str, entries: Array | range) -> Array:
    """Keys in a type for whole numbers. A float must be whole, and small enough to differ from the next key."""
    if keys.dtype.kind in "iu":
        return keys
    if keys.dtype.kind == "f":
        exact = (abs(keys) < 2.0 ** (np.finfo(keys.dtype).nmant + 1)) & (keys == np.floor(keys))
        if not exact.all():
            place = int(exact.argmin())
            raise DataError(
                f"{origin}, entry {entries[place]}: {name} is {keys[place]}, which cannot link two trees. "
                f"That takes a whole number that a {keys.dtype} holds exactly."
            )
    return keys.astype(np.int64)


def runs(firsts: Array, counts: Array) -> Array:
    """The places first, first + 1, ... of each run, end to end."""
    offsets = offsets_of(counts)
    return np.repeat(firsts - offsets[:-1], counts) + np.arange(offsets[-1])


def read_chosen_rows(field: Field, rows: Array) -> Column:
    """The field in these rows, which may repeat and come in any order. Other rows are held a basket at a time."""
    if not len(rows):
        return Column(np.zeros(0, field.type.dtype), np.zeros(1, np.int64) if field.type.per_track else None)
    distinct, places = np.unique(rows, return_inverse=True)
    parts = []
    start = int(distinct[0])
    for piece in field.pieces(start, int(distinct[-1]) + 1):
        low, high = np.searchsorted(distinct, [start, start + len(piece)])
        parts.append(_take(piece, distinct[low:high] - start))
        start += len(piece)
    return _take(Column.join(parts), places)


def _take(column: Column, rows: Array) -> Column:
    if column.offsets is None:
        return Column(column.values[rows])
    counts = column.offsets[rows + 1] - column.offsets[rows]
    return Column(column.values[runs(column.offsets[rows], counts)], offsets_of(counts))
