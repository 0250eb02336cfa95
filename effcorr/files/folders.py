"""Announces the records that describe the folders of a remote ROOT file, so that they are not fetched one by one."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

from effcorr.files.keys import FOLDER_BYTES, FOLDER_CLASSES, list_of_keys
from effcorr.files.remote import RemoteFile
from effcorr.files.remote.connection import Range

#: uproot reads the longest form of a folder's header, whatever the record holds
_FOLDER_MARGIN = 64


def expect_folders(file: RemoteFile, top: Any) -> None:
    """`top` is uproot's directory. Whoever opens an object in one folder is expected to open its like in the others."""
    by_name: dict[str, list[Range]] = {}
    level = [top]
    seen = set()
    while level:
        folders = []
        for key in itertools.chain.from_iterable(map(_keys_of, level)):
            if key.fClassName not in FOLDER_CLASSES:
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
    file.seek(folder.fSeekKey + folder.fKeylen)
    seek, size = list_of_keys(file.read(FOLDER_BYTES))
    return seek, size + _FOLDER_MARGIN
