"""Reads YAML strictly, and keeps the line of each value for error messages.

Values follow YAML 1.2, so `1e-3` is a number and `010` is ten. Keys are always text, so `0_5` stays `0_5`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from effcorr.errors import ConfigError
from effcorr.files import without_secrets
from effcorr.files.remote.link import Network
from effcorr.files.text import UNDECODED, read_text

KeyPath = tuple[str | int, ...]

MAX_DEPTH = 50
MAX_ALIASED_VALUES = 1_000_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_SPECIAL_FLOAT = re.compile(r"[-+]?\.?inf|[-+]?infinity|\.?nan", re.IGNORECASE)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
#: In a list, 1,003 is more likely one number with a thousands separator than the two numbers 1 and 003.
_GROUPED_NUMBER = re.compile(r"(?<![0-9.])[0-9]{1,3},0[0-9]{2}(?![0-9.])")


@dataclass
class Document:
    """Parsed YAML, and the line on which each key or item starts."""

    data: Any
    name: str
    lines: dict[KeyPath, int] = field(default_factory=dict)
    #: These keys have nothing after them, as opposed to a null that is written out.
    blanks: set[KeyPath] = field(default_factory=set, kw_only=True)

    def locate(self, *path: str | int) -> str:
        """Return the file, the line and the key path, as the start of an error message."""
        known = path
        while known and known not in self.lines:
            known = known[:-1]
        parts = [self.name, f"line {self.lines[known]}" if known else "", format_path(path)]
        return ", ".join(part for part in parts if part)


def format_path(path: KeyPath) -> str:
    """Return a key path as the user writes it, such as select.tracks[2]."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")


