"""Opening local and remote ROOT files, and refusing those that are not whole."""

import contextlib
import functools
import os
import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

from effcorr.arrays import digest
from effcorr.errors import BadFileError, DataError, EffcorrError, reason
from effcorr.files.byte_cursor import ByteCursor
from effcorr.files.keys import Key, read_contents
from effcorr.files.libraries import uproot
from effcorr.files.names import is_url, without_secrets
from effcorr.files.remote.connection import Range
from effcorr.files.remote.link import Network, joined
from effcorr.files.zstd import inflate_zstd

_SAMPLE_BYTES = 4096
#: of a compressed block
BLOCK_HEADER_BYTES = 9
#: ROOT writes the last tree, the list of keys and the class descriptions at the end
_TAIL_BYTES = 64 << 10


@contextlib.contextmanager
def reading(what: str) -> Iterator[None]:
    """Turn whatever uproot raises on damaged bytes, which can be any exception, into a BadFileError.

    A lack of memory, of a library or of support says nothing against the file, so these must not get it skipped.
    """
    try:
        yield
    except (EffcorrError, MemoryError):
        raise
    except (NotImplementedError, ImportError) as error:
        raise DataError(
            f"{what} is stored in a way that is not supported: {reason(error).rstrip('.')}. "
            "Copy the numbers to plain branches with a recent ROOT, as with RDataFrame's Snapshot."
        ) from error
    except Exception as error:
        raise BadFileError(f"{what} is damaged or unreadable: {reason(error).rstrip('.')}.") from error


class RootFile:
    """An open ROOT file."""

    def __init__(self, location: str, network: Network | None = None) -> None:
        #: for messages, so without secrets
        self.location = without_secrets(location)
        self.remote = is_url(location)
        try:
            self._file = _opened(location, network or Network())
        except (OSError, ValueError) as error:
            raise BadFileError(f"cannot open {self.location}: {reason(error)}.") from error
        try:
            with reading(self.location):
                self.size: int = self._file.seek(0, os.SEEK_END)
                if self.remote:
                    self._file.expect([self._ranges_to_open()])
                self._check_whole()
                self._contents = None if self.remote else read_contents(self.read)
                self.uuid = self._contents.uuid if self._contents else str(self.directory.file.uuid)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "RootFile":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the file or the server."""
        self._file.close()

    @functools.cached_property
    def directory(self) -> Any:
        """uproot's view of it."""
        return uproot.open(self._file, use_threads=False, array_cache=None, object_cache=None)

    def classnames(self) -> dict[str, str]:
        """Every object's class by its path, once however many key cycles it has."""
        if self._contents:
            return {path: key.class_name for path, key in self._contents.keys.items()}
        with reading(self.location):
            if self.remote:
                from effcorr.files.folders import expect_folders

                expect_folders(self._file, self.directory)
            return self.directory.classnames(cycle=False)

    def get(self, path: str) -> Any:
        """The newest cycle of an object, unless the path names one."""
        with reading(f"{self.location}:{path}"):
            return self.directory[path]

    def cursor_at(self, path: str, class_name: str) -> ByteCursor | None:
        """At the start of the object that `get` would give. None if it is of another class, as an old cycle may be."""
        with reading(f"{self.location}:{path}"):
            key = self._key(path)
            if key.class_name != class_name:
                return None
            data = _inflated(self.read(key.seek + key.key_bytes, key.record_bytes - key.key_bytes), key.inflated_bytes)
            if len(data) != key.inflated_bytes:  # uproot knows more algorithms, and says what is wrong
                data = bytes(self.directory.key(path).get_uncompressed_chunk_cursor()[0].raw_data)
            return ByteCursor(data, key.key_bytes)

    def fingerprint(self) -> str:
        """The same for every copy of the file, whatever its name. The UUID alone is not unique enough."""
        with reading(self.location):
            return digest(self.size, *(self.read(place, _SAMPLE_BYTES) for place in self._sample_places()))

    def read(self, start: int, count: int) -> bytes:
        """At most `count` bytes from `start` on."""
        self._file.seek(start)
        return self._file.read(count)

    @contextlib.contextmanager
    def expecting(self, lanes: Iterable[Iterable[Range]]) -> Iterator[None]:
        """For a remote file, which meanwhile reads ahead. A lane is ranges in the order in which they will be read."""
        plan = self._file.expect(lanes)
        try:
            yield
        finally:
            self._file.forget(plan)

    def _key(self, path: str) -> Key:
        if self._contents and path in self._contents.keys:
            return self._contents.keys[path]
        key = self.directory.key(path)
        return Key(key.fClassName, key.fCycle, key.fSeekKey, key.fKeylen, key.fNbytes, key.fObjlen)

    def _sample_places(self) -> list[int]:
        return [max(0, self.size - _SAMPLE_BYTES) * quarter // 4 for quarter in range(5)]

    def _ranges_to_open(self) -> list[Range]:
        samples = [(place, _SAMPLE_BYTES) for place in self._sample_places()]
        return joined([*samples, (max(0, self.size - _TAIL_BYTES), _TAIL_BYTES)])

    def _check_whole(self) -> None:
        if self.size == 0:
            raise BadFileError(f"{self.location} is empty (zero bytes).")
        header = self.read(0, 64)
        if not header.startswith(b"root"):
            raise BadFileError(f"{self.location} is not a ROOT file.")
        if len(header) < 64:
            raise BadFileError(f"{self.location} is truncated: it has only {self.size} bytes.")
        large = struct.unpack_from(">i", header, 4)[0] >= 1_000_000
        end, free_list = struct.unpack_from(">qq" if large else ">ii", header, 12)
        if end > self.size:
            raise BadFileError(f"{self.location} is truncated: it has {self.size:,} of {end:,} bytes.")
        # After an AutoSave the header looks sound, but later baskets lie beyond the end that it states.
        beyond = b""
        if end < self.size:
            beyond = self.read(end, 48)
        if free_list == 0 or re.match(rb"[\x00-\x7f].{25,33}\x07TBasket", beyond, re.DOTALL):
            raise BadFileError(
                f"{self.location} was never closed: the job that wrote it died or still runs. "
                "Rewrite it with hadd to recover what it holds."
            )


def _opened(location: str, network: Network) -> Any:
    """A file object, which keeps uproot from interpreting colons, and from memory-mapping."""
    if not is_url(location):
        return open(location, "rb")
    from effcorr.files.remote import RemoteFile  # slow to import

    return RemoteFile(location, network)


def _inflated(data: bytes, size: int) -> bytes:
    """The data as they are, unless they are one sound block of zlib or zstd."""
    with contextlib.suppress(Exception):
        if len(data) != size and data.startswith(b"ZL"):
            return zlib.decompress(data[BLOCK_HEADER_BYTES:])
        if len(data) != size and data.startswith(b"ZS"):
            return inflate_zstd(data[BLOCK_HEADER_BYTES:], size).tobytes()
    return data
