"""Reads a map from any of the supported kinds of file."""

import contextlib
import functools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from effcorr.errors import ConfigError, DataError
from effcorr.files import is_url, split_object, without_secrets
from effcorr.files.remote.link import Network
from effcorr.files.root import RootFile
from effcorr.files.text import read_text
from effcorr.files.text.yaml import read_yaml
from effcorr.maps import Map
from effcorr.maps.names import Labels, filled, keys_in, matches, matching_files
from effcorr.maps.readers.correctionlib import corrections_in, read_correction
from effcorr.maps.readers.root_map import RootObjects, read_root_map
from effcorr.maps.readers.text_table import read_table_map
from effcorr.maps.readers.yaml_map import read_yaml_map, yaml_map_names

YAML_ENDINGS = (".yaml", ".yml")
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".tab")
TEXT_ENDINGS = (*YAML_ENDINGS, *_TABLE_ENDINGS, ".json")
_ENDING_PATTERN = r"(?:root|ya?ml|json|csv|tsv|txt|dat|tab)(?:\.gz)?"
#: There may be a file for each of thousands of runs, and a process can open only so many.
_MAX_OPEN_FILES = 32


def file_ending(location: str) -> str:
    """Return the ending that tells the kind of a file, such as ".json" for "SF.json.gz"."""
    return Path(location.lower().removesuffix(".gz")).suffix


class MapReader(contextlib.ExitStack):
    """Reads maps, and opens each file once, however many maps and variations refer to it.

    A map's reference is a path from `folder` or a URL, with or without `:name` for one of the maps in the file.
    """

    def __init__(self, folder: Path, network: Network | None = None) -> None:
        super().__init__()
        self._network = network
        self._folder = folder
        self._maps: dict[tuple[str, str], Map] = {}
        self._root_files: dict[str, RootObjects] = {}
        self._document = functools.cache(functools.partial(read_yaml, network=network))
        self._text = functools.cache(functools.partial(read_text, network=network))
        #: The local files that were read.
        self.paths: set[Path] = set()
        self.callback(self._close_root_files)

    def read(
        self, reference: str, fixed: Mapping[str, Any], axis_count: int | None, estimate: str | None = None
    ) -> Map:
        """Return the map with this reference. `fixed`, `estimate` and the number of `axes` are from the config."""
        key = (reference, repr((fixed, axis_count, estimate)))
        if key not in self._maps:
            try:
                self._maps[key] = self._read(reference, fixed, axis_count, estimate)
            except DataError as error:
                raise ConfigError(str(error)) from error
        return self._maps[key]

    def find(self, template: str, keys: list[str]) -> list[Labels]:
        """Return, for each map that fits a reference such as "eff.root:run_{run}", the numbers that fill the keys."""
        location, name = split_object(template, _ENDING_PATTERN)
        files: list[Labels] = [{}]
        if keys_in(location, keys):
            if is_url(location):
                raise ConfigError(
                    f'the files of {location} cannot be listed. Copy them here, or give "pick" its "bins".'
                )
            files = matching_files(location, keys, self._folder)
        found = []
        for file_labels in files:
            name_template = filled(name or "", file_labels)
            if not keys_in(name_template, keys):
                found.append(file_labels)
                continue
            try:
                in_file = self._find_in_file(filled(location, file_labels), name_template, keys)
            except DataError as error:
                raise ConfigError(str(error)) from error
            found += [file_labels | name_labels for name_labels in in_file]
        return found

    def _read(self, reference: str, fixed: Mapping[str, Any], axis_count: int | None, estimate: str | None) -> Map:
        location, name = split_object(reference, _ENDING_PATTERN)
        location, ending = self._resolve(location)
        if fixed and ending != ".json":
            raise ConfigError('"fixed" is for the inputs of a correctionlib map.')
        if ending == ".root":
            return read_root_map(self._root_objects(location), name, estimate)
        if estimate:
            raise ConfigError('"estimate" is for a TEfficiency in a ROOT file.')
        if ending in YAML_ENDINGS:
            return read_yaml_map(self._document(location), name)
        if ending == ".json":
            return read_correction(without_secrets(location), self._text(location), name, fixed)
        if ending in _TABLE_ENDINGS:
            return read_table_map(without_secrets(location), self._text(location), name, axis_count)
        raise ConfigError(
            f'"{reference}" is not a map: expected a .yaml, .root, .csv, .txt or .json file. '
            "Write an expression as {value: ...}, and a number with a decimal point and no percent sign."
        )

    def _find_in_file(self, location: str, template: str, keys: list[str]) -> list[Labels]:
        location, ending = self._resolve(location)
        names: Iterable[str]
        if ending == ".root":
            template = template.strip("/")
            names = self._root_objects(location).paths_like(template, keys)
        elif ending in YAML_ENDINGS:
            names = map(str, yaml_map_names(self._document(location)))
        elif ending == ".json":
            names = corrections_in(without_secrets(location), self._text(location))
        else:
            raise ConfigError('a pick without "bins" cannot choose among the columns of a table. Make it an axis.')
        return matches(template, keys, names)

    def _resolve(self, location: str) -> tuple[str, str]:
        """Return the full path or the URL, and its ending. A URL without a known ending is taken for a ROOT file."""
        if is_url(location):
            ending = file_ending(location.partition("?")[0])
            return location, ending if ending in TEXT_ENDINGS else ".root"
        path = self._folder / Path(location).expanduser()
        self.paths.add(path)
        return str(path), file_ending(location)

    def _root_objects(self, location: str) -> RootObjects:
        if location not in self._root_files:
            if len(self._root_files) == _MAX_OPEN_FILES:
                oldest = next(iter(self._root_files))
                self._root_files.pop(oldest).file.close()
            self._root_files[location] = RootObjects(RootFile(location, self._network))
        return self._root_files[location]

    def _close_root_files(self) -> None:
        for objects in self._root_files.values():
            objects.file.close()
        self._root_files.clear()
