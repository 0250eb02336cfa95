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
from effcorr.events.stored_tree import Baskets, StoredBranch, StoredLeaf, read_tree
from effcorr.events.table import dotted
from effcorr.files.byte_cursor import ByteCursor
from effcorr.files.root import RootFile

_MOST_BYTES_KEPT = 1 << 15
_RANGE_OR_DIMENSION = re.compile(r",|\[\s*\d+\s*\]")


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


def _plain(branch: StoredBranch, split_collection: str | None) -> PlainBranch | None:
    stored = branch.leaf
    if not (stored and branch.baskets) or _RANGE_OR_DIMENSION.search(branch.name + stored.title):
        return None
    leaf = _plain_leaf(branch, stored)
    if leaf is None or leaf.coding is None:
        return None
    collection = split_collection if branch.in_collection else stored.counter
    kind = ColumnType(leaf.coding.wanted.name, bool(leaf.depth), collection=collection)
    return PlainBranch(leaf, kind, branch.baskets)


def _plain_leaf(branch: StoredBranch, stored: StoredLeaf) -> Leaf | None:
    is_list = stored.counter is not None
    if not branch.is_element:
        return plain_listed(stored.class_name, stored.is_unsigned, is_list)
    if stored.code is None or is_list != branch.in_collection:
        return None
    if is_list:
        return plain_member(stored.code, is_list)
    return plain_member(stored.code, is_list) or plain_vector(stored.code, branch.whole_class)
