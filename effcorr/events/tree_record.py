"""The plain branches of a TTree, found without uproot.

uproot is slow to import and makes dozens of objects of each branch, and one of ALICE's files has thousands of trees.
"""

import functools
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from effcorr.events.chunk import ColumnType
from effcorr.events.leaves import Leaf, plain_listed, plain_member, plain_vector
from effcorr.events.stored_tree import Baskets, StoredBranch, read_tree
from effcorr.events.table import dotted
from effcorr.files.byte_cursor import ByteCursor
from effcorr.files.root import RootFile

_MOST_BYTES_KEPT = 1 << 15


@dataclass(frozen=True)
class PlainBranch:
    """A branch with an unpacked number or one list of them in each entry, all in baskets of their own in the file."""

    leaf: Leaf
    type: ColumnType
    baskets: Baskets


@dataclass(frozen=True)
class TreeRecord:
    """A tree of the usual kinds of branches."""

    entries: int
    auto_flush: int
    #: by their paths, those without branches inside them. None for one that is not plain.
    branches: dict[str, PlainBranch | None]


def read_tree_record(file: RootFile, path: str) -> TreeRecord | None:
    """None unless `path` is a TTree that is this simple, and has some plain branch."""
    cursor = file.cursor_at(path, "TTree")
    if cursor is None:
        return None
    if len(cursor.data) > _MOST_BYTES_KEPT:
        return _record(cursor)
    return _kept_record(cursor.data, cursor.key_bytes)


@functools.lru_cache(maxsize=512)
def _kept_record(data: bytes, key_bytes: int) -> TreeRecord | None:
    """Each task opens its file anew. The bytes themselves are the key, so nothing can go stale."""
    return _record(ByteCursor(data, key_bytes))


def _record(cursor: ByteCursor) -> TreeRecord | None:
    try:
        entries, auto_flush, stored = read_tree(cursor)
        paths = list(_ends(stored, "", None))
    except (ValueError, struct.error, RecursionError):  # uproot says what is wrong, if anything is
        return None
    branches = dict(paths)
    if len(branches) < len(paths) or not any(branches.values()):
        return None
    return TreeRecord(entries, auto_flush, branches)


def _ends(stored: list[StoredBranch], prefix: str, collection: str | None) -> Iterator[tuple[str, PlainBranch | None]]:
    """`collection` is the nearest branch above that is not itself in a split collection."""
    for branch in stored:
        path = prefix + branch.name
        if branch.branches:
            yield from _ends(branch.branches, f"{path}/", collection if branch.in_collection else dotted(path))
        else:
            yield path, _plain(branch, collection)


def _plain(branch: StoredBranch, collection: str | None) -> PlainBranch | None:
    stored = branch.leaf
    if not (stored and branch.baskets) or re.search(r",|\[\s*\d+\s*\]", branch.name + stored.title):
        return None
    is_list = stored.counter is not None
    if not branch.is_element:
        leaf, collection = plain_listed(stored.class_name, stored.is_unsigned, is_list), stored.counter
    elif stored.code is None or is_list != branch.in_collection:
        return None
    elif is_list:
        leaf = plain_member(stored.code, is_list)
    else:
        leaf, collection = plain_member(stored.code, is_list) or plain_vector(stored.code, branch.whole_class), None
    if leaf is None or leaf.coding is None:
        return None
    return PlainBranch(
        leaf, ColumnType(leaf.coding.wanted.name, bool(leaf.depth), collection=collection), branch.baskets
    )
