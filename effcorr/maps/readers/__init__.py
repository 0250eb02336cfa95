"""Reads a map from any of the supported kinds of file. The larger readers are imported when they are needed."""

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from effcorr.errors import BadFileError, ConfigError
from effcorr.files.names import is_url, split_object, without_secrets
from effcorr.files.remote.link import Network
from effcorr.files.root import RootFile
from effcorr.files.text import read_text
from effcorr.files.yaml import Document, read_yaml
from effcorr.maps.map import Map
from effcorr.maps.readers.root_objects import RootObjects
from effcorr.maps.readers.yaml_map import read_yaml_map, yaml_map_names
from effcorr.maps.templates import Labels, filled, keys_in, matches, matching_files

_ENDINGS = r"(?:root|ya?ml|json|csv|tsv|txt|dat|tab)(?:\.gz)?"
_YAML_ENDINGS = (".yaml", ".yml")
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".tab")
#: there may be a file for each of thousands of runs, and a process can open only so many
_MOST_OPEN_FILES = 32


def _ending(location: str) -> str:
    return Path(location.lower().removesuffix(".gz")).suffix


class MapReader(contextlib.ExitStack):
    """Opens each file once, however many maps and variations refer to it."""

    def __init__(self, folder: Path, network: Network | None = None) -> None:
        super().__init__()
        self._network = network or Network()
        self._folder = folder
        self._maps: dict[tuple[str, str], Map] = {}
        self._root_files: dict[str, RootObjects] = {}
        self._documents: dict[str, Document] = {}
        self._texts: dict[str, str] = {}
        self._full_paths: dict[str, tuple[str, str]] = {}
        self.paths: set[Path] = set()
        self.callback(self._close_root_files)

    def read(
        self, reference: str, fixed: Mapping[str, Any], axis_count: int | None, estimate: str | None = None
    ) -> Map:
        """`reference` is a path or URL, with or without `:name`. The other arguments come from the factor's keys."""
        key = (reference, repr((fixed, axis_count, estimate)))
        if key not in self._maps:
            try:
                self._maps[key] = self._read(reference, fixed, axis_count, estimate)
            except BadFileError as error:
                raise ConfigError(str(error)) from error
        return self._maps[key]

    def _text(self, location: str) -> str:
        if location not in self._texts:
            self._texts[location] = read_text(location, self._network)
        return self._texts[location]

    def find(self, template: str, keys: list[str]) -> list[Labels]:
        """For each map that exists, the whole numbers that stand in place of the keys in its reference."""
        location, name = split_object(template, _ENDINGS)
        files: list[Labels] = [{}]
        if keys_in(location, keys):
            if is_url(location):
                raise ConfigError(
                    f'the files of {location} cannot be listed. Copy them here, or give "pick" its "bins".'
                )
            files = matching_files(location, keys, self._folder)
        found = []
        for labels in files:
            inner = filled(name or "", labels)
            if not keys_in(inner, keys):
                found.append(labels)
                continue
            try:
                found += [labels | own for own in self._find_inside(filled(location, labels), inner, keys)]
            except BadFileError as error:
                raise ConfigError(str(error)) from error
        return found

    def _find_inside(self, location: str, template: str, keys: list[str]) -> list[Labels]:
        location, ending = self._located(location)
        names: Iterable[str]
        if ending == ".root":
            template = template.strip("/")
            names = self._root_objects(location).paths_like(template, keys)
        elif ending in _YAML_ENDINGS:
            names = map(str, yaml_map_names(self._document(location)))
        elif ending == ".json":
            from effcorr.maps.readers.correctionlib import corrections_in

            names = corrections_in(without_secrets(location), self._text(location))
        else:
            raise ConfigError('a pick without "bins" cannot choose among the columns of a table. Make it an axis.')
        return matches(template, keys, names)

    def _document(self, location: str) -> Document:
        if location not in self._documents:
            self._documents[location] = read_yaml(location, self._network)
        return self._documents[location]

    def _root_objects(self, location: str) -> RootObjects:
        if location not in self._root_files:
            if len(self._root_files) == _MOST_OPEN_FILES:
                self._root_files.pop(next(iter(self._root_files))).file.close()
            self._root_files[location] = RootObjects(RootFile(location, self._network))
        return self._root_files[location]

    def _close_root_files(self) -> None:
        while self._root_files:
            self._root_files.popitem()[1].file.close()

    def _located(self, location: str) -> tuple[str, str]:
        """The full path or the URL, and the ending that says what kind of file it is."""
        if is_url(location):
            ending = _ending(location.partition("?")[0])
            if ending not in (*_YAML_ENDINGS, *_TABLE_ENDINGS, ".json"):
                ending = ".root"
            return location, ending
        if location not in self._full_paths:
            path = self._folder / Path(location).expanduser()
            self.paths.add(path)
            self._full_paths[location] = str(path), _ending(location)
        return self._full_paths[location]

    def _read(self, reference: str, fixed: Mapping[str, Any], axis_count: int | None, estimate: str | None) -> Map:
        location, name = split_object(reference, _ENDINGS)
        location, ending = self._located(location)
        if fixed and ending != ".json":
            raise ConfigError('"fixed" is for the inputs of a correctionlib map.')
        if ending == ".root":
            from effcorr.maps.readers.root_map import read_root_map

            return read_root_map(self._root_objects(location), name, estimate)
        if estimate:
            raise ConfigError('"estimate" is for a TEfficiency in a ROOT file.')
        if ending in _YAML_ENDINGS:
            return read_yaml_map(self._document(location), name)
        if ending == ".json":
            from effcorr.maps.readers.correctionlib import read_correction

            return read_correction(without_secrets(location), self._text(location), name, fixed)
        if ending in _TABLE_ENDINGS:
            from effcorr.maps.readers.text_table import read_table_map

            return read_table_map(without_secrets(location), self._text(location), name, axis_count)
        raise ConfigError(
            f'"{reference}" is no map: expected a .yaml, .root, .csv, .txt or .json file. '
            "Write an expression as {value: ...}, and a number with a decimal point and no percent sign."
        )
