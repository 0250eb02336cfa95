"""Announces the records that describe the folders of a remote ROOT file, so that they are not fetched one by one."""

import contextlib
import itertools
import struct
from collections.abc import Iterator
from typing import Any

from effcorr.files.remote import RemoteFile
from effcorr.files.remote.connection import Range

_FOLDER_CLASSES = ("TDirectory", "TDirectoryFile")
_FOLDER_HEADER_BYTES = 42
#: A folder with a higher version number states its positions in the file in 8 bytes, and not in 4.
_LARGE_FILE_VERSION = 1000
#: uproot reads the longest form of a folder's header, whatever the record holds
_FOLDER_MARGIN = 64


def expect_folders(file: RemoteFile, top: Any) -> None:
    """Announce the headers and the keys of all folders below uproot's directory `top`, one depth at a time.

    Objects of one name are announced together, since a job that opens a tree in one folder opens it in the others too.
    """
    by_name: dict[str, list[Range]] = {}
    level = [top]
    seen = set()
    while level:
        folders = []
        for key in itertools.chain.from_iterable(map(_keys_of, level)):
            if key.fClassName not in _FOLDER_CLASSES:
                by_name.setdefault(key.fName, []).append((key.fSeekKey, key.fNbytes))
            elif key.fSeekKey not in seen:
                seen.add(key.fSeekKey)
                folders.append(key)
        file.expect([[(key.fSeekKey, key.fNbytes + _FOLDER_MARGIN) for key in folders]])
        file.expect([[_list_of_keys(file, key) for key in folders]])
        level = [key.get() for key in folders]
    for records in by_name.values():
        if len(records) > 1:
            file.expect([records])


def _keys_of(directory: Any) -> Iterator[Any]:
    for name in directory.keys(recursive=False, cycle=False):
        with contextlib.suppress(KeyError):  # uproot cannot look up a name with a slash in it
            yield directory.key(name)


def _list_of_keys(file: RemoteFile, folder: Any) -> Range:
    """Return where a folder's list of keys is. uproot would tell only after it had fetched that list."""
    file.seek(folder.fSeekKey + folder.fKeylen)
    header = file.read(_FOLDER_HEADER_BYTES)
    (version,) = struct.unpack_from(">h", header)
    # After the version come two dates, two sizes and three positions. We need the first size and the last position.
    layout = ">10xi4x16xq" if version > _LARGE_FILE_VERSION else ">10xi4x8xi"
    size, seek = struct.unpack_from(layout, header)
    return seek, size + _FOLDER_MARGIN
