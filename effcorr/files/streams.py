"""Outputs that are written into and never replaced: pipes, devices and open descriptors such as /dev/stdout."""

import contextlib
import os
import re
import shutil
from pathlib import Path
from typing import IO

_MOST_LINKS = 40


def descriptor_of(path: Path) -> int | None:
    """The number of the descriptor that a path such as /dev/stdout or /dev/fd/63 leads to."""
    name = os.fspath(path)
    for _ in range(_MOST_LINKS):
        folder = os.path.realpath(os.path.dirname(name))
        match = re.fullmatch(rf"(?:/dev|/proc/{os.getpid()})/fd/([0-9]+)", f"{folder}/{os.path.basename(name)}")
        if match:
            return int(match[1])
        if not os.path.islink(name):
            break
        name = os.path.join(folder, os.readlink(name))
    return None


def is_stream(path: Path) -> bool:
    """A descriptor counts even if a file is behind it, since the shell may have opened that to append."""
    if descriptor_of(path) is not None:
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def is_stdout(path: Path) -> bool:
    """Whether a table for people would end up in the middle of this output."""
    return descriptor_of(path) == 1


def send(content: IO[bytes], path: Path) -> None:
    """Copy into a stream. A reader that has seen enough, such as head, is no error."""
    descriptor = descriptor_of(path)
    with contextlib.suppress(BrokenPipeError), open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
        shutil.copyfileobj(content, stream)