def leaves(value: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Yield the key path and the value of everything in YAML data that is not a mapping or a list."""
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*path, key))
    else:
        yield path, value


def read_yaml(source: Path | str, network: Network | None = None) -> Document:
    """Return the YAML document in a file or at a URL."""
    return parse_yaml(read_text(source, network), without_secrets(str(source)))


def parse_yaml(text: str, name: str) -> Document:
    """Return the values in a YAML text, with the line of each. `name` is for messages."""
    text = UNDECODED.sub("\ufffd", text).replace("\xa0", " ")
    text = _tabs_to_spaces(text, name)
    try:
        return _Builder(text, name).build()
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        detail = " ".join(part for part in (error.problem, error.context) if part)
        raise ConfigError(
            f"{name}{line}: not valid YAML: {detail}. Check the indentation, and put quotes around a value that "
            "starts with @, `, ! or *, or that holds brackets or commas inside [...] or {...}."
        ) from error
    except yaml.YAMLError as error:
        raise ConfigError(f"{name}: not valid YAML: {' '.join(str(error).split())}") from error


def _tabs_to_spaces(text: str, name: str) -> str:
    """Return the text with spaces for its tabs. Raise ConfigError if the width of a tab would matter."""
    if "\t" not in text:
        return text
    lines = text.split("\n")
    indents = {
        number: line[: len(line) - len(line.lstrip(" \t"))]
        for number, line in enumerate(lines, 1)
        if line.strip() and not line.lstrip().startswith("#")
    }
    tabbed = [number for number, indent in indents.items() if "\t" in indent]
    if tabbed and any(indent.startswith(" ") or " \t" in indent for indent in indents.values()):
        raise ConfigError(f"{name}, line {tabbed[0]}: the indentation mixes tabs and spaces. Indent with spaces.")
    indented = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].replace("\t", "  "), text)
    return indented.replace("\t", " ")


def _line(event: Any) -> int:
    return event.start_mark.line + 1


def _unquoted_value(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    if _SPECIAL_FLOAT.fullmatch(text):
        return float(text.replace(".", ""))
    return _WORDS.get(text.lower(), text)


def _are_one_grouped_number(first: Any, second: Any) -> bool:
    """Return whether the events of two neighbouring items of a list are written like 1,003."""
    if not all(isinstance(event, yaml.ScalarEvent) and not event.style for event in (first, second)):
        return False  # One of them is no single value, or is in quotes.
    if second.start_mark.index != first.start_mark.index + len(first.value) + 1:  # More than a comma is between them.
        return False
    return _GROUPED_NUMBER.fullmatch(f"{first.value},{second.value}") is not None


class _Builder:
    """Builds a Document from the events of PyYAML's parser."""

    def __init__(self, text: str, name: str) -> None:
        self.document = Document(None, name)
        self.anchors: dict[str, Any] = {}
        self.aliased_values = 0
        self.events: Iterator[Any] = yaml.parse(text, Loader=_LOADER)

    def build(self) -> Document:
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, ())
                if self.document.data is None:
                    self.document.data = value
                elif value is not None:
                    raise self._error(event, "a second YAML document starts here. Remove the --- line.")
        return self.document

    def _error(self, event: Any, message: str) -> ConfigError:
        return ConfigError(f"{self.document.name}, line {_line(event)}: {message}")

    def _value(self, event: Any, path: KeyPath) -> Any:
        if len(path) > MAX_DEPTH:
            raise self._error(event, f"the values are nested deeper than the limit of {MAX_DEPTH} levels.")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self._error(
                    event, f"the alias *{event.anchor} needs a complete value marked &{event.anchor} before it."
                )
            return self._copy(self.anchors[event.anchor], event, len(path))
        if event.tag is not None:
            raise self._error(event, 'YAML takes a leading "!" for a tag. Put the value in quotes, or write "not".')
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = self._text(event) if event.style else _unquoted_value(self._text(event))
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(path)
        else:
            value = self._mapping(path)
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def _text(self, event: Any) -> str:
        if "\ufffd" in event.value:
            raise self._error(event, "this line is not UTF-8, and its encoding is unknown. Save the file as UTF-8.")
        return event.value

    def _copy(self, value: Any, event: Any, depth: int) -> Any:
        """Return a deep copy of an anchor's value, so that overriding one alias leaves the others alone."""
        self.aliased_values += 1
        if self.aliased_values > MAX_ALIASED_VALUES or depth > MAX_DEPTH:
            limit = f"{MAX_ALIASED_VALUES:,} values or {MAX_DEPTH} levels"
            raise self._error(event, f"YAML aliases expand beyond the limit of {limit}.")
        if isinstance(value, list):
            return [self._copy(item, event, depth + 1) for item in value]
        if isinstance(value, dict):
            return {key: self._copy(item, event, depth + 1) for key, item in value.items()}
        return value

    def _sequence(self, path: KeyPath) -> list[Any]:
        items: list[Any] = []
        previous: Any = None
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            if _are_one_grouped_number(previous, event):
                raise self._error(
                    event,
                    f'"{previous.value},{event.value}" may be one number with its thousands set apart. '
                    "Write it with digits alone, or put a space after the comma.",
                )
            previous = event
            item_path = (*path, len(items))
            items.append(self._value(event, item_path))
            if not isinstance(items[-1], float):  # A large map would keep a line number for each of its cells.
                self.document.lines[item_path] = _line(event)
        return items

    def _mapping(self, path: KeyPath) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be plain text.")
            key = self._text(event)
            if key in mapping:
                first = self.document.lines[*path, key]
                raise self._error(event, f'duplicate key "{format_path((*path, key))}" (first on line {first}).')
            self.document.lines[*path, key] = _line(event)
            start = next(self.events)
            mapping[key] = self._value(start, (*path, key))
            if mapping[key] is None and isinstance(start, yaml.ScalarEvent) and not start.value:
                self.document.blanks.add((*path, key))
        merged = mapping.pop("<<", [])
        for inherited in merged if isinstance(merged, list) else [merged]:
            if not isinstance(inherited, dict):
                raise self._error(event, "<< can merge only mappings.")
            mapping |= {key: value for key, value in inherited.items() if key not in mapping}
        return mapping
