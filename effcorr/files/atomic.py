"""Writing files so that a reader sees the old content or the new, never a part."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator, Mapping
from pathlib import Path

from effcorr.errors import ConfigError, OutputError, reason


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary path, and move it onto `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
        yield target
        return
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
    with contextlib.ExitStack() as stack:
        for path, content in contents.items():
            stack.enter_context(writing(path)).write_bytes(content)


def check_writable(path: Path) -> None:
    """Fail now, and not after the event loop, if `path` cannot be written. Leaves nothing behind."""
    try:
        target = Path(os.path.realpath(path))
        if target.is_dir():
            raise ConfigError(f"cannot write {path}: it is a folder.")
        if target.exists() and not target.is_file():
            return
        folder = next(parent for parent in target.parents if parent.exists())
        probe = folder / f".effcorr.{secrets.token_hex(6)}.tmp"
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise ConfigError(f"cannot write {path}: {reason(error)}.") from error
