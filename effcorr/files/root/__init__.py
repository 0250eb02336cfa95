"""Opens local and remote ROOT files with uproot, and refuses those that are not whole.

The records that describe the folders of a remote file are announced, so that they are not fetched one by one.
"""

import contextlib
import functools
import itertools
import os
import re
import struct
import traceback
from collections.abc import Iterable, Iterator
from typing import Any, cast

import uproot

from effcorr.arrays import digest
from effcorr.errors import BadFileError, DamageError, DataError, EffcorrError, listing, reason
from effcorr.files import is_url, split_member, without_secrets
from effcorr.files.archive import Member
from effcorr.files.remote import RemoteFile
from effcorr.files.remote.connection import Range
from effcorr.files.remote.link import Network, joined

_SAMPLE_BYTES = 4096

#: ROOT writes the last tree, the list of keys and the class descriptions at the end
_TAIL_BYTES = 64 << 10

_REMEDY = "Copy the numbers to plain branches with a recent ROOT, as with RDataFrame's Snapshot."
#: uproot's words for a well-formed name of an algorithm that it lacks, such as the "CS" of the oldest files
_OTHER_COMPRESSION = re.compile(r"compression algorithm: b'[A-Z][A-Z0-9]'")
#: by name: the classes that uproot has its own code for, as opposed to those that it has learnt from some file
_UPROOT_CLASSES = {name: model for name, model in uproot.classes.items() if model.__module__ != "uproot.dynamic"}
#: for each of these: the model of each version
_UPROOT_MODELS = {
    model: dict(model.known_versions) for model in _UPROOT_CLASSES.values() if "known_versions" in vars(model)
}


@contextlib.contextmanager
def reading(what: str, remedy: str = _REMEDY) -> Iterator[None]:
    """Turn a failure to read into a BadFileError if it is evidence of damage, and else into "not supported".

    uproot can raise any exception on a sound file too, and --skip-bad-files must not drop such a file.
    """
    try:
        yield
    except (EffcorrError, MemoryError):
        raise
    except Exception as error:
        cause = reason(error).rstrip(".")
        if shows_damage(error):
            cause = "a checksum is wrong" if isinstance(error, AssertionError) else cause
            raise BadFileError(f"{what} is damaged or unreadable: {cause}.") from error
        if _OTHER_COMPRESSION.search(cause):
            cause, remedy = "its compression", "Rewrite the file with hadd -f101."
        elif not isinstance(error, NotImplementedError | ImportError):
            remedy += " If ROOT cannot read it either, replace the file."
        raise DataError(f"{what} is stored in a way that is not supported: {cause}. {remedy}") from error


def shows_damage(error: Exception) -> bool:
    """Return whether an exception comes from a checksum, a short read, or sizes that disagree."""
    if isinstance(error, DamageError | OSError):
        return True
    if isinstance(error, ImportError) or _OTHER_COMPRESSION.search(reason(error)):
        return False
    # uproot has no class of exception for damage, so only the step that failed tells.
    frames = traceback.extract_tb(error.__traceback__)
    if isinstance(error, AssertionError) and "checksum" in f"{frames[-1].line} {error}":
        return True
    return any(frame.name == "decompress" for frame in frames)


@contextlib.contextmanager
def _reading_keys(location: str) -> Iterator[None]:
    """Do as `reading`, for folders and their keys. These have one form in all files, so an overrun is damage."""
    with reading(location):
        try:
            yield
        except uproot.DeserializationError as error:
            raise DamageError("a list of keys does not fit its record") from error


