"""Reads the few numbers that plain branches need from the stored bytes of a TTree.

uproot makes dozens of objects of each branch, and one of ALICE's files has thousands of trees.
"""

import functools
import itertools
import struct
from dataclasses import dataclass

from effcorr.events.leaves import LEAF_KINDS
from effcorr.files.byte_cursor import ByteCursor, cursor_at_key
from effcorr.files.root import RootFile

_TTREE_VERSIONS = (20,)
_TBRANCH_VERSIONS = (13,)
_TLEAF_VERSIONS = (2,)
_TOBJARRAY_VERSIONS = (3,)
_MOST_BYTES_KEPT = 1 << 15
_NUMBER_LEAVES = {f"TLeaf{code}": kind for code, kind in LEAF_KINDS.items() if not kind.endswith("_t")}


@dataclass(frozen=True)
class PlainBranch:
    """A branch with one unpacked number in each entry, all of them in baskets of their own in the file."""

    dtype: str
    #: the first entry of each basket, and then the number of entries
    entry_offsets: list[int]
    #: where each basket is in the file, and its bytes there
    seeks: list[int]
    sizes: list[int]


@dataclass(frozen=True)
class TreeRecord:
    """A tree with no objects and no branches within branches."""

    entries: int
    auto_flush: int
    #: None for a branch that is not plain
    branches: dict[str, PlainBranch | None]


def read_tree_record(file: RootFile, path: str) -> TreeRecord | None:
    """None unless `path` is a TTree that is this simple, and has some plain branch."""
    cursor = cursor_at_key(f"{file.location}:{path}", file, path, "TTree")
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
        record = _tree(cursor)
    except (ValueError, struct.error):  # uproot says what is wrong, if anything is
        return None
    if not any(record.branches.values()):
        return None
    return record


def _tree(cursor: ByteCursor) -> TreeRecord:
    _require(cursor.enter(_TTREE_VERSIONS) == len(cursor.data))
    cursor.skip_objects(4)  # the name, and the styles of lines, areas and markers
    entries, cluster_ranges, auto_flush = cursor.numbers(">q56xI32xq8x")
    cursor.place += 2 * (1 + 8 * cluster_ranges)  # fClusterRangeEnd and fClusterSize
    cursor.skip_objects(1)  # fIOFeatures
    count, end = _enter_array(cursor)
    branches = dict(_branch(cursor, entries) for _ in range(count))
    _require(cursor.place == end and len(branches) == count and entries >= 0)
    return TreeRecord(entries, auto_flush, branches)


def _branch(cursor: ByteCursor, tree_entries: int) -> tuple[str, PlainBranch | None]:
    class_name, end = cursor.enter_pointer()
    _require(class_name == "TBranch" and cursor.enter(_TBRANCH_VERSIONS) == end)
    name, _ = _name_and_title(cursor)
    _require("/" not in name)
    cursor.skip_objects(1)  # TAttFill
    (written,) = cursor.numbers(">12xI8x")  # fWriteBasket
    cursor.skip_objects(1)  # fIOFeatures
    room, entries, first_entry = cursor.numbers(">4xI4xqq16x")  # fMaxBaskets, fEntries, fFirstEntry
    inner_branches, cursor.place = _enter_array(cursor)
    _require(inner_branches == 0)
    dtype = _number_type(cursor)
    cursor.skip_objects(1)  # fBaskets
    sizes = _counted_array(cursor, "i", room, written)
    edges = _counted_array(cursor, "q", room, written + 1)
    seeks = _counted_array(cursor, "q", room, written)
    other_file = cursor.text()
    _require(cursor.place == end)
    if len(edges) == written:  # uproot, unlike ROOT, may leave no room for the last edge
        return name, None
    is_flushed = edges[0] == first_entry == 0 and edges[-1] == entries == tree_entries
    is_rising = all(low < high for low, high in itertools.pairwise(edges))
    if dtype is None or other_file or not (is_flushed and is_rising):
        return name, None
    return name, PlainBranch(dtype, edges, seeks, sizes)


def _number_type(cursor: ByteCursor) -> str | None:
    """Passes a branch's leaves. None unless they are one leaf of one number."""
    count, end = _enter_array(cursor)
    dtype = None
    if count == 1:
        dtype = _leaf_type(cursor)
    cursor.place = end
    return dtype


def _leaf_type(cursor: ByteCursor) -> str | None:
    class_name, _ = cursor.enter_pointer()
    dtype = _NUMBER_LEAVES.get(class_name or "")
    if dtype is None:
        return None
    cursor.enter()
    cursor.enter(_TLEAF_VERSIONS)
    _, title = _name_and_title(cursor)
    length, is_unsigned, counter = cursor.numbers(">i9x?I")
    if length != 1 or counter or "[" in title or "," in title:
        return None
    if is_unsigned and dtype.startswith("int"):
        return f"u{dtype}"
    return dtype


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
