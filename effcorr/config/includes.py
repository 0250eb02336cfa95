"""Finds and reads the presets and files that a config includes."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from effcorr.config.relocation import relocated
from effcorr.config.section import as_list
from effcorr.errors import ConfigError, suggest
from effcorr.files.names import is_url
from effcorr.files.yaml import Document, read_yaml

INCLUDE = "include"
PRESETS = Path(__file__).parent / "presets"
MAX_INCLUDE_DEPTH = 20


def preset_names() -> list[str]:
    """Those that are shipped."""
    return sorted(path.stem for path in PRESETS.glob("*.yaml"))


def is_include(key: str) -> bool:
    """Whether a key, or the key path of an override, is that of `include`."""
    return re.split(r"[.\[]", key)[0].strip().lower() == INCLUDE


def without_include(data: dict[str, Any]) -> dict[str, Any]:
    """The other keys of a config."""
    return {key: value for key, value in data.items() if key.strip().lower() != INCLUDE}


def included_documents(config: Document, folder: Path) -> list[Document]:
    """All that `config` includes, each after what it includes itself, with their paths relative to `folder`.

    A file that is reached twice counts the first time, so that it does not undo what was changed in between.
    """
    found: dict[str, Document] = {}

    def visit(document: Document, step: Path, chain: dict[str, str]) -> None:
        for name, location in _entries(document):
            relative = _path_of(name, step, location)
            path = folder / relative
            identity = os.path.realpath(path)
            if identity in chain:
                circle = " -> ".join([*chain.values(), str(path)])
                raise ConfigError(f"{location}: the includes go in a circle: {circle}.")
            if len(chain) > MAX_INCLUDE_DEPTH:
                raise ConfigError(f"{location}: includes are nested beyond the limit of {MAX_INCLUDE_DEPTH} levels.")
            if identity in found:
                continue
            included = _read(path, location)
            visit(included, relative.parent, chain | {identity: str(path)})
            data = relocated(without_include(included.data), relative.parent, folder)
            found[identity] = replace(included, data=data)

    visit(config, Path(), {os.path.realpath(config.name): config.name})
    return list(found.values())


def _entries(document: Document) -> list[tuple[str, str]]:
    """Each name under `include`, and where it stands."""
    keys = [key for key in document.data if key.strip().lower() == INCLUDE]
    if len(keys) > 1:
        raise ConfigError(f'{document.locate(keys[1])}: duplicate key "{INCLUDE}".')
    if not keys or document.data[keys[0]] is None:
        return []
    entries = []
    for place, name in enumerate(as_list(document.data[keys[0]])):
        location = document.locate(keys[0])
        if isinstance(document.data[keys[0]], list):
            location = document.locate(keys[0], place)
        if not isinstance(name, str) or not name.strip() or "\0" in name:
            raise ConfigError(f"{location}: expected the name of a preset or a file, not {name!r:.80}.")
        entries.append((name, location))
    return entries


def _path_of(name: str, step: Path, location: str) -> Path:
    """A name without a dot or a slash is a preset's, whatever files there are."""
    if is_url(name):
        raise ConfigError(f"{location}: a URL cannot be included. Download the file.")
    if re.search(r"[./\\]", name):
        return step / os.path.expanduser(name)
    if name not in preset_names():
        hint = suggest(name, preset_names())
        raise ConfigError(f'{location}: there is no preset "{name}".{hint} For a file of that name, write ./{name}.')
    return PRESETS / f"{name}.yaml"


def _read(path: Path, location: str) -> Document:
    try:
        document = read_yaml(path)
    except ConfigError as error:
        raise ConfigError(f"{location}: {error}") from None
    if not isinstance(document.data, dict):
        raise ConfigError(f"{location}: {path} holds no config keys.")
    return document
