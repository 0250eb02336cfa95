"""From paths, globs, URLs and @lists to the input files, each with the files of its friends. No ROOT file is opened."""

import contextlib
import fnmatch
import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from effcorr.config import Config
from effcorr.config.schema.input_keys import Friend
from effcorr.errors import ConfigError, DataError
from effcorr.files import (
    BLANK,
    is_url,
    split_entries,
    split_member,
    split_object,
    without_query_digests,
    without_secrets,
)
from effcorr.files.archive import members_of
from effcorr.files.text import listed_lines, read_text

MAX_LIST_DEPTH = 10


@dataclass(frozen=True)
class InputFile:
    """One file of the input."""

    #: an absolute path, which a worker elsewhere can open, or a URL
    location: str
    #: replaces input.tree
    tree: str | None = None
    #: None for a URL, or a file that is not there. A member of an archive has the size of the archive.
    size: int | None = None
    #: numbers the files of a list whose URLs differ in nothing but a user or password, from 1
    namesake: int = 1
    #: a file for each of `InputSettings.friends_in_other_files`
    friends: tuple["InputFile", ...] = ()
    #: the number of entries that its list states, if any
    entries: int | None = None

    def __str__(self) -> str:
        """Return the name for messages, states and results, which has no secrets and is unique within a list."""
        name = without_secrets(self.as_listed())
        if self.namesake == 1:
            return name
        return f"{name} ({self.namesake})"

    def __repr__(self) -> str:
        return f"InputFile({str(self)!r})"

    def locations(self) -> list[str]:
        """Return its location and those of its friends."""
        return [self.location, *(friend.location for friend in self.friends)]

    def as_listed(self) -> str:
        """Return the location and the tree, secrets included."""
        if self.tree:
            return f"{self.location}:{self.tree}"
        return self.location


def lasting_name(name: str) -> str:
    """Return what stays of an InputFile's name when its token or password is renewed. Several files may share it."""
    if BLANK not in name:
        return name
    return re.sub(r" \(\d+\)$", "", without_query_digests(name))


def expand_names(names: Iterable[str], folder: Path, depth: int = 0) -> Iterator[InputFile]:
    """Yield each file that the names stand for, in order. Matches of a glob are sorted."""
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
        entries = None
        if not os.path.isfile(folder / os.path.expanduser(name)):
            name, entries = split_entries(name)
        found = [split_object(name)] if is_url(name) else _local_files(os.path.expanduser(name), folder)
        yield from (InputFile(location, tree, entries=entries) for location, tree in found)


def _local_files(name: str, folder: Path) -> list[tuple[str, str | None]]:
    """Return (path, object) for each match. In the name of a file that exists, a colon or a * has no meaning."""
    path, tree = (name, None) if os.path.exists(folder / name) else split_object(name)
    matches = [path]
    if not os.path.exists(folder / path) and _is_glob(path):
        matches = sorted(glob.glob(path, root_dir=folder, recursive=True) or _matching_members(path, folder))
        if not matches:
            raise ConfigError(f'no file matches "{folder / path}".')
    return [(_absolute(folder / match), tree) for match in matches]


def _is_glob(name: str) -> bool:
    return any(character in name for character in "*?[")


def _matching_members(pattern: str, folder: Path) -> Iterator[str]:
    """Yield the matches of `archive.zip#member.root`, either part of which may be a glob."""
    archive, member = split_member(pattern)
    if member is None:
        return
    is_one_archive = os.path.exists(folder / archive)
    for path in [archive] if is_one_archive else glob.glob(archive, root_dir=folder, recursive=True):
        names = [member]
        if _is_glob(member):
            names = fnmatch.filter((found.filename for found in members_of(folder / path, path)), member)
        yield from (f"{path}#{name}" for name in names)


def _absolute(path: Path) -> str:
    # Dropping ".." by text alone would go wrong behind a symbolic link.
    if ".." in path.parts:
        return os.path.join(os.path.realpath(path.parent), path.name)
    return os.path.abspath(path)


