"""The input files of a job, each with the files of its friends."""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from effcorr.config import Config
from effcorr.config.schema.input_keys import Friend
from effcorr.errors import ConfigError, DataError
from effcorr.events.filelist import InputFile, input_files
from effcorr.files.names import is_url


def listed_inputs(config: Config, names: Sequence[str] | None) -> list[InputFile]:
    """`names`, relative to the working folder, replace input.files."""
    settings = config.settings.input
    if not (settings.files if names is None else names):
        raise ConfigError(f"{config.locate('input')}: there are no input files. Set input.files, or name some files.")
    if names is None:
        files = of_config = _files_of_config(config)
    else:
        files = input_files(names, Path(), settings.tree)
        of_config = []
        if settings.friends_in_other_files():
            with contextlib.suppress(ConfigError, DataError):  # they are displaced, and need not be there
                of_config = _files_of_config(config)
    for path, friend in settings.friends_in_other_files().items():
        where = config.locate("input", *path, "files")
        partners = _paired(files, of_config, _files_of_friend(friend, config.folder, where), where)
        files = [replace(file, friends=(*file.friends, each)) for file, each in zip(files, partners, strict=True)]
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


def _paired(
    files: list[InputFile], of_config: list[InputFile], friends: list[InputFile], where: str
) -> list[InputFile]:
    """The friend of each file: by its place, or for a selection from input.files, by its place there."""
    known: dict[object, InputFile] = {}
    if len(of_config) == len(friends):
        known = dict(zip(map(_place, of_config), friends, strict=True))
    if len(files) == len(friends):
        for file, friend in zip(files, friends, strict=True):
            if known.get(_place(file), friend) != friend:
                raise ConfigError(
                    f"{where}: {file} would pair up with {friend}, but in input.files it has the place of "
                    f"{known[_place(file)]}. Name the files in the order of their friends, or set input.files."
                )
        return friends
    if all(_place(file) in known for file in files):
        return [known[_place(file)] for file in files]
    raise ConfigError(
        f"{where}: the number of friend files is {len(friends)}, and that of input files is {len(files)}. "
        "They pair up in order, so each input file needs one."
    )


def _place(file: InputFile) -> tuple[str, str | None]:
    if is_url(file.location):
        return file.location, file.tree
    return os.path.realpath(file.location), file.tree
