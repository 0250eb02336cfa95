"""Marking the ROOT files that effcorr writes, and knowing them again."""

import enum
import re
import uuid
from pathlib import Path
from typing import Any


class RootOutput(enum.Enum):
    """The kinds of ROOT file that effcorr writes, by the command that does."""

    SIMULATION = "effcorr simulate"
    PER_EVENT = "effcorr run --per-event"

    def title(self, file_id: uuid.UUID) -> str:
        """The title of each tree. It names its file, so that a copy made by hadd or CloneTree is not taken for ours."""
        return f"Written by {self.value} into {file_id}"


def is_root_file(path: Path) -> bool:
    """By content: "root", and the first byte of a version number, which no text has."""
    with path.open("rb") as file:
        return file.read(5) == b"root\0"


def written_as(path: Path) -> RootOutput | None:
    """Which kind of effcorr's output a ROOT file is. None if it is another's, holds more, or cannot be read."""
    import uproot

    try:
        with path.open("rb") as file, uproot.open(file, use_threads=False) as directory:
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
