"""From paths, globs, URLs and @lists to the list of files. No file is opened here."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from effcorr.errors import ConfigError, DataError
from effcorr.files.names import BLANK, is_url, split_object, without_query_digests, without_secrets
from effcorr.files.text import listed_lines, read_text

MAX_LIST_DEPTH = 10


@dataclass(frozen=True)
class InputFile:
    """One file of the input."""

    #: an absolute path, which a worker elsewhere can open, or a URL
    location: str
    #: replaces input.tree
    tree: str | None = None
    #: None for a URL, or a file that is not there
    size: int | None = None
    #: counts the files of a list whose URLs differ in nothing but a user or password
    namesake: int = 1
    #: a file for each of `InputSettings.friends_in_other_files`
    friends: tuple["InputFile", ...] = ()

    def __str__(self) -> str:
        """The name in messages, states and results: without secrets, and unique within a list."""
        name = without_secrets(self.as_listed())
        if self.namesake == 1:
            return name
        return f"{name} ({self.namesake})"

    def __repr__(self) -> str:
        return f"InputFile({str(self)!r})"

    def locations(self) -> list[str]:
        """Its own, and those of its friends."""
        return [self.location, *(friend.location for friend in self.friends)]

    def as_listed(self) -> str:
        """The location and the tree, secrets included."""
        if self.tree:
            return f"{self.location}:{self.tree}"
        return self.location


def lasting_name(name: str) -> str:
    """What stays of an InputFile's name when its token or password is renewed. Several files may share it."""
    if BLANK not in name:
        return name
    return re.sub(r" \(\d+\)$", "", without_query_digests(name))


def expand_names(names: Iterable[str], folder: Path, depth: int = 0) -> Iterator[tuple[str, str | None]]:
    """(location, object) for each file that the names stand for, in order. Matches of a glob are sorted."""
    for name in names:
        if name.startswith("@") and not os.path.exists(folder / name):
            listed = folder / os.path.expanduser(name[1:])
            if depth >= MAX_LIST_DEPTH:
                raise ConfigError(f"{listed}: lists name other lists beyond the limit of {MAX_LIST_DEPTH} levels.")
            lines = [line for _, line in listed_lines(read_text(listed))]
            if not lines:
                raise ConfigError(f"{listed} lists no file.")
            yield from expand_names(lines, listed.parent, depth + 1)
            continue
        name = name.removeprefix("file://")
        if is_url(name):
            yield split_object(name)
        else:
            name = os.path.expanduser(name)
            path, tree = (name, None) if os.path.exists(folder / name) else split_object(name)
            matches = [path]
            if not os.path.exists(folder / path) and any(character in path for character in "*?["):
                matches = sorted(glob.glob(path, root_dir=folder, recursive=True))
                if not matches:
                    raise ConfigError(f'no file matches "{folder / path}".')
            yield from ((_absolute(folder / match), tree) for match in matches)


def _absolute(path: Path) -> str:
    # Dropping ".." by text alone would go wrong behind a symbolic link.
    if ".." in path.parts:
        return os.path.join(os.path.realpath(path.parent), path.name)
    return os.path.abspath(path)


def input_files(names: Iterable[str], folder: Path, tree: str | None) -> list[InputFile]:
    """The files, none of them twice. Copies are found later, by their content."""
    files: dict[tuple[object, str | None], InputFile] = {}
    namesakes: Counter[str] = Counter()
    for location, own_tree in expand_names(names, folder):
        identity: object = location
        size = None
        if not is_url(location) and os.path.isfile(location):
            status = os.stat(location)
            identity = (status.st_dev, status.st_ino or location)
            size = status.st_size
        file = InputFile(location, own_tree, size)
        key = (identity, own_tree or tree)
        if key in files:
            raise DataError(same_file_message(str(files[key]), str(file)))
        namesakes[str(file)] += 1
        files[key] = replace(file, namesake=namesakes[str(file)])
    return list(files.values())


def same_file_message(first: str, second: str) -> str:
    """The error for two names of one file."""
    what = f"{first} is listed twice" if first == second else f"{first} and {second} are the same file"
    return f"{what}. Its events would be counted twice."
