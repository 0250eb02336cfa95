"""Finds the rows of a table by a key, such as an event number, and reads just those rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import BadFileError, DataError
from effcorr.events.chunk import Column
from effcorr.events.layouts import MissingBranchError, find_field
from effcorr.events.table import Field, Table


class KeyIndex:
    """A table's rows in the order of their keys. Rows with one key keep the order that they have in the table."""

    def __init__(self, keys: Array) -> None:
        self.rows = np.argsort(keys, kind="stable")
        self.keys = keys[self.rows].astype(np.uint64 if keys.dtype == np.uint64 else np.int64)

    def find(self, wanted: Array) -> tuple[Array, Array]:
        """Return, for each wanted key, where its rows begin in `rows` and how many they are."""
        # Comparing int64 with uint64 would go through float64.
        same_type = wanted.astype(self.keys.dtype)
        firsts = np.searchsorted(self.keys, same_type, side="left")
        counts = np.searchsorted(self.keys, same_type, side="right") - firsts
        counts[(same_type < 0) != (wanted < 0)] = 0  # these wrapped around in the conversion
        return firsts, counts


def key_field(name: str, tables: Sequence[Table]) -> Field:
    """Return the field of that name, which must have one value in each row."""
    field = find_field(name, tables)
    if field.type.per_track:
        raise MissingBranchError(name, f'"{name}" is an array in {field.table.origin}, so it cannot be a key.')
    return field


def read_keys(field: Field) -> Array:
    """Return a whole branch of keys, as integers."""
    keys = field.whole(0, field.table.entries).values
    return integer_keys(keys, field.name, field.table.origin, range(len(keys)))


def read_index(field: Field, events: Table) -> Array:
    """Return a whole branch of entry numbers in the tree `events`, in a signed type. They may be negative."""
    index = read_keys(field)
    if len(index) and int(index.max()) >= events.entries:
        row = (index >= events.entries).argmax()
        raise BadFileError(
            f"{field.table.origin}, entry {row}: the index {field.name} is {index[row]}, "
            f"but {events.path} has only {events.entries} entries."
        )
    if index.dtype.kind == "i":
        return index
    return index.astype(np.int64)


def tells_integers_apart(floats: Array) -> Array:
    """Return for each float whether it is so small that its type also holds the next whole number."""
    return abs(floats) < 2.0 ** (np.finfo(floats.dtype).nmant + 1)


def integer_keys(keys: Array, name: str, origin: str, entries: Array | range) -> Array:
    """Return the keys as integers. A float must be whole, and small enough to differ from the next key."""
    if keys.dtype.kind in "iu":
        return keys
    if keys.dtype.kind == "f":
        exact = tells_integers_apart(keys) & (keys == np.floor(keys))
        if not exact.all():
            index = int(exact.argmin())
            raise DataError(
                f"{origin}, entry {entries[index]}: {name} is {keys[index]}, which cannot link two trees. "
                f"That takes a whole number that a {keys.dtype} holds exactly."
            )
    return keys.astype(np.int64)


def read_rising_rows(field: Field, rows: Array) -> Column:
    """Return the field in these rows, which are in rising order. The other rows are held only a basket at a time."""
    if not len(rows):
        return Column.empty(field.type)
    parts = []
    start = int(rows[0])
    for piece in field.pieces(start, int(rows[-1]) + 1):
        low, high = np.searchsorted(rows, [start, start + len(piece)])
        parts.append(piece.take(rows[low:high] - start))
        start += len(piece)
    return Column.join(parts)


def read_chosen_rows(field: Field, rows: Array) -> Column:
    """Return the field in these rows, which may repeat and come in any order."""
    distinct, inverse = np.unique(rows, return_inverse=True)
    return read_rising_rows(field, distinct).take(inverse)
