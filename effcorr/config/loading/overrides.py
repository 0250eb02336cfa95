"""Overrides of config keys. `--set`, systematic variations and scans are all made of these."""

import copy
import re
from collections.abc import Iterable
from typing import Any

from effcorr.config.schema.section import NEW_CUT, Section, defined_name, holds_cuts, same_definition
from effcorr.errors import ConfigError, suggest
from effcorr.files.text.yaml import KeyPath, format_path, parse_yaml

# Under these keys stand names that the user chose, where letter case matters.
_HOLDING_NAMES = {"define", "species", "observables", "mixed", "classes", "contamination", "weights"}
_HOLDING_NAMES |= {"systematics", "systematic_rule", "scan", "npart"}


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Return the values of `key.path=VALUE` texts by key path, as --set takes them. VALUE is YAML.

    >>> parse_assignments(["order=6", "select.events=[abs(vz) < 20]"])
    {'order': 6, 'select.events': ['abs(vz) < 20']}
    """
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise ConfigError(f'--set {assignment}: expected key.path=VALUE, such as "define.dca_max=0.8".')
        if not text:
            raise ConfigError(f"--set {key}: the value is missing. To remove the key, write {key}=null.")
        overrides.pop(key, None)  # the last one given is applied last
        overrides[key] = text if text.startswith(("@", "!", "`")) else parse_yaml(text, f"--set {key}").data
    return overrides


def apply_override(data: dict[str, Any], key: str, value: Any, origin: str) -> tuple[KeyPath, bool]:
    """Set `key` in `data`, and return its path and whether the key is new. The value None removes a key or item.

    `origin` names the override in messages.
    """
    parts = re.sub(r"\[(-?\d+)\]", r".\1", key).split(".")
    if not all(parts):
        raise ConfigError(f'{origin}: "{key}" is not a key path.')
    path: KeyPath = ()
    node: Any = data
    while True:
        step, parts = _next_step(node, parts, path, origin)
        path = (*path, step)
        missing = step not in node if isinstance(node, dict) else step == len(node)
        if not parts:
            break
        must_exist = isinstance(node, list) or (len(path) == 2 and path[0] in ("species", "observables"))
        if missing and must_exist:
            raise ConfigError(f"{origin}: there is no {format_path(path)} to set a key of.{_hint(step, node)}")
        if missing or node[step] is None:
            node[step] = {}
        node[step] = _long_form(node[step], parts[0], path)
        node = node[step]
    if value is None:
        if not missing:
            del node[step]
        elif not any(step in section.model_fields for section in Section.__subclasses__()):
            # A key of the schema may be removed even if it is not set. Any other name is probably misspelt.
            raise ConfigError(f"{origin}: there is no {format_path(path)} to remove.{_hint(step, node)}")
    elif missing and isinstance(node, list):
        node.append(copy.deepcopy(value))
    else:
        node[step] = copy.deepcopy(value)
    return path, missing


def _hint(step: str | int, node: Any) -> str:
    return suggest(str(step), node) if isinstance(node, dict) else ""


def _long_form(node: Any, part: str, path: KeyPath) -> Any:
    """Return the long form of a value that an override reaches into with the key or index `part`.

    The short forms are a single item for a list, one rule for all sources, and an observable's weights alone.
    """
    if holds_cuts(path) and isinstance(node, dict) and node:
        return node
    if holds_cuts(path) and node == [] and part.startswith(NEW_CUT):
        return {}
    if part.isdigit() and not isinstance(node, list) and path[-1] not in _HOLDING_NAMES and len(path) > 1:
        if node != {}:
            return [node]
        return []
    if path == ("systematic_rule",) and isinstance(node, str):
        return {"default": node}
    is_observable = len(path) == 2 and path[0] == "observables" and isinstance(node, dict)
    if is_observable and part in ("weights", "visible_fraction") and "weights" not in node:
        return {"weights": node}
    return node


def _next_step(node: Any, parts: list[str], path: KeyPath, origin: str) -> tuple[str | int, list[str]]:
    """Return the key or index of `node` that the dotted `parts` begin with, and the parts that remain."""
    if holds_cuts(path) and (isinstance(node, dict) or not parts[0].isdigit()):
        return _cut_name(node, ".".join(parts), path, origin), []
    if isinstance(node, list):
        if not parts[0].isdigit() or int(parts[0]) > len(node):
            raise ConfigError(
                f'{origin}: {format_path(path)} is a list of {len(node)}, counted from 0, and has no "{parts[0]}".'
            )
        return int(parts[0]), parts[1:]
    if not isinstance(node, dict):
        raise ConfigError(f"{origin}: {format_path(path)} is a single value and has no keys. Set it as a whole.")
    for length in range(len(parts), 0, -1):  # a key may itself hold dots
        name = ".".join(parts[:length])
        if name in node:
            return name, parts[length:]
    if [str(step).lower() for step in path] == ["define"]:
        return _definition_key(node, ".".join(parts)), []
    if path == ("scan",):
        return ".".join(parts), []
    if not path or (path[-1] not in _HOLDING_NAMES and path[0] != "observables"):
        return next((name for name in node if name.lower() == parts[0].lower()), parts[0]), parts[1:]
    return parts[0], parts[1:]


def _cut_name(cuts: Any, written: str, path: KeyPath, origin: str) -> str:
    """Return the name of the cut that an override means.

    Adding a cut has to be asked for, or a misspelt name would leave the old cut in force beside the new one.
    """
    where = format_path(path)
    if not isinstance(cuts, dict):
        raise ConfigError(f'{origin}: the cuts of {where} have no names, so there is no "{written}". Use {where}[0].')
    name = written.removeprefix(NEW_CUT)
    is_added = name != written
    if is_added and name in cuts:
        raise ConfigError(f'{origin}: {where} already has a cut "{name}". To replace it, leave out the {NEW_CUT}.')
    if not is_added and name not in cuts:
        raise ConfigError(
            f'{origin}: {where} has no cut "{name}".{suggest(name, cuts)} To add one, write {where}.{NEW_CUT}{name}.'
        )
    return name


def _definition_key(definitions: dict[str, Any], key: str) -> str:
    """Return the key of `define` that an override sets.

    A name alone keeps the arguments of its definition. A key with arguments replaces the old key in `definitions`.
    """
    old = same_definition(key, definitions)
    if old is None:
        return key
    if key == defined_name(key):
        return old
    definitions[key] = definitions.pop(old)
    return key
