"""What ROOT stores about the links between trees: an index, a list of friends, and the files of a TChain.

uproot stops reading a TTree before these, and files seldom describe their classes. So we take their names from the
bytes. A `tree` here is uproot's.
"""

from typing import Any

import numpy as np
import uproot

#: An object begins with its size and its version, and so does each of its base classes.
_HEADER_BYTES = 6
_TOBJECT_BYTES = 10
_SIZE_MASK = 0x3FFFFFFF
#: ROOT stores a pointer as a size, a tag and the name of the class, and then the object.
_INDEX_POINTER_BYTES = 8 + len(b"TTreeIndex\0")


def index_formulas(tree: Any) -> list[str]:
    """Return the major and the minor formula of the tree's TTreeIndex, or an empty list if it has none."""
    cursor = _cursor_at_index(tree)
    if cursor is None or not _number(tree, cursor.copy()):
        return []
    cursor.skip(_INDEX_POINTER_BYTES)
    _name, _title, major, minor = _strings(tree.chunk, cursor, headers=3, count=4)
    return [major, minor]


def stored_friends(tree: Any) -> list[tuple[str, str]]:
    """Return the name and the file of each friend that was saved with the tree. The file is "" if it is the same."""
    cursor = _cursor_at_index(tree)
    if cursor is None:
        return []
    _skip_pointer(tree, cursor)
    friends = uproot.deserialization.read_object_any(tree.chunk, cursor, {}, tree.file, tree.file, tree)
    named = [_strings(tree.chunk, friend.cursor.copy(), headers=2, count=3) for friend in friends or ()]
    return [(name, file) for _alias, file, name in named]


def chained_trees(directory: Any, path: str) -> list[str]:
    """Return "file:tree" for each part of the TChain at this path of uproot's directory."""
    chunk, _ = directory.key(path).get_uncompressed_chunk_cursor()
    parts = [_strings(chunk, part.cursor.copy(), headers=2, count=2) for part in directory[path].member("fFiles")]
    return [f"{file}:{name}" for name, file in parts]


def _cursor_at_index(tree: Any) -> Any:
    """Return uproot's cursor at the pointer to the index, or None if the tree is too old to have one."""
    if not tree.has_member("fAliases"):
        return None
    leaves = tree.member("fLeaves")
    cursor = leaves.cursor.copy()
    cursor.skip(leaves.num_bytes)
    _skip_pointer(tree, cursor)  # the aliases
    for item_bytes in (8, 4):  # the two arrays of an older kind of index
        cursor.skip(item_bytes * _number(tree, cursor))
    return cursor


def _number(tree: Any, cursor: Any) -> int:
    return int(cursor.array(tree.chunk, 1, np.dtype(">u4"), {})[0])


def _skip_pointer(tree: Any, cursor: Any) -> None:
    cursor.skip(_number(tree, cursor) & _SIZE_MASK)


def _strings(chunk: Any, cursor: Any, headers: int, count: int) -> list[str]:
    """Return the name, the title and the further strings of an object that derives from TNamed."""
    cursor.skip(headers * _HEADER_BYTES + _TOBJECT_BYTES)
    return [cursor.string(chunk, {}) for _ in range(count)]
