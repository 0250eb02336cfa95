"""The check that every output passes before any work is done, so that nothing of the user's is destroyed.

An input is never replaced. A ROOT file is replaced only if effcorr wrote it, so effcorr marks the ones that it writes.
"""

import enum
import hashlib
import os
import re
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import uproot

from effcorr.errors import ConfigError, reason
from effcorr.files import split_member
from effcorr.files.output import check_writable, is_stream

#: the name of the text object that marks a file of graphs, which has no tree to bear a title
MARK = "written_by"
#: the device and the inode, which all symbolic and hard links to a file share
FileIdentity = tuple[int, int | str]
#: the endings from which a reader would expect one format
_KNOWN_ENDING = re.compile(r"\.(root|state|json|[ct]sv|txt|dat|ya?ml|tex|html?|png|pdf|svg|eps|jpe?g|zip|tar|t?gz)")


class RootOutput(enum.Enum):
    """The kinds of ROOT file that effcorr writes. Each value names the command that writes it."""

    SIMULATION = "effcorr simulate"
    PER_EVENT = "effcorr run --per-event"
    RESULT = "effcorr run, merge or export"

    def title(self, file_id: uuid.UUID) -> str:
        """Return the title of each tree. It names its file, so that a copy by hadd is not taken for ours."""
        return f"Written by {self.value} into {file_id}"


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
    real_paths = [os.path.realpath(path) for path in paths]
    existing = {}
    for index, path in enumerate(paths):
        if real_paths[index] in real_paths[:index]:
            raise ConfigError(f"{path} is given as an output twice.")
        check_writable(path)
        identity = file_identity(path)
        if identity:
            existing[identity] = path
    for input_path in inputs if existing else ():
        identity = file_identity(Path(split_member(str(input_path))[0]))
        if identity in existing:
            raise ConfigError(_input_message(existing[identity], input_path))
    if not force:
        for path in existing.values():
            _protect_root_file(path, (root_outputs or {}).get(path))


def misleading_ending(path: Path | None, *fitting: str) -> list[str]:
    """Return a message if the name's ending is not one of `fitting`, but that of another format. Else return none."""
    ending = path.suffix.lower() if path else ""
    if ending in fitting or not _KNOWN_ENDING.fullmatch(ending):
        return []
    return [f"{path} would not be a {ending} file. Give it a name that ends in {' or '.join(fitting)}."]


def file_identity(path: Path) -> FileIdentity | None:
    """Return the identity of the regular file at this path, or None if there is none."""
    try:
        real = os.path.realpath(path)  # as the writer resolves it, even through a folder that is not there yet
        if not os.path.isfile(real):
            return None
        status = os.stat(real)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino or real  # some network file systems have no inodes


def _input_message(output: Path, input_path: Path) -> str:
    what = f"{output} is an input"
    if os.path.abspath(output) != os.path.abspath(input_path):
        what = f"{output} is the same file as the input {input_path}"
    return (
        f"{what}, and would be overwritten. A file that the config or the command names is never replaced, "
        "even with --force. Choose another output, or remove the file first."
    )


def _protect_root_file(path: Path, kind: RootOutput | None) -> None:
    """Raise ConfigError unless an output of this `kind` may replace the file. None is any other format than ROOT."""
    remedy = "Choose another output, or replace it with --force (force=True in Python)."
    real = Path(os.path.realpath(path))
    try:
        with real.open("rb") as file:
            start = file.read(5)
    except OSError as error:
        raise ConfigError(f"cannot tell what {path} holds: {reason(error)}. {remedy}") from error
    if start != b"root\0":  # the 0 begins a version number, and no text has it
        if kind and start and path.suffix.lower() != ".root" and not is_stream(path):
            raise ConfigError(f"{path} is not a ROOT file, and would be overwritten by one. {remedy}")
        return
    found = _written_as(real)
    if found is None:
        raise ConfigError(
            f"{path} is a ROOT file that effcorr did not write, or that has changed since, and would be overwritten. "
            f"{remedy}"
        )
    if found is not kind:
        raise ConfigError(f'{path} is a ROOT file from "{found.value}", and would be overwritten. {remedy}')


def mark_as_result(path: Path) -> None:
    """Mark a finished file of graphs as effcorr's. The mark holds for as long as nothing in the file changes."""
    with path.open("rb") as file, uproot.open(file, use_threads=False) as directory:
        mark = _result_mark(directory)
    with path.open("r+b") as writable, uproot.update(writable) as output:
        output[MARK] = mark


def _result_mark(directory: Any) -> str:
    """Return the text of the mark, with a digest of the position, size and time of every object.

    One of these changes when an object is written again, as after a fit.
    """
    records = []
    for name, kind in sorted(directory.classnames().items()):
        if kind == "TDirectory":
            records.append(name)
        elif name != f"{MARK};1":
            key = directory.key(name)
            records.append(f"{name} {key.fSeekKey} {key.fNbytes} {key.fDatime}")
    contents = hashlib.sha256("\n".join(records).encode()).hexdigest()[:16]
    return f"{RootOutput.RESULT.title(directory.file.uuid)}, with the contents {contents}"


def _written_as(path: Path) -> RootOutput | None:
    """Return which kind of effcorr's output a ROOT file is, or None if it is foreign, changed or unreadable."""
    try:
        with path.open("rb") as file, uproot.open(file, use_threads=False) as directory:
            if MARK in directory and directory[MARK] == _result_mark(directory):
                return RootOutput.RESULT
            if set(directory.classnames().values()) != {"TTree"}:
                return None
            trees = directory.values()
            file_id = directory.file.uuid
            for kind in RootOutput:
                if all(tree.title == kind.title(file_id) for tree in trees):
                    return kind
            file.seek(directory.file.fBEGIN)
            return _unmarked_kind(trees, file_id, file.read(64))
    except Exception:  # uproot fails in many ways on a damaged file
        return None


def _unmarked_kind(trees: list[Any], file_id: uuid.UUID, first_key: bytes) -> RootOutput | None:
    """Recognise an output of effcorr 0.1.0. It set no titles, and its file object got the name dynamic.root."""
    if b"\x0cdynamic.root" not in first_key or any(tree.title for tree in trees):
        return None
    names = [tree.name for tree in trees]
    if file_id.hex.endswith("0" * 8) and names[1:] in ([], ["generated"]):  # a digest of 12 bytes, padded
        return RootOutput.SIMULATION
    per_event = r"file entry( centrality)?( weight)?( \w+_w[0-9_]+)( \w+_(w[0-9_]+|q\w+))*"
    if names == ["events"] and re.fullmatch(per_event, " ".join(trees[0].keys())):
        return RootOutput.PER_EVENT
    return None
