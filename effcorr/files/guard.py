"""The one check that every output passes before any work is done, so that nothing of the user's is destroyed."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from effcorr.errors import ConfigError, reason
from effcorr.files.atomic import check_writable
from effcorr.files.authorship import RootOutput, is_root_file, written_as
from effcorr.files.streams import is_stream

#: the device and the inode, which all symbolic and hard links to a file share
FileIdentity = tuple[int, int | str]


def guard_outputs(
    outputs: Iterable[Path | None],
    inputs: Iterable[Path],
    *,
    force: bool = False,
    root_outputs: Mapping[Path, RootOutput] | None = None,
) -> None:
    """Raise a ConfigError unless all `outputs` can be written without loss.

    `inputs` are all files that the command or its config names. They are gone through only if an output exists, and
    are never replaced. A ROOT file is replaced by the same kind of output (see `root_outputs`), or with `force`.
    A ROOT output also needs `force` to replace a file that is not one by name or content.
    """
    paths = [path for path in outputs if path is not None]
    _require_distinct(paths)
    existing = {}
    for path in paths:
        check_writable(path)
        identity = file_identity(path)
        if identity:
            existing[identity] = path
    if not existing:
        return
    for named in inputs:
        identity = file_identity(named)
        if identity in existing:
            raise ConfigError(_input_message(existing[identity], named))
    if not force:
        for path in existing.values():
            _spare_root_file(path, (root_outputs or {}).get(path))


def file_identity(path: Path) -> FileIdentity | None:
    """None unless a regular file is there."""
    try:
        real = os.path.realpath(path)  # as the writer resolves it, even through a folder that is not there yet
        if not os.path.isfile(real):
            return None
        status = os.stat(real)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino or real  # some network file systems have no inodes


def _require_distinct(paths: list[Path]) -> None:
    places = set()
    for path in paths:
        place = os.path.realpath(path)
        if place in places:
            raise ConfigError(f"{path} is given as an output twice.")
        places.add(place)


def _input_message(output: Path, named: Path) -> str:
    what = f"{output} is an input"
    if os.path.abspath(output) != os.path.abspath(named):
        what = f"{output} is the same file as the input {named}"
    return (
        f"{what}, and would be overwritten. A file that the config or the command names is never replaced, "
        "even with --force. Choose another output, or remove the file first."
    )


def _spare_root_file(path: Path, kind: RootOutput | None) -> None:
    remedy = "Choose another output, or replace it with --force (force=True in Python)."
    real = Path(os.path.realpath(path))
    try:
        is_root = is_root_file(real)
        is_empty = real.stat().st_size == 0
    except OSError as error:
        raise ConfigError(f"cannot tell what {path} holds: {reason(error)}. {remedy}") from error
    if not is_root:
        if kind and not is_empty and path.suffix.lower() != ".root" and not is_stream(path):
            raise ConfigError(f"{path} is no ROOT file, and would be overwritten by one. {remedy}")
        return
    found = written_as(real)
    if found is None:
        raise ConfigError(
            f"{path} is a ROOT file that effcorr did not write, or that has changed since, and would be overwritten. "
            f"{remedy}"
        )
    if found is not kind:
        raise ConfigError(f'{path} is a ROOT file from "{found.value}", and would be overwritten. {remedy}')