def input_files(names: Iterable[str], folder: Path, tree: str | None) -> list[InputFile]:
    """Return the files that the names stand for, and refuse a repeated one. Copies are found later, by content."""
    files: dict[tuple[object, str | None], InputFile] = {}
    namesakes: Counter[str] = Counter()
    for file in expand_names(names, folder):
        identity: object = file.location
        path, member = split_member(file.location)
        if not is_url(path) and os.path.isfile(path):
            status = os.stat(path)
            identity = (status.st_dev, status.st_ino or path, member)
            file = replace(file, size=status.st_size)
        key = (identity, file.tree or tree)
        if key in files:
            raise DataError(same_file_message(str(files[key]), str(file)))
        namesakes[str(file)] += 1
        files[key] = replace(file, namesake=namesakes[str(file)])
    return list(files.values())


def same_file_message(first: str, second: str) -> str:
    """Return the message for two names of one file."""
    what = f"{first} is listed twice" if first == second else f"{first} and {second} are the same file"
    return f"{what}. Its events would be counted twice."


def listed_inputs(config: Config, names: Sequence[str] | None) -> list[InputFile]:
    """Return a job's files, with their friends. `names`, relative to the working folder, replace input.files."""
    settings = config.settings.input
    if not (settings.files if names is None else names):
        raise ConfigError(f"{config.locate('input')}: there are no input files. Set input.files, or name some files.")
    if names is None:
        files = of_config = _files_of_config(config)
    else:
        files = input_files(names, Path(), settings.tree)
        of_config = []
        if settings.friends_in_other_files():
            with contextlib.suppress(ConfigError, DataError):  # `names` replace them, so they need not exist
                of_config = _files_of_config(config)
    for path, friend in settings.friends_in_other_files().items():
        where = config.locate("input", *path, "files")
        partners = _paired_friends(files, of_config, _files_of_friend(friend, config.folder, where), where)
        files = [replace(file, friends=(*file.friends, partner)) for file, partner in zip(files, partners, strict=True)]
    return files


def _files_of_config(config: Config) -> list[InputFile]:
    settings = config.settings.input
    try:
        return input_files(settings.files, config.folder, settings.tree)
    except ConfigError as error:
        raise ConfigError(f"{config.locate('input', 'files')}: {error}") from error


def _files_of_friend(friend: Friend, folder: Path, where: str) -> list[InputFile]:
    try:
        return input_files(friend.files, folder, friend.tree)
    except ConfigError as error:
        raise ConfigError(f"{where}: {error}") from error
    except DataError as error:
        raise DataError(f"{where}: {error} Each input file needs a friend of its own.") from error


def _paired_friends(
    files: list[InputFile], of_config: list[InputFile], friends: list[InputFile], where: str
) -> list[InputFile]:
    """Return the friend of each file.

    They pair up in order. If `files` are only some of input.files (`of_config`), each keeps the friend it has there.
    """
    known: dict[object, InputFile] = {}
    if len(of_config) == len(friends):
        known = dict(zip(map(_real_location, of_config), friends, strict=True))
    if len(files) == len(friends):
        for file, friend in zip(files, friends, strict=True):
            if known.get(_real_location(file), friend) != friend:
                raise ConfigError(
                    f"{where}: {file} would pair up with {friend}, but by the order of input.files its friend is "
                    f"{known[_real_location(file)]}. Name the files in the order of their friends, or set input.files."
                )
        return friends
    if all(_real_location(file) in known for file in files):
        return [known[_real_location(file)] for file in files]
    raise ConfigError(
        f"{where}: the number of friend files is {len(friends)}, and that of input files is {len(files)}. "
        "They pair up in order, so each input file needs one."
    )


def _real_location(file: InputFile) -> tuple[str, str | None]:
    if is_url(file.location):
        return file.location, file.tree
    return os.path.realpath(file.location), file.tree
