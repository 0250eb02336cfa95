"""Writing outputs so that a reader sees the old content or the new, and never a part.

A file is written under a temporary name and then moved into place. A stream is written into and never replaced: that
is a pipe, a device, or an open descriptor such as /dev/stdout. `guard` decides whether a file may be replaced at all.
"""

import contextlib
import io
import os
import re
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO

from effcorr.errors import ConfigError, OutputError, reason

_MAX_SYMLINKS = 40


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, and move that file onto `path` if the block succeeds."""
    if is_stream(path):  # it must not be replaced, and a ROOT file cannot be written without seeking
        with tempfile.TemporaryDirectory() as folder:
            temporary = Path(folder, "output")
            yield temporary
            with temporary.open("rb") as content:
                _copy_to_stream(content, path)
        return
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(6)}.tmp")
    try:
        yield temporary
        with temporary.open("rb") as file:
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Do as `replacing` does, but turn a failure to write into an OutputError for the user."""
    try:
        with replacing(path) as temporary:
            yield temporary
    except OSError as error:
        raise OutputError(f"cannot write {path}: {reason(error)}. Any earlier file there is unchanged.") from error


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write all the files before moving any into place, so that a full disk changes none."""
    streams = [path for path in contents if is_stream(path)]
    with contextlib.ExitStack() as stack:
        for path, content in contents.items():
            if path not in streams:
                stack.enter_context(writing(path)).write_bytes(content)
    for path in streams:
        try:
            _copy_to_stream(io.BytesIO(contents[path]), path)
        except OSError as error:
            raise OutputError(f"cannot write {path}: {reason(error)}.") from error


def check_writable(path: Path) -> None:
    """Raise ConfigError now, and not after the event loop, if `path` cannot be written. No file is left behind."""
    try:
        target = Path(os.path.realpath(path))
        if target.is_dir():
            raise ConfigError(f"cannot write {path}: it is a folder.")
        descriptor = _descriptor_of(path)
        if descriptor is not None:
            os.fstat(descriptor)  # fails if it is not open
        if is_stream(path):
            return
        folder = next(parent for parent in target.parents if parent.exists())
        probe = folder / f".effcorr.{secrets.token_hex(6)}.tmp"
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise ConfigError(f"cannot write {path}: {reason(error)}.") from error


def _descriptor_of(path: Path) -> int | None:
    """Return the number of the descriptor that a path such as /dev/stdout or /dev/fd/63 leads to, or None."""
    name = os.fspath(path)
    for _ in range(_MAX_SYMLINKS):
        folder = os.path.realpath(os.path.dirname(name))
        match = re.fullmatch(rf"(?:/dev|/proc/{os.getpid()})/fd/([0-9]+)", f"{folder}/{os.path.basename(name)}")
        if match:
            return int(match[1])
        if not os.path.islink(name):
            break
        name = os.path.join(folder, os.readlink(name))
    return None


def is_stream(path: Path) -> bool:
    """Return whether the path is a pipe, a device or an open descriptor.

    A descriptor counts even if a file is behind it, since the shell may have opened that file to append.
    """
    if _descriptor_of(path) is not None:
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def is_stdout(path: Path) -> bool:
    """Return whether the path leads to stdout, where a printed table would end up in the middle of the output."""
    return _descriptor_of(path) == 1


def _copy_to_stream(content: IO[bytes], path: Path) -> None:
    """Copy the content into a stream. It is no error if the reader stops early, as head does."""
    descriptor = _descriptor_of(path)
    target = path if descriptor is None else os.dup(descriptor)
    with contextlib.suppress(BrokenPipeError), open(target, "wb") as stream:
        shutil.copyfileobj(content, stream)
