"""A validated config that can still say where each of its keys was written."""

from __future__ import annotations

import copy
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from effcorr.config.centrality import RIVAL_KEYS
from effcorr.config.includes import INCLUDE, included_documents, is_include, without_include
from effcorr.config.layers import Layers, Writing
from effcorr.config.overrides import apply_override
from effcorr.config.schema import Settings
from effcorr.config.section import as_list, validate
from effcorr.errors import ConfigError
from effcorr.files.names import values_without_secrets
from effcorr.files.yaml import Document, KeyPath, format_path, read_yaml

# Steps that a short form leaves out: the place in a list of one, and the "weights" of an observable.
_IMPLIED_STEPS = (0, "weights")


@dataclass
class Config(Document):
    """`data` is the config as written, with includes and overrides applied. Its paths are relative to `folder`."""

    folder: Path = Path()
    #: the overridden keys, and where each override came from
    origins: dict[KeyPath, str] = field(default_factory=dict)
    #: the keys that an override created
    created: frozenset[KeyPath] = frozenset()
    #: the files and presets that it includes
    included: tuple[Document, ...] = ()
    #: with includes, the file in which each key was written
    writings: dict[KeyPath, Writing] = field(default_factory=dict)

    @cached_property
    def settings(self) -> Settings:
        """The validated values. Raises ConfigError for the first that is wrong."""
        return validate(Settings, self.data, self)

    def locate(self, *path: str | int) -> str:
        """For messages: the file and line of a key, or the override that set it."""
        written = self._as_written(path)
        origin = next((text for key, text in reversed(self.origins.items()) if written[: len(key)] == key), None)
        if origin is None:
            return self._locate_in_files(written)
        if format_path(written) in origin:
            return origin
        return f"{origin}, {format_path(written)}"

    def _locate_in_files(self, path: KeyPath) -> str:
        for length in range(len(path), 0, -1):
            writing = self.writings.get(path[:length])
            if writing:
                return writing.document.locate(*writing.path, *path[length:])
        return super().locate(*path)

    def _as_written(self, path: KeyPath) -> KeyPath:
        """The path without the steps that only the spelled-out form of a value has."""
        node = self.data
        written = []
        for step in path:
            if isinstance(node, dict):
                key = _key_as_written(node, step)
                if key in node:
                    written.append(key)
                    node = node[key]
                elif key not in _IMPLIED_STEPS:
                    written.append(key)  # a missing key, which the message has to name
            elif isinstance(node, list) and isinstance(step, int) and 0 <= step < len(node):
                written.append(step)
                node = node[step]
        return tuple(written)

    def overridden(self, overrides: Mapping[str, Any], origin: str | None = None) -> Config:
        """A copy with these values, by key path. Messages name `origin` as their source, or else --set."""
        data = copy.deepcopy(self.data)
        origins = dict(self.origins)
        created = set(self.created)
        for key, value in overrides.items():
            source = origin or f"--set {key}"
            path, is_new = apply_override(data, key, value, source)
            origins[path] = source
            if value is not None and len(path) == 2 and path[0] == "centrality" and path[1] in RIVAL_KEYS:
                data["centrality"].pop(RIVAL_KEYS[path[1]], None)
            if is_new and value is not None:
                created.add(path)
        return replace(self, data=data, origins=origins, created=frozenset(created))

    def output_paths(self) -> list[Path]:
        """The files of the `output` key, without stdout."""
        return [self.folder / os.path.expanduser(name) for name in self.settings.output if name != "-"]

    def resolved(self) -> dict[str, Any]:
        """The config as JSON values, with the defaults written out and without the secrets of URLs.

        But for those, loading it gives the same analysis.
        """
        data = {key.strip().lower(): value for key, value in self.data.items() if value is not None}
        for key, value in self.settings.model_dump(exclude_none=True).items():
            if key not in data or key in ("centrality", "efficiency_policy", "input"):
                data[key] = value
        return values_without_secrets(_json_values(data))


def _key_as_written(node: dict[Any, Any], step: str | int) -> str | int:
    """Keys may be written in any case."""
    if step in node:
        return step
    return next((key for key in node if key.lower() == step), step)


def _json_values(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _json_values(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_json_values(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value


def load_config(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Config:
    """Load a YAML file, or take a mapping whose paths are relative to the working folder."""
    if isinstance(source, Mapping):
        config = Config(_plain(source), "config")
    else:
        document = read_yaml(Path(source))
        if not isinstance(document.data, dict):
            raise ConfigError(f"{source} is no config: it needs the keys input, species and observables.")
        config = Config(document.data, document.name, document.lines, Path(source).parent, blanks=document.blanks)
    changes = _plain(overrides or {})
    config = _with_includes(config, {key: value for key, value in changes.items() if is_include(key)})
    config = config.overridden({key: value for key, value in changes.items() if not is_include(key)})
    _ = config.settings
    return config


def _with_includes(config: Config, overrides: Mapping[str, Any]) -> Config:
    """`overrides` are those of the key `include` itself."""
    own = Document(without_include(config.data), config.name, config.lines, blanks=config.blanks)
    if overrides:
        written = [value for key, value in config.data.items() if key not in own.data and value is not None]
        names = [name for value in written for name in as_list(value)]
        including = replace(config, data={INCLUDE: names}).overridden(overrides)
    else:
        including = config
    included = included_documents(including, config.folder)
    if not included:
        return replace(config, data=own.data)
    layers = Layers([*included, own])
    return replace(config, data=layers.data, included=tuple(included), writings=layers.writings)


def _plain(value: Any) -> Any:
    """Python objects as the values that YAML would give."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    return value
