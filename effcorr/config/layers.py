"""Lays a config over those that it includes, and keeps track of where each key was written."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from effcorr.config.centrality import RIVAL_KEYS
from effcorr.config.cuts import holds_cuts
from effcorr.config.definitions import same_definition
from effcorr.errors import ConfigError, suggest
from effcorr.files.yaml import Document, KeyPath

#: the sections whose keys are names that the user chose
_SECTIONS_OF_NAMES = ("define", "species", "observables", "mixed", "derived", "systematics", "systematic_rule", "scan")


@dataclass(frozen=True)
class Writing:
    """Where a key was written, and its path as it is spelt there."""

    document: Document
    path: KeyPath


class Layers:
    """The merged values of several documents, of which later ones win."""

    def __init__(self, documents: Iterable[Document]) -> None:
        self.data: dict[str, Any] = {}
        #: by path in `data`. What lies inside a value that is replaced whole has no entry of its own.
        self.writings: dict[KeyPath, Writing] = {}
        for document in documents:
            self._lay(self.data, (), document.data, Writing(document, ()))

    def _lay(self, below: dict[str, Any], path: KeyPath, above: dict[str, Any], source: Writing) -> None:
        earlier = list(below)  # two spellings of a key within one file are left for the schema to refuse
        for written, value in above.items():
            writing = Writing(source.document, (*source.path, written))
            key = _same_key(written, earlier, path)
            if key is not None:
                earlier.remove(key)
            if value is None:
                self._lay_null(below, path, key, writing)
                continue
            if key is None:
                key = written
            elif _lowered(path) == ("define",):  # the arguments are part of the key
                below[written] = below.pop(key)
                key = written
            self._lay_value(below, (*path, key), value, writing)
            if _lowered(path) == ("centrality",):
                rival = _same_key(RIVAL_KEYS.get(key.strip().lower(), ""), earlier, path)
                if rival is not None:
                    below[rival] = None

    def _lay_value(self, below: dict[str, Any], path: KeyPath, value: Any, writing: Writing) -> None:
        key = str(path[-1])
        merges = isinstance(value, dict) and merges_by_key(path)
        if merges and _lowered(path) == ("systematic_rule",) and isinstance(below.get(key), str):
            below[key] = {"default": below[key]}
            self.writings[*path, "default"] = self.writings[path]
        if not merges or not isinstance(below.get(key), dict):
            self._forget(path)
            below[key] = {}
        self.writings[path] = writing
        if merges:
            self._lay(below[key], path, value, writing)
        else:
            below[key] = copy.deepcopy(value)

    def _lay_null(self, below: dict[str, Any], path: KeyPath, key: str | None, writing: Writing) -> None:
        written = str(writing.path[-1])
        location = writing.document.locate(*writing.path)
        is_blank = writing.path in writing.document.blanks
        if key is None and _holds_names(path) and not is_blank:
            raise ConfigError(f'{location}: no included file has "{written}" to remove.{suggest(written, below)}')
        if key is None or below[key] is None:  # the schema says what a key without a value means
            below[key or written] = None
            self.writings[*path, key or written] = writing
        elif is_blank:  # as when its items are commented out, which must not take the included ones along
            other = self.writings[*path, key].document.name
            raise ConfigError(f"{location}: this key has no value. Remove it, or write null to undo what {other} sets.")
        else:
            del below[key]
            self._forget((*path, key))

    def _forget(self, path: KeyPath) -> None:
        if path in self.writings:
            self.writings = {key: each for key, each in self.writings.items() if key[: len(path)] != path}


def _lowered(path: KeyPath) -> tuple[str, ...]:
    return tuple(str(step).strip().lower() for step in path)


def merges_by_key(path: KeyPath) -> bool:
    """Whether a later file changes only the keys that it gives. Classes or a look-up mean something only whole."""
    match _lowered(path):
        case (_,) | ("species", _) | ("input", "events" | "related"):
            return True
    return holds_cuts(path)


def _holds_names(path: KeyPath) -> bool:
    steps = _lowered(path)
    if len(steps) == 1:
        return steps[0] in _SECTIONS_OF_NAMES
    return holds_cuts(path) or steps == ("input", "related")


def _same_key(key: str, keys: list[str], path: KeyPath) -> str | None:
    if _lowered(path) == ("define",):
        return same_definition(key, keys)
    if _holds_names(path):
        return next((other for other in keys if other == key), None)
    return next((other for other in keys if other.strip().lower() == key.strip().lower()), None)
