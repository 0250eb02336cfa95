"""Writing files so that a reader sees the old content or the new, never a part."""

import contextlib
import io
import os
import secrets
import stat
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from effcorr.errors import ConfigError, OutputError, reason
from effcorr.files.streams import descriptor_of, is_stream, send


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary path, and move it onto `path` if the block succeeds."""
    if is_stream(path):  # it must not be replaced, and a ROOT file cannot be written without seeking
        with tempfile.TemporaryDirectory() as folder:
            whole = Path(folder, "output")
            yield whole
            with whole.open("rb") as content:
                send(content, path)
        return
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(6)}.tmp")
    try:
        yield temporary
        _sync(temporary)
        if target.exists():
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _sync(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())


@contextlib.contextmanager
def writing(path: Path) -> Iterator[Path]:
    """`replacing` for a user's output: a failure to write becomes an OutputError."""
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
            send(io.BytesIO(contents[path]), path)
        except OSError as error:
            raise OutputError(f"cannot write {path}: {reason(error)}.") from error


def check_writable(path: Path) -> None:
    """Fail now, and not after the event loop, if `path` cannot be written. Leaves nothing behind."""
    try:
        target = Path(os.path.realpath(path))
        if target.is_dir():
            raise ConfigError(f"cannot write {path}: it is a folder.")
        descriptor = descriptor_of(path)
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