class RootFile:
    """An open ROOT file."""

    def __init__(self, location: str, network: Network | None = None) -> None:
        #: for messages, so without secrets
        self.location = without_secrets(location)
        self.remote = is_url(location)
        #: the ETag that each web server has given for it, which must stay the same when it is opened again
        self.etags: dict[str, str] = {}
        self._file = _Stream(location, network or Network(), self.etags)
        self.open()

    @functools.cached_property
    def directory(self) -> Any:
        """uproot's top directory. It is read once, however often the file is opened."""
        # Left alone, uproot reads a class as the first file described it, though another may have changed its members.
        classes = dict(_UPROOT_CLASSES)
        return uproot.open(self._file, use_threads=False, array_cache=None, object_cache=None, custom_classes=classes)

    def open(self) -> None:
        """Open the file, also after `close`. What uproot read before still holds if the fingerprint is the same."""
        try:
            self._file.open()
        except (OSError, ValueError) as error:
            raise BadFileError(f"cannot open {self.location}: {reason(error)}.") from error
        try:
            with _reading_keys(self.location):
                self.size: int = self._file.seek(0, os.SEEK_END)
                if self.remote:
                    self._file.expect([self._ranges_to_open()])
                self._check_whole()
                self.uuid = str(self.directory.file.uuid)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "RootFile":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the file, or the connections to its server."""
        self._file.close()

    def classnames(self) -> dict[str, str]:
        """Return the class of every object by its path. An object with several key cycles appears once."""
        with _reading_keys(self.location):
            if self.remote:
                expect_folders(cast(RemoteFile, self._file), self.directory)
            return self.directory.classnames(cycle=False)

    def get(self, path: str, remedy: str = _REMEDY) -> Any:
        """Return uproot's object at this path: its newest cycle, unless the path names another."""
        with reading(f"{self.location}:{path}", remedy):
            name, _, cycle = path.strip("/").partition(";")
            if cycle:
                cycles = [key for key in self.directory.keys() if key.partition(";")[0] == name]  # noqa: SIM118
                if f"{name};{cycle}" not in cycles:
                    raise BadFileError(f'{self.location} has no key cycle "{path}". There are: {listing(cycles)}.')
            try:
                return self.directory[path]
            finally:
                # At an unknown version, uproot may replace one of its own models, and then fail on every later file.
                for model, versions in _UPROOT_MODELS.items():
                    model.known_versions.update(versions)

    def fingerprint(self) -> str:
        """Return a digest that is the same for every copy of the file. The UUID alone is not unique enough."""
        with reading(self.location):
            return digest(self.size, *(self.read(start, _SAMPLE_BYTES) for start in self._sample_starts()))

    def read(self, start: int, count: int) -> bytes:
        """Return at most `count` bytes, from the position `start` on."""
        self._file.seek(start)
        return self._file.read(count)

    @contextlib.contextmanager
    def expecting(self, sequences: Iterable[Iterable[Range]]) -> Iterator[None]:
        """Let a remote file read ahead meanwhile. Each of the `sequences` is ranges in the order of their reading."""
        plan = self._file.expect(sequences)
        try:
            yield
        finally:
            self._file.forget(plan)

    def _sample_starts(self) -> list[int]:
        return [max(0, self.size - _SAMPLE_BYTES) * quarter // 4 for quarter in range(5)]

    def _ranges_to_open(self) -> list[Range]:
        samples = [(start, _SAMPLE_BYTES) for start in self._sample_starts()]
        return joined([*samples, (max(0, self.size - _TAIL_BYTES), _TAIL_BYTES)])

    def _check_whole(self) -> None:
        """Refuse a file that is empty, truncated or was never closed, since uproot might read part of it in silence."""
        if self.size == 0:
            raise BadFileError(f"{self.location} is empty (zero bytes).")
        header = self.read(0, 64)
        if header.startswith(b"PK\x03\x04"):
            raise DataError(f"{self.location} is a zip archive. Name a file in it, as in archive.zip#member.root.")
        if not header.startswith(b"root"):
            raise BadFileError(f"{self.location} is not a ROOT file.")
        if len(header) < 64:
            raise BadFileError(f"{self.location} is truncated: it has only {self.size} bytes.")
        (version,) = struct.unpack_from(">i", header, 4)
        is_large = version >= 1_000_000
        end, free_list, free_segments = struct.unpack_from(">qq4xi" if is_large else ">ii4xi", header, 12)
        if end > self.size:
            raise BadFileError(f"{self.location} is truncated: it has {self.size:,} of {end:,} bytes.")
        if free_list == free_segments == 0 and self.directory.fSeekKeys:
            return  # ROOT has since opened it for update, and written it as it was at its last AutoSave
        # After an AutoSave the header looks sound, but later baskets lie beyond the end that it states.
        beyond = self.read(end, 48)
        basket_follows = re.match(rb"[\x00-\x7f].{25,33}\x07TBasket", beyond, re.DOTALL)
        # Only closing writes the list of free space. ROOT does not add it to a file that ends with a whole AutoSave.
        is_unfinished = free_list == 0 and (end < self.size or not self.directory.fSeekKeys)
        if is_unfinished or basket_follows:
            raise BadFileError(
                f"{self.location} was never closed: the job that wrote it died or still runs. "
                "Rewrite it with hadd to recover what it holds."
            )


class _Stream:
    """The file object that uproot reads from. It can be opened again, so that uproot's trees outlive its closing.

    With a file object, uproot neither takes a colon in a path for the start of an object's name, nor maps the file.
    """

    def __init__(self, location: str, network: Network, etags: dict[str, str]) -> None:
        self._location = location
        self._network = network
        self._etags = etags
        self._file: Any = None

    def open(self) -> None:
        path, member = split_member(self._location)
        with contextlib.ExitStack() as stack:
            file = RemoteFile(path, self._network, self._etags) if is_url(path) else open(path, "rb")  # noqa: SIM115
            stack.enter_context(file)
            self._file = Member(file, member, self._location) if member else file
            stack.pop_all()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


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
