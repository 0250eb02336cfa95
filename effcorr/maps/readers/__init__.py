"""Reads a map from any of the supported kinds of file."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from effcorr.errors import BadFileError, ConfigError
from effcorr.files.names import is_url, split_object, without_secrets
from effcorr.files.remote import Network
from effcorr.files.root import RootFile
from effcorr.files.text import read_text
from effcorr.files.yaml import Document, read_yaml
from effcorr.maps.lookup import Map
from effcorr.maps.readers.correctionlib import read_correction
from effcorr.maps.readers.root_map import read_root_map
from effcorr.maps.readers.text_table import read_table_map
from effcorr.maps.readers.yaml_map import read_yaml_map

_ENDINGS = r"(?:root|ya?ml|json|csv|tsv|txt|dat|tab)(?:\.gz)?"
_YAML_ENDINGS = (".yaml", ".yml")
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".tab")


def _ending(location: str) -> str:
    return Path(location.lower().removesuffix(".gz")).suffix


class MapReader(contextlib.ExitStack):
    """Opens each file once, however many maps and variations refer to it."""

    def __init__(self, folder: Path, network: Network | None = None) -> None:
        super().__init__()
        self._network = network or Network()
        self._folder = folder
        self._maps: dict[tuple[str, str], Map] = {}
        self._root_files: dict[str, RootFile] = {}
        self._documents: dict[str, Document] = {}
        self._texts: dict[str, str] = {}
        self.paths: set[Path] = set()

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

    def _read(self, reference: str, fixed: Mapping[str, Any], axis_count: int | None, estimate: str | None) -> Map:
        location, name = split_object(reference, _ENDINGS)
        if is_url(location):
            ending = _ending(location.partition("?")[0])
            if ending not in (*_YAML_ENDINGS, *_TABLE_ENDINGS, ".json"):
                ending = ".root"
        else:
            ending = _ending(location)
            path = self._folder / Path(location).expanduser()
            self.paths.add(path)
            location = str(path)
        if fixed and ending != ".json":
            raise ConfigError('"fixed" is for the inputs of a correctionlib map.')
        if ending == ".root":
            if location not in self._root_files:
                self._root_files[location] = self.enter_context(RootFile(location, self._network))
            return read_root_map(self._root_files[location], name, estimate)
        if estimate:
            raise ConfigError('"estimate" is for a TEfficiency in a ROOT file.')
        if ending in _YAML_ENDINGS:
            if location not in self._documents:
                self._documents[location] = read_yaml(location, self._network)
            return read_yaml_map(self._documents[location], name)
        if ending == ".json":
            return read_correction(without_secrets(location), self._text(location), name, fixed)
        if ending in _TABLE_ENDINGS:
            return read_table_map(without_secrets(location), self._text(location), name, axis_count)
        raise ConfigError(
            f'"{reference}" is no map: expected a .yaml, .root, .csv, .txt or .json file. '
            "Write an expression as {value: ...}, and a number with a decimal point and no percent sign."
        )
