"""A fast path for the table of contents of a ROOT file. Whatever is unusual about it is left to uproot."""

import re
import struct
import uuid
from collections.abc import Callable, Iterator
from typing import NamedTuple

from effcorr.files.byte_cursor import ByteCursor

FOLDER_CLASSES = ("TDirectory", "TDirectoryFile")
FOLDER_BYTES = 42
_LARGE_FILE = 1_000_000
_LARGE_RECORD = 1000
_HEADER_BYTES = 100
_DEEPEST = 50

#: gives at most so many bytes from a place on
Read = Callable[[int, int], bytes]


class Key(NamedTuple):
    """Where an object is stored."""

    class_name: str
    cycle: int
    #: of its record, which has `key_bytes` before the object and `record_bytes` in all
    seek: int
    key_bytes: int
    record_bytes: int
    inflated_bytes: int


class Contents(NamedTuple):
    uuid: str
    #: the newest cycle of each object by its path, with each folder before what it holds
    keys: dict[str, Key]


def read_contents(read: Read) -> Contents | None:
    """None if uproot has to read them, or to say what is wrong."""
    try:
        header = ByteCursor(read(0, _HEADER_BYTES))
        version, begin = header.numbers(">4xii")
        layout = ">q8x8xi5x12x2x16s" if version >= _LARGE_FILE else ">i4x8xi5x8x2x16s"
        end, name_bytes, identity = header.numbers(layout)
        keys = dict(_walk(read, end, begin + name_bytes, ""))
    except (ValueError, struct.error):
        return None
    return Contents(str(uuid.UUID(bytes=identity)), keys)


def list_of_keys(folder_header: bytes) -> tuple[int, int]:
    """Where it is and its size. A folder's header has a version, two dates, two sizes and three places."""
    (version,) = struct.unpack_from(">h", folder_header)
    size, seek = struct.unpack_from(">10xi4x16xq" if version > _LARGE_RECORD else ">10xi4x8xi", folder_header)
    return seek, size


def _walk(read: Read, end: int, place: int, prefix: str) -> Iterator[tuple[str, Key]]:
    if not 0 < place < end or prefix.count("/") > _DEEPEST:
        raise ValueError("a folder is out of place")
    seek, size = list_of_keys(read(place, FOLDER_BYTES))
    if not 0 < seek < seek + size <= end:
        raise ValueError("a list of keys is out of place")
    for name, key in _newest_keys(ByteCursor(read(seek, size)), end).items():
        yield prefix + name, key
        if key.class_name in FOLDER_CLASSES:
            yield from _walk(read, end, key.seek + key.key_bytes, f"{prefix}{name}/")


def _newest_keys(cursor: ByteCursor, end: int) -> dict[str, Key]:
    _key(cursor)  # that of the list itself
    (count,) = cursor.numbers(">I")
    keys: dict[str, Key] = {}
    for _ in range(count):
        name, key = _key(cursor)
        other = keys.setdefault(name, key)
        is_sound = key.cycle > 0 and 0 < key.seek < key.seek + key.key_bytes <= key.seek + key.record_bytes <= end
        is_clear = other is key or (other.class_name == key.class_name and key.class_name not in FOLDER_CLASSES)
        if not (is_sound and is_clear and re.fullmatch("[^/:;]+", name)):
            raise ValueError("an unusual key")
        if key.cycle > other.cycle:
            keys[name] = key
    return keys


def _key(cursor: ByteCursor) -> tuple[str, Key]:
    record_bytes, version, inflated_bytes, key_bytes, cycle = cursor.numbers(">ihi4xhh")
    (seek,) = cursor.numbers(">q8x" if version > _LARGE_RECORD else ">i4x")
    class_name, name, _ = cursor.text(), cursor.text(), cursor.text()
    return name, Key(class_name, cycle, seek, key_bytes, record_bytes, inflated_bytes)
