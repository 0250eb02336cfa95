"""Reads a member of a zip archive in place, as ROOT does with `archive.zip#member.root`."""

import io
import os
import struct
import zipfile
from collections.abc import Iterable
from typing import Any

from effcorr.errors import BadFileError, DataError, reason, suggest
from effcorr.files.remote.connection import Range

#: the header before a member's bytes. It ends with the lengths of a name and of extra fields, which follow it.
_HEADER = struct.Struct("<4s22xHH")


def members_of(archive: Any, label: str) -> list[zipfile.ZipInfo]:
    """Return the members of an archive, which is a path or an open file. `label` names it in messages."""
    try:
        with zipfile.ZipFile(archive) as opened:
            return opened.infolist()
    except (zipfile.BadZipFile, OSError) as error:
        raise BadFileError(f"cannot open {label}: {reason(error)}.") from error


class Member(io.RawIOBase):
    """A seekable view of one member of an open archive, local or remote. Closing it closes the archive."""

    def __init__(self, archive: Any, name: str, label: str) -> None:
        self._archive = archive
        members = {member.filename: member for member in members_of(archive, label)}
        if name not in members:
            raise BadFileError(f'{label}: the archive has no member "{name}".{suggest(name, members)}')
        member = members[name]
        if member.compress_type != zipfile.ZIP_STORED or member.flag_bits & 1:
            raise DataError(
                f"{label} is compressed or encrypted in its archive, which is not supported. "
                "Unpack it, or make the archive with zip -0."
            )
        archive.seek(member.header_offset)
        signature, name_length, extra_length = _HEADER.unpack(archive.read(_HEADER.size).ljust(_HEADER.size))
        if signature != b"PK\3\4":
            raise BadFileError(f"{label} is damaged: the member is not where the archive's directory says.")
        self._start = member.header_offset + _HEADER.size + name_length + extra_length
        self._size = member.file_size
        self._position = 0

    def close(self) -> None:
        self._archive.close()
        super().close()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}
        self._position = origins[whence] + int(offset)
        return self._position

    def read(self, size: int = -1) -> bytes:
        left = max(0, self._size - self._position)
        self._archive.seek(self._start + self._position)
        data: bytes = self._archive.read(left if size < 0 else min(int(size), left))
        self._position += len(data)
        return data

    def expect(self, columns: Iterable[Iterable[Range]]) -> Any:
        """Announce ranges of the member to a remote archive, as `RemoteFile.expect` does."""
        return self._archive.expect([(self._start + start, count) for start, count in ranges] for ranges in columns)

    def forget(self, plan: Any) -> None:
        """Free what was fetched for a plan that `expect` returned."""
        self._archive.forget(plan)
