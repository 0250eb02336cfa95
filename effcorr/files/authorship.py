"""Marking the ROOT files that effcorr writes, and knowing them again."""

import enum
import hashlib
import re
import uuid
from pathlib import Path
from typing import Any

from effcorr.files.libraries import uproot

#: the text by which a file of graphs is known, since it has no tree to bear a title
MARK = "written_by"


class RootOutput(enum.Enum):
    """The kinds of ROOT file that effcorr writes, by the command that does."""

    SIMULATION = "effcorr simulate"
    PER_EVENT = "effcorr run --per-event"
    RESULT = "effcorr run, merge or export"

    def title(self, file_id: uuid.UUID) -> str:
        """The title of each tree. It names its file, so that a copy made by hadd or CloneTree is not taken for ours."""
        return f"Written by {self.value} into {file_id}"


def is_root_file(path: Path) -> bool:
    """By content: "root", and the first byte of a version number, which no text has."""
    with path.open("rb") as file:
        return file.read(5) == b"root\0"


def mark_as_result(path: Path) -> None:
    """Add the text by which `written_as` knows a finished file of graphs, for as long as nothing in it changes."""
    with path.open("rb") as file, uproot.open(file, use_threads=False) as directory:
        mark = _result_mark(directory)
    with path.open("r+b") as writable, uproot.update(writable) as output:
        output[MARK] = mark


def _result_mark(directory: Any) -> str:
    """An object that is written again, as after a fit, gets another place, size or time."""
    records = []
    for name, kind in sorted(directory.classnames().items()):
        if kind == "TDirectory":
            records.append(name)
        elif name != f"{MARK};1":
            key = directory.key(name)
            records.append(f"{name} {key.fSeekKey} {key.fNbytes} {key.fDatime}")
    contents = hashlib.sha256("\n".join(records).encode()).hexdigest()[:16]
    return f"{RootOutput.RESULT.title(directory.file.uuid)}, with the contents {contents}"


def written_as(path: Path) -> RootOutput | None:
    """Which kind of effcorr's output a ROOT file is. None if it is another's, holds more, or cannot be read."""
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
    """Version 0.1.0 set no titles. It wrote through a file object, which uproot calls dynamic.root."""
    if b"\x0cdynamic.root" not in first_key or any(tree.title for tree in trees):
        return None
    names = [tree.name for tree in trees]
    if file_id.hex.endswith("0" * 8) and names[1:] in ([], ["generated"]):  # a digest of 12 bytes, padded
        return RootOutput.SIMULATION
    branches = " ".join(trees[0].keys())
    per_event = r"file entry( centrality)?( weight)?( \w+_w[0-9_]+)( \w+_(w[0-9_]+|q\w+))*"
    if names == ["events"] and re.fullmatch(per_event, branches):
        return RootOutput.PER_EVENT
    return None
