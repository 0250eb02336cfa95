"""Loads a config, which can then say where each of its keys was written."""

from __future__ import annotations

import copy
import difflib
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from effcorr.config.loading.includes import (
    INCLUDE,
    KeySource,
    MergedDocuments,
    included_documents,
    is_include,
    without_include,
)
from effcorr.config.loading.overrides import apply_override
from effcorr.config.schema.analysis_keys import ALTERNATIVE_KEYS
from effcorr.config.schema.section import as_list, defined_name, holds_cuts, validate
from effcorr.config.schema.settings import Settings
from effcorr.errors import ConfigError
from effcorr.files import values_without_secrets
from effcorr.files.text.yaml import Document, KeyPath, format_path, leaves, read_yaml

# Steps that a short form leaves out: the index in a list of one, and the "weights" of an observable.
_IMPLIED_STEPS = (0, "weights")
#: `effcorr init` leaves a value that starts like this wherever the user has to choose.
FILL_IN = "<fill in "


@dataclass
class Config(Document):
    """A config with its includes and overrides applied.

    `data` holds the values as they were written, and `settings` the validated ones. Paths are relative to `folder`.
    """

    folder: Path = Path()
    #: the overridden keys, and where each override came from
    origins: dict[KeyPath, str] = field(default_factory=dict)
    #: the keys that an override created
    created: frozenset[KeyPath] = frozenset()
    #: the files and presets that it includes
    included: tuple[Document, ...] = ()
    #: the file in which each key was written, if there are includes
    sources: dict[KeyPath, KeySource] = field(default_factory=dict)

    @cached_property
    def settings(self) -> Settings:
        """The validated values. Raises ConfigError for the first that is wrong."""
        return validate(Settings, self.data, self)

    def locate(self, *path: str | int) -> str:
        """Return where a key was set, for a message: its file and line, or the override."""
        written = self._as_written(path)
        origins = [origin for key, origin in self.origins.items() if written[: len(key)] == key]
        if not origins:
            return self._locate_in_files(written)
        origin = origins[-1]
        if format_path(written) in origin:
            return origin
        return f"{origin}, {format_path(written)}"

    def _locate_in_files(self, path: KeyPath) -> str:
        for length in range(len(path), 0, -1):
            source = self.sources.get(path[:length])
            if source:
                return source.document.locate(*source.path, *path[length:])
        return super().locate(*path)

    def _as_written(self, path: KeyPath) -> KeyPath:
        """Return a key path as the config spells it, without the steps that a short form leaves out."""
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
        """Return a copy with these values, given by key path. Messages name `origin` as their source, or else --set."""
        data = copy.deepcopy(self.data)
        origins = dict(self.origins)
        created = set(self.created)
        for key, value in overrides.items():
            source = origin or f"--set {key}"
            path, is_new = apply_override(data, key, value, source)
            origins[path] = source
            if value is not None and len(path) == 2 and path[0] == "centrality" and path[1] in ALTERNATIVE_KEYS:
                data["centrality"].pop(ALTERNATIVE_KEYS[path[1]], None)
            if is_new and value is not None:
                created.add(path)
        return replace(self, data=data, origins=origins, created=frozenset(created))

    def output_paths(self) -> list[Path]:
        """Return the paths of the `output` key, without "-" for stdout."""
        return [self.folder / os.path.expanduser(name) for name in self.settings.output if name != "-"]

    def resolved(self) -> dict[str, Any]:
        """Return the config as JSON values, with the defaults written out and the secrets of URLs removed.

        Apart from those secrets, loading it gives the same analysis.
        """
        data = {key.strip().lower(): value for key, value in self.data.items() if value is not None}
        for key, value in self.settings.model_dump(exclude_none=True).items():
            if key not in data or key in ("centrality", "efficiency_policy", "input"):
                data[key] = value
        return values_without_secrets(_json_values(data))


def _key_as_written(node: dict[Any, Any], step: str | int) -> str | int:
    """Return the key of `node` that is `step` in any letter case, or `step` itself if there is none."""
    if step in node:
        return step
    return next((key for key in node if key.lower() == step), step)


