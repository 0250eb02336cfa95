"""The key `include`: reads the included files, rewrites their paths, and merges them with the config."""

import copy
import glob
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from effcorr.config.schema.analysis_keys import RIVAL_KEYS
from effcorr.config.schema.section import as_list, holds_cuts, same_definition
from effcorr.errors import ConfigError, suggest
from effcorr.files.names import is_url
from effcorr.files.text.yaml import Document, KeyPath, read_yaml

INCLUDE = "include"
PRESETS = Path(__file__).parent.parent / "presets"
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


# These match dotted keys in lower case, without the places in lists.
_FACTOR = r"species\.(?!.+\.select\.).+\.(efficiency|purity|contamination\.[^.]+)"
_MAP = r"(pileup\.single|volume\.sources)"
_EVENT_FILES = re.compile(r"input\.((events\.)?friends\.)?files")
_ONE_FILE = re.compile(rf"output|{_MAP}|({_MAP}|{_FACTOR}|define\.[^.]+)\.(map|divide_by)|define\.[^.]+\.file")
_NUMBER_OR_FILE = re.compile(_FACTOR)
_EXPRESSION_OR_LIST = re.compile(r"define\.[^.]+")


def relocated(data: dict[str, Any], step: Path, folder: Path) -> dict[str, Any]:
    """`data` was written in `folder / step`. In the copy, its paths are relative to `folder`."""
    if step == Path():
        return data

    def moved(value: Any, keys: tuple[str, ...]) -> Any:
        if isinstance(value, dict):
            return {key: moved(item, (*keys, key)) for key, item in value.items()}
        if isinstance(value, list):
            return [moved(item, keys) for item in value]
        if isinstance(value, str):
            return _moved_text(value, _dotted(keys), step, folder)
        return value

    return moved(data, ())


def _dotted(keys: tuple[str, ...]) -> str:
    """The key that a value belongs to. Under `scan` and `systematics`, that is the key which it overrides."""
    names = [key.strip().lower() for key in keys]
    if names[0] == "scan":
        names = names[1:]
    elif names[0] == "systematics":
        names = names[2:]
    else:
        names = [name.replace(".", "_") for name in names]  # here a dot is part of a name
    dotted = re.sub(r"\[\d+\]", "", ".".join(names))
    return re.sub(r"\.(efficiency|purity|contamination\.[^.]+)\.\d+(?=\.|$)", r".\1", dotted)


def _moved_text(text: str, key: str, step: Path, folder: Path) -> str:
    if _EVENT_FILES.fullmatch(key):
        return _moved_event_files(text.removeprefix("file://"), step, folder)
    if _EXPRESSION_OR_LIST.fullmatch(key) and text.startswith("@"):
        return "@" + _moved_path(text[1:], step)
    if _ONE_FILE.fullmatch(key) or (_NUMBER_OR_FILE.fullmatch(key) and not _is_number(text)):
        return _moved_path(text, step)
    return text


def _moved_event_files(name: str, step: Path, folder: Path) -> str:
    if os.path.exists(folder / step / name):
        return _moved_path(name, step)
    if name.startswith("@"):
        return "@" + _moved_path(name[1:], step)
    if re.search(r"[*?[]", name):
        return _moved_path(name, Path(glob.escape(str(step))))
    return _moved_path(name, step)


def _moved_path(name: str, step: Path) -> str:
    if is_url(name) or name == "-" or os.path.expanduser(name) != name:
        return name
    return os.path.join(step, name)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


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
