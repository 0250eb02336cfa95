"""The key `include`: reads the included files, rewrites their paths, and merges them with the config."""

import copy
import glob
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from effcorr.config.schema.analysis_keys import ALTERNATIVE_KEYS
from effcorr.config.schema.section import as_list, holds_cuts, lowercase, same_definition
from effcorr.errors import ConfigError, suggest
from effcorr.files import is_url
from effcorr.files.text.yaml import Document, KeyPath, read_yaml

INCLUDE = "include"
PRESETS = Path(__file__).parent.parent / "presets"
MAX_INCLUDE_DEPTH = 20


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.yaml"))


def is_include(key: str) -> bool:
    """Return whether a key, or the key path of an override, begins with `include`."""
    return re.split(r"[.\[]", key)[0].strip().lower() == INCLUDE


def without_include(data: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in data.items() if key.strip().lower() != INCLUDE}


def included_documents(config: Document, folder: Path) -> list[Document]:
    """Return all that `config` includes, in the order of merging, with their paths made relative to `folder`.

    A file comes after those that it includes. If it is reached twice, only the first time counts, so that it does
    not undo what was changed in between.
    """
    found: dict[str, Document] = {}

    def visit(document: Document, subfolder: Path, chain: dict[str, str]) -> None:
        for name, location in _entries(document):
            relative = _path_of(name, subfolder, location)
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
            data = _relocated(without_include(included.data), relative.parent, folder)
            found[identity] = replace(included, data=data)

    visit(config, Path(), {os.path.realpath(config.name): config.name})
    return list(found.values())


def _entries(document: Document) -> list[tuple[str, str]]:
    """Return each name under `include`, with its location for messages."""
    keys = [key for key in document.data if key.strip().lower() == INCLUDE]
    if len(keys) > 1:
        raise ConfigError(f'{document.locate(keys[1])}: duplicate key "{INCLUDE}".')
    if not keys or document.data[keys[0]] is None:
        return []
    entries = []
    for index, name in enumerate(as_list(document.data[keys[0]])):
        location = document.locate(keys[0])
        if isinstance(document.data[keys[0]], list):
            location = document.locate(keys[0], index)
        if not isinstance(name, str) or not name.strip() or "\0" in name:
            raise ConfigError(f"{location}: expected the name of a preset or a file, not {name!r:.80}.")
        entries.append((name, location))
    return entries


def _path_of(name: str, subfolder: Path, location: str) -> Path:
    """Return the path of an included file. A name without a dot or a slash always means a preset."""
    if is_url(name):
        raise ConfigError(f"{location}: a URL cannot be included. Download the file.")
    if re.search(r"[./\\]", name):
        return subfolder / os.path.expanduser(name)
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


# These match dotted keys in lower case, without the indices of lists.
_FACTOR = r"species\.(?!.+\.select\.).+\.(efficiency|purity|sweight|contamination\.[^.]+)"
_MAP = r"(pileup\.single|volume\.sources)"
_EVENT_FILES = re.compile(r"input\.((events\.)?friends\.)?files")
_ONE_FILE = re.compile(rf"output|{_MAP}|({_MAP}|{_FACTOR}|define\.[^.]+)\.(map|divide_by)|define\.[^.]+\.file")
_NUMBER_OR_FILE = re.compile(_FACTOR)
_EXPRESSION_OR_LIST = re.compile(r"define\.[^.]+")


def _relocated(data: dict[str, Any], subfolder: Path, folder: Path) -> dict[str, Any]:
    """Return a copy of `data`, which was written in `folder / subfolder`, with its paths relative to `folder`."""
    if subfolder == Path():
        return data

    def moved(value: Any, keys: tuple[str, ...]) -> Any:
        if isinstance(value, dict):
            return {key: moved(item, (*keys, key)) for key, item in value.items()}
        if isinstance(value, list):
            return [moved(item, keys) for item in value]
        if isinstance(value, str):
            return _moved_text(value, _dotted_key(keys), subfolder, folder)
        return value

    return moved(data, ())


def _dotted_key(keys: tuple[str, ...]) -> str:
    """Return the dotted key that a value belongs to. Under `scan` and `systematics`, that is the key it overrides."""
    names = [key.strip().lower() for key in keys]
    if names[0] == "scan":
        names = names[1:]
    elif names[0] == "systematics":
        names = names[2:]
    else:
        names = [name.replace(".", "_") for name in names]  # here a dot is part of a name
    dotted = re.sub(r"\[\d+\]", "", ".".join(names))
    return re.sub(r"\.(efficiency|purity|sweight|contamination\.[^.]+)\.\d+(?=\.|$)", r".\1", dotted)


def _moved_text(text: str, key: str, subfolder: Path, folder: Path) -> str:
    """Return a text with `subfolder` put before it if its key holds a path, and otherwise unchanged."""
    if _EVENT_FILES.fullmatch(key):
        return _moved_event_files(text.removeprefix("file://"), subfolder, folder)
    if _EXPRESSION_OR_LIST.fullmatch(key) and text.startswith("@"):
        return "@" + _moved_path(text[1:], subfolder)
    if _ONE_FILE.fullmatch(key) or (_NUMBER_OR_FILE.fullmatch(key) and not _is_number(text)):
        return _moved_path(text, subfolder)
    return text


