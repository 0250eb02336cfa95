"""Compiled kernels on disk. Each is one checksummed file that is moved into place, so jobs need no lock."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from effcorr.files.output import replacing

_CHECKSUM_BYTES = 32


def load(name: str) -> bytes | None:
    """Return the stored machine code of a kernel, or None if there is no undamaged copy."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            stored = (folder / f"{name}.kernel").read_bytes()
            if hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest() == stored[:_CHECKSUM_BYTES]:
                return stored[_CHECKSUM_BYTES:]
    return None


def save(name: str, code: bytes) -> None:
    """Store the code in the first folder that can be written. If there is none, the next run compiles again."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            with replacing(folder / f"{name}.kernel") as temporary:
                temporary.write_bytes(hashlib.sha256(code).digest() + code)
            return


def _folders() -> Iterator[Path]:
    """Yield the folders that may hold kernels, the preferred one first."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if chosen:
        yield Path(chosen) / "effcorr"
    else:
        yield Path(__file__).parent / "__pycache__"
        home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
        if home.is_absolute():
            yield home / "effcorr"
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir()) / f"effcorr-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        # Cached code gets executed, so nobody else may be able to put it there.
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            yield private
