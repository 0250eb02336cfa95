"""Finds keys that were most likely meant to replace an included one, but are spelt otherwise and leave it in force."""

import difflib
import re
from typing import Any

from effcorr.config.cuts import holds_cuts
from effcorr.config.definitions import defined_name
from effcorr.config.load import Config
from effcorr.files.yaml import KeyPath

_LEAST_LIKENESS = 0.75


def near_miss_warnings(config: Config) -> list[str]:
    """A sentence for each such definition or named cut of the outermost file."""
    warnings = []
    for path, writing in config.writings.items():
        if writing.document.name != config.name or not _is_in_force(config, path):
            continue
        name = str(path[-1])
        meant = None
        if len(path) == 2 and str(path[0]).strip().lower() == "define":
            meant = _meant_definition(config, path)
        elif holds_cuts(path[:-1]):
            meant = next((other for other in _included_beside(config, path) if _bare(other) == _bare(name)), None)
        if meant:
            warnings.append(
                f'{config.locate(*path)}: "{name}" does not replace the included "{meant}", which stays in force. '
                "Is it misspelt?"
            )
    return warnings


def _meant_definition(config: Config, path: KeyPath) -> str | None:
    """A definition that is named elsewhere has a use of its own."""
    name = defined_name(str(path[-1]))
    if name in _included_definitions(config):
        return None
    if sum(len(re.findall(rf"\b{re.escape(name)}\b", text)) for text in _texts(config.data)) > 1:
        return None
    by_lower = {defined_name(other).lower(): other for other in _included_beside(config, path)}
    close = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=_LEAST_LIKENESS)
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
    """The keys of the same mapping that come from an included file."""
    return [
        str(other[-1])
        for other, writing in config.writings.items()
        if other[:-1] == path[:-1] and writing.document.name != config.name and _is_in_force(config, other)
    ]


def _is_in_force(config: Config, path: KeyPath) -> bool:
    """An override may have removed what a file wrote."""
    node = config.data
    for step in path:
        if not isinstance(node, dict) or node.get(step) is None:
            return False
        node = node[step]
    return True


def _texts(value: Any) -> list[str]:
    if isinstance(value, dict):
        return _texts([*value, *value.values()])
    if isinstance(value, list):
        return [text for item in value for text in _texts(item)]
    return [value] if isinstance(value, str) else []


def _bare(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()
