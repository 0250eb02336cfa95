"""Reads a map from any of the supported kinds of file."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from effcorr.efficiency.grid import Map
from effcorr.efficiency.readers.correctionlib import read_correction
from effcorr.efficiency.readers.root import read_root_map
from effcorr.efficiency.readers.table import read_table_map
from effcorr.efficiency.readers.yaml import read_yaml_map
from effcorr.errors import BadFileError, ConfigError
from effcorr.files.names import is_url, split_object
from effcorr.files.remote import Network
from effcorr.files.root import RootFile
from effcorr.files.yaml import Document, read_yaml

_ENDINGS = r"(?:root|ya?ml|json|csv|tsv|txt|dat|tab)(?:\.gz)?"


class MapReader(contextlib.ExitStack):
    """Opens each file once, however many maps and variations refer to it."""

    def __init__(self, folder: Path, network: Network | None = None) -> None:
        super().__init__()
        self._network = network or Network()
        self._folder = folder
        self._maps: dict[tuple[str, str], Map] = {}
        self._root_files: dict[str, RootFile] = {}
        self._documents: dict[Path, Document] = {}
        self.paths: set[Path] = set()

    def read(self, reference: str, fixed: Mapping[str, Any], axis_count: int | None) -> Map:
        """`reference` is `path` or `path:name`."""
        key = (reference, repr((fixed, axis_count)))
        if key not in self._maps:
            try:
                self._maps[key] = self._read(reference, fixed, axis_count)
            except BadFileError as error:
                raise ConfigError(str(error)) from error
        return self._maps[key]

    def _read(self, reference: str, fixed: Mapping[str, Any], axis_count: int | None) -> Map:
        location, name = split_object(reference, _ENDINGS)
        path = self._folder / Path(location).expanduser()
        ending = Path(location.lower().removesuffix(".gz")).suffix
        self.paths.add(path)
        if fixed and ending != ".json":
            raise ConfigError('"fixed" is for the inputs of a correctionlib map.')
        if is_url(location) or ending == ".root":
            location = location if is_url(location) else str(path)
            if location not in self._root_files:
                self._root_files[location] = self.enter_context(RootFile(location, self._network))
            return read_root_map(self._root_files[location], name)
        if ending in (".yaml", ".yml"):
            if path not in self._documents:
                self._documents[path] = read_yaml(path)
            return read_yaml_map(self._documents[path], name)
        if ending == ".json":
            return read_correction(path, name, fixed)
        if ending in (".csv", ".tsv", ".txt", ".dat", ".tab"):
            return read_table_map(path, name, axis_count)
        raise ConfigError(
            f'"{reference}" is no map: expected a .yaml, .root, .csv, .txt or .json file. '
            "Write an expression as {value: ...}, and a number with a decimal point and no percent sign."
        )
