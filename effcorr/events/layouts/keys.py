"""Finds the rows of a table by a key, such as an event number, and reads just those rows.

Trees are not paired by their entry numbers where a file says that those do not belong together.
Such a file is sound, so these errors do not get it skipped. Only another number of entries does.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import BadFileError, DataError, listing
from effcorr.events.chunk import Column
from effcorr.events.layouts import BranchError, MissingBranchError, find_field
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


def require_entry_order(table: Table, needed_for: str) -> None:
    """Raise if ROOT has marked the tree's entries as reshuffled. `needed_for` names what relies on their order."""
    if table.is_reshuffled:
        raise DataError(
            f"{table.origin} is marked kEntriesReshuffled: several threads wrote its entries in no fixed order, so it "
            f"cannot be used with {needed_for}. Write it again with one thread, or join the trees by an event number "
            'with "match".'
        )


def require_parallel(tables: Sequence[Table]) -> None:
    """Raise unless each entry of the friends belongs to the entry of the first table that has the same number."""
    main, *friends = tables
    for friend in friends:
        if not _agrees_with_index(friend, [table for table in tables if table is not friend]):
            require_entry_order(main, f"the friend {friend.path}")
            require_entry_order(friend, f"{main.path} as its friend")
        if friend.entries != main.entries:
            first = main.path if friend.file is main.file else main.origin
            raise BadFileError(
                f"{friend.origin} has {friend.entries} entries, but {first}, "
                f"which it should run parallel to, has {main.entries}."
            )


def _agrees_with_index(friend: Table, others: Sequence[Table]) -> bool:
    """Return whether the friend's stored index shows that the entries run parallel. Raise if they may not.

    ROOT too ignores the index, and pairs by entry number, if the other trees lack what it is computed from.
    """
    names = friend.index_names()
    holders = [next((table for table in others if _knows(table, name)), None) for name in names]
    if not names or None in holders:
        return False
    keys = []
    for name, holder in zip(names, filter(None, holders), strict=True):
        values = _shared_values(name, friend, holder)
        if values is None:
            raise DataError(
                f"ROOT joins the friend {friend.origin} by its stored index of {listing(names)}. effcorr pairs friends "
                f"by entry number, and cannot confirm that {name} is the same in each entry of {holder.path}. If one "
                "branch identifies an event, join by it with input.related: {NAME: {tree: TREE, match: BRANCH}}. "
                "Otherwise write the joined branches to one tree with ROOT."
            )
        keys.append(values)
    # Only keys that are in the first tree, and that tell all entries apart, prove the order.
    return set(holders) == {others[0]} and len(np.unique(np.rec.fromarrays(keys))) == friend.entries


def _knows(table: Table, name: str) -> bool:
    """Return whether the name is a branch or an alias of the tree."""
    try:
        find_field(name, [table])
    except BranchError:
        return name in table.alias_hints()
    return True


def _shared_values(name: str, friend: Table, other: Table) -> Array | None:
    """Return the values of a branch, of shape (entries,), if both trees have it with these values. Otherwise None."""
    try:
        ours, theirs = (key_field(name, [table]).whole(0, table.entries).values for table in (friend, other))
    except BranchError:
        return None
    return ours if np.array_equal(ours, theirs) else None