def _json_values(value: Any) -> Any:
    """Return the value with NaN and infinities as text, since JSON has no such numbers."""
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
        config = Config(as_yaml_values(source), "config")
    else:
        document = read_yaml(Path(source))
        if not isinstance(document.data, dict):
            raise ConfigError(f"{source} is not a config: it needs the keys input, species and observables.")
        config = Config(document.data, document.name, document.lines, Path(source).parent, blanks=document.blanks)
    changes = as_yaml_values(overrides or {})
    config = _with_includes(config, {key: value for key, value in changes.items() if is_include(key)})
    config = config.overridden({key: value for key, value in changes.items() if not is_include(key)})
    if unfilled := [(path, value) for path, value in leaves(config.data) if str(value).startswith(FILL_IN)]:
        lines = [f"  {config.locate(*path)}: {text.strip('<>')}." for path, text in unfilled]
        raise ConfigError("\n".join(["the config is not finished. Its first comments list the candidates.", *lines]))
    _ = config.settings  # validate now
    return config


def _with_includes(config: Config, overrides: Mapping[str, Any]) -> Config:
    """Return the config merged with all that it includes. `overrides` holds those of the key `include` itself."""
    outermost = Document(without_include(config.data), config.name, config.lines, blanks=config.blanks)
    if overrides:
        written = [value for key, value in config.data.items() if key not in outermost.data and value is not None]
        names = [name for value in written for name in as_list(value)]
        including = replace(config, data={INCLUDE: names}).overridden(overrides)
    else:
        including = config
    included = included_documents(including, config.folder)
    if not included:
        return replace(config, data=outermost.data)
    merged = MergedDocuments([*included, outermost])
    return replace(config, data=merged.data, included=tuple(included), sources=merged.sources)


def as_yaml_values(value: Any) -> Any:
    """Return Python objects, such as paths and arrays, as the values that YAML would give."""
    if isinstance(value, Mapping):
        return {str(key): as_yaml_values(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_yaml_values(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    return value


_MIN_SIMILARITY = 0.75


def near_miss_warnings(config: Config) -> list[str]:
    """Return a warning for each definition or named cut that looks like a misspelling of an included one.

    Such a key was probably meant to replace the included one, but leaves it in force. Only the outermost file is
    checked.
    """
    warnings = []
    for path, source in config.sources.items():
        if source.document.name != config.name or not _is_in_force(config, path):
            continue
        name = str(path[-1])
        meant = None
        if len(path) == 2 and str(path[0]).strip().lower() == "define":
            meant = _meant_definition(config, path)
        elif holds_cuts(path[:-1]):
            spellings = {_without_separators(other): other for other in reversed(_included_beside(config, path))}
            meant = spellings.get(_without_separators(name))
        if meant:
            warnings.append(
                f'{config.locate(*path)}: "{name}" does not replace the included "{meant}", which stays in force. '
                "Is it misspelt?"
            )
    return warnings


def _meant_definition(config: Config, path: KeyPath) -> str | None:
    """Return the included definition whose name is close to this one, or None. A name that is used is not misspelt."""
    name = defined_name(str(path[-1]))
    if name in _included_definitions(config):
        return None
    mentions = sum(len(re.findall(rf"\b{re.escape(name)}\b", text)) for text in _texts(config.data))
    if mentions > 1:
        return None
    by_lower = {defined_name(other).lower(): other for other in _included_beside(config, path)}
    close = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=_MIN_SIMILARITY)
    return by_lower[close[0]] if close else None


def _included_definitions(config: Config) -> set[str]:
    return {
        defined_name(name)
        for document in config.included
        for key, section in document.data.items()
        if key.strip().lower() == "define" and isinstance(section, dict)
        for name in section
    }


def _included_beside(config: Config, path: KeyPath) -> list[str]:
    """Return the keys of the same mapping as `path` that come from an included file."""
    return [
        str(other[-1])
        for other, source in config.sources.items()
        if other[:-1] == path[:-1] and source.document.name != config.name and _is_in_force(config, other)
    ]


def _is_in_force(config: Config, path: KeyPath) -> bool:
    """Return whether the key still has a value. An override may have removed what a file wrote."""
    node = config.data
    for step in path:
        if not isinstance(node, dict) or node.get(step) is None:
            return False
        node = node[step]
    return True


def _texts(value: Any) -> list[str]:
    """Return all the strings in a value, including the keys of its mappings."""
    if isinstance(value, dict):
        return _texts([*value, *value.values()])
    if isinstance(value, list):
        return [text for item in value for text in _texts(item)]
    return [value] if isinstance(value, str) else []


def _without_separators(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()
