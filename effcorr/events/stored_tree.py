"""Reads the few members that plain branches need from the stored bytes of a TTree.

Raises ValueError or struct.error at anything unexpected.
"""

import itertools
import struct
from typing import NamedTuple

from effcorr.events.leaves import IN_COLLECTION
from effcorr.files.byte_cursor import ByteCursor

_TTREE_VERSIONS = (20,)
_TBRANCH_VERSIONS = (13,)
_TBRANCHELEMENT_VERSIONS = (10,)
_TLEAF_VERSIONS = (2,)
_TLEAFELEMENT_VERSIONS = (1,)
_TOBJARRAY_VERSIONS = (3,)


class Baskets(NamedTuple):
    """Those of one branch."""

    #: the first entry of each, and then the number of entries
    entry_offsets: list[int]
    #: where each is in the file, and its bytes there
    seeks: list[int]
    sizes: list[int]


class StoredLeaf(NamedTuple):
    """A TLeaf of length 1."""

    class_name: str
    title: str
    is_unsigned: bool
    #: the name of the leaf that counts its items
    counter: str | None
    #: of a TLeafElement, ROOT's code for its type
    code: int | None


class StoredBranch(NamedTuple):
    """A TBranch or a TBranchElement."""

    name: str
    branches: list["StoredBranch"]
    #: None unless there is just one
    leaf: StoredLeaf | None
    #: None unless they hold every entry of the tree
    baskets: Baskets | None
    #: the class of a whole object, or None for a member
    whole_class: str | None = None
    is_element: bool = False
    in_collection: bool = False


def read_tree(cursor: ByteCursor) -> tuple[int, int, list[StoredBranch]]:
    """Its number of entries, its fAutoFlush and its top branches."""
    _require(cursor.enter(_TTREE_VERSIONS) == len(cursor.data))
    cursor.skip_objects(4)  # the name, and the styles of lines, areas and markers
    entries, cluster_ranges, auto_flush = cursor.numbers(">q56xI32xq8x")
    _require(entries >= 0)
    cursor.place += 2 * (1 + 8 * cluster_ranges)  # fClusterRangeEnd and fClusterSize
    cursor.skip_objects(1)  # fIOFeatures
    return entries, auto_flush, _branches(cursor, entries)


def _branches(cursor: ByteCursor, tree_entries: int) -> list[StoredBranch]:
    count, end = _enter_array(cursor)
    branches = [_any_branch(cursor, tree_entries) for _ in range(count)]
    _require(cursor.place == end)
    return branches


def _any_branch(cursor: ByteCursor, tree_entries: int) -> StoredBranch:
    class_name, end = cursor.enter_pointer()
    if class_name == "TBranch":
        branch = _branch(cursor, tree_entries)
        _require(cursor.place == end)
        return branch
    _require(class_name == "TBranchElement" and cursor.enter(_TBRANCHELEMENT_VERSIONS) == end)
    branch = _branch(cursor, tree_entries)
    own_class, _, _ = cursor.text(), cursor.text(), cursor.text()
    member, kind = cursor.numbers(">6xii")  # fID and fType
    cursor.place = end
    whole_class = own_class if member < 0 else None
    return branch._replace(whole_class=whole_class, is_element=True, in_collection=kind in IN_COLLECTION)


def _branch(cursor: ByteCursor, tree_entries: int) -> StoredBranch:
    end = cursor.enter(_TBRANCH_VERSIONS)
    name, _ = _name_and_title(cursor)
    _require("/" not in name)
    cursor.skip_objects(1)  # TAttFill
    (written,) = cursor.numbers(">12xI8x")  # fWriteBasket
    cursor.skip_objects(1)  # fIOFeatures
    room, entries, first_entry = cursor.numbers(">4xI4xqq16x")  # fMaxBaskets, fEntries, fFirstEntry
    branches = _branches(cursor, tree_entries)
    leaf = _only_leaf(cursor)
    cursor.skip_objects(1)  # fBaskets
    sizes = _counted_array(cursor, "i", room, written)
    edges = _counted_array(cursor, "q", room, written + 1)
    seeks = _counted_array(cursor, "q", room, written)
    other_file = cursor.text()
    _require(cursor.place == end)
    has_last_edge = len(edges) > written  # uproot, unlike ROOT, may leave no room for it
    is_flushed = has_last_edge and edges[0] == first_entry == 0 and edges[-1] == entries == tree_entries
    is_rising = all(low < high for low, high in itertools.pairwise(edges))
    baskets = Baskets(edges, seeks, sizes) if is_flushed and is_rising and not other_file else None
    return StoredBranch(name, branches, leaf, baskets)


def _only_leaf(cursor: ByteCursor) -> StoredLeaf | None:
    """Passes a branch's leaves."""
    count, end = _enter_array(cursor)
    found = cursor.follow_pointer() if count == 1 else None
    cursor.place = end
    return _leaf(*found) if found else None


def _leaf(class_name: str, cursor: ByteCursor) -> StoredLeaf | None:
    is_element = class_name == "TLeafElement"
    cursor.enter(_TLEAFELEMENT_VERSIONS if is_element else ())
    end = cursor.enter(_TLEAF_VERSIONS)
    _, title = _name_and_title(cursor)
    length, is_unsigned = cursor.numbers(">i9x?")
    counter = cursor.follow_pointer()
    _require(cursor.place == end)
    code = cursor.numbers(">4xi")[0] if is_element else None
    if length != 1:
        return None
    return StoredLeaf(class_name, title, is_unsigned, _name_of_leaf(counter[1]) if counter else None, code)


def _name_of_leaf(cursor: ByteCursor) -> str:
    cursor.enter()
    cursor.enter(_TLEAF_VERSIONS)
    return _name_and_title(cursor)[0]


def _enter_array(cursor: ByteCursor) -> tuple[int, int]:
    """Passes the head of a TObjArray. Gives the number of its items, and where it ends."""
    end = cursor.enter(_TOBJARRAY_VERSIONS)
    cursor.skip_tobject()
    cursor.text()
    (count,) = cursor.numbers(">I4x")
    return count, end


def _name_and_title(cursor: ByteCursor) -> tuple[str, str]:
    end = cursor.enter()
    cursor.skip_tobject()
    name, title = cursor.text(), cursor.text()
    _require(cursor.place == end)
    return name, title


def _counted_array(cursor: ByteCursor, code: str, length: int, wanted: int) -> list[int]:
    """Passes an array of `length` numbers, and gives at most the first `wanted`."""
    _require(cursor.numbers(">B") == (1,) and wanted <= length + 1)
    values = struct.unpack_from(f">{min(wanted, length)}{code}", cursor.data, cursor.place)
    cursor.place += length * struct.calcsize(f">{code}")
    return list(values)


def _require(is_as_expected: bool) -> None:
    if not is_as_expected:
        raise ValueError("another layout")
