"""Refuses to pair trees by their entry numbers where a file says that those do not belong together.

Such a file is sound, so these errors do not get it skipped. Only another number of entries does.
"""

from collections.abc import Sequence

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import BadFileError, DataError, listing
from effcorr.events.layouts import BranchError, find_field
from effcorr.events.layouts.keys import key_field
from effcorr.events.table import Table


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