def _moved_event_files(name: str, subfolder: Path, folder: Path) -> str:
    """Return an entry of `files` with `subfolder` put before it. It may be a path, an @list or a glob."""
    if os.path.exists(folder / subfolder / name):
        return _moved_path(name, subfolder)
    if name.startswith("@"):
        return "@" + _moved_path(name[1:], subfolder)
    if re.search(r"[*?[]", name):
        return _moved_path(name, Path(glob.escape(str(subfolder))))
    return _moved_path(name, subfolder)


def _moved_path(name: str, subfolder: Path) -> str:
    if is_url(name) or name == "-" or os.path.expanduser(name) != name:
        return name
    return os.path.join(subfolder, name)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


#: the sections whose keys are names that the user chose
_SECTIONS_OF_NAMES = ["define", "species", "observables", "mixed", "derived", "systematics", "systematic_rule", "scan"]
_SECTIONS_OF_NAMES += ["histograms"]


@dataclass(frozen=True)
class KeySource:
    """The document in which a key was written, and the key's path as it is spelt there."""

    document: Document
    path: KeyPath


class MergedDocuments:
    """Merges several documents into `data`, with later ones winning, and records where each key was written."""

    def __init__(self, documents: Iterable[Document]) -> None:
        self.data: dict[str, Any] = {}
        #: where each key path of `data` was written. A value that is replaced whole has one entry for all its keys.
        self.sources: dict[KeyPath, KeySource] = {}
        for document in documents:
            self._merge(self.data, (), document.data, KeySource(document, ()))

    def _merge(self, merged: dict[str, Any], path: KeyPath, later: dict[str, Any], parent: KeySource) -> None:
        """Merge the mapping `later`, of a later document, into `merged`, which stands at `path` in `data`."""
        earlier = list(merged)  # two spellings of a key within one file are left for the schema to refuse
        for written, value in later.items():
            source = KeySource(parent.document, (*parent.path, written))
            key = _same_key(written, earlier, path)
            if key is not None:
                earlier.remove(key)
            if value is None:
                self._merge_null(merged, path, key, source)
                continue
            if key is None:
                key = written
            elif lowercase(path) == ("define",):  # the arguments are part of the key
                merged[written] = merged.pop(key)
                key = written
            self._merge_value(merged, (*path, key), value, source)
            if lowercase(path) == ("centrality",):
                alternative = _same_key(ALTERNATIVE_KEYS.get(key.strip().lower(), ""), earlier, path)
                if alternative is not None:
                    merged[alternative] = None

    def _merge_value(self, merged: dict[str, Any], path: KeyPath, value: Any, source: KeySource) -> None:
        """Merge or replace the value of the last key of `path`."""
        key = str(path[-1])
        merges = isinstance(value, dict) and merges_by_key(path)
        if merges and lowercase(path) == ("systematic_rule",) and isinstance(merged.get(key), str):
            merged[key] = {"default": merged[key]}
            self.sources[*path, "default"] = self.sources[path]
        if not merges or not isinstance(merged.get(key), dict):
            self._forget(path)
            merged[key] = {}
        self.sources[path] = source
        if merges:
            self._merge(merged[key], path, value, source)
        else:
            merged[key] = copy.deepcopy(value)

    def _merge_null(self, merged: dict[str, Any], path: KeyPath, key: str | None, source: KeySource) -> None:
        """Handle a key without a value. `key` is its spelling in `merged`, or None if it is not there."""
        written = str(source.path[-1])
        location = source.document.locate(*source.path)
        is_blank = source.path in source.document.blanks
        if key is None and _holds_names(path) and not is_blank:
            raise ConfigError(f'{location}: no included file has "{written}" to remove.{suggest(written, merged)}')
        if key is None or merged[key] is None:  # the schema says what a key without a value means
            merged[key or written] = None
            self.sources[*path, key or written] = source
        elif is_blank:  # its items may just be commented out, which must not remove the included ones
            other = self.sources[*path, key].document.name
            raise ConfigError(f"{location}: this key has no value. Remove it, or write null to undo what {other} sets.")
        else:
            del merged[key]
            self._forget((*path, key))

    def _forget(self, path: KeyPath) -> None:
        if path in self.sources:
            self.sources = {key: source for key, source in self.sources.items() if key[: len(path)] != path}


def merges_by_key(path: KeyPath) -> bool:
    """Return whether a later file changes only the keys that it gives here, and does not replace the whole value.

    Centrality classes and look-ups, for instance, make sense only as a whole.
    """
    match lowercase(path):
        case (_,) | ("species", _) | ("input", "events" | "related"):
            return True
    return holds_cuts(path)


def _holds_names(path: KeyPath) -> bool:
    """Return whether the keys at this path are names that the user chose, in which letter case matters."""
    steps = lowercase(path)
    if len(steps) == 1:
        return steps[0] in _SECTIONS_OF_NAMES
    return holds_cuts(path) or steps == ("input", "related")


def _same_key(key: str, keys: list[str], path: KeyPath) -> str | None:
    """Return the one of `keys` that means the same as `key` at this path, or None."""
    if lowercase(path) == ("define",):
        return same_definition(key, keys)
    if _holds_names(path):
        return next((other for other in keys if other == key), None)
    return next((other for other in keys if other.strip().lower() == key.strip().lower()), None)
