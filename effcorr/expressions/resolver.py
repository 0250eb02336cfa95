"""Resolves the names in expressions: definitions are written out, and constants are worked out."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from effcorr.config import Config
from effcorr.errors import ConfigError, suggest
from effcorr.expressions.doubts import doubt_about
from effcorr.expressions.expression import Expression
from effcorr.expressions.functions import FUNCTION_ALIASES, FUNCTIONS, OPERATIONS
from effcorr.expressions.lists import number_array, read_number_list
from effcorr.expressions.parser import has_power_chain, parse
from effcorr.expressions.syntax import MAX_DEPTH, ExpressionError, Syntax

_CONSTANTS = {"pi": math.pi, "inf": math.inf, "true": True, "false": False, "True": True, "False": False}


class Resolver:
    """The `define` section of one config. `branches` lists the input's branches, and is called only if need be."""

    def __init__(self, config: Config, branches: Callable[[], Sequence[str]] = list) -> None:
        self.config = config
        self._branches = branches
        self._definitions: dict[str, Any] = config.settings.define
        self._resolved: dict[str, Syntax] = {}
        self._open: list[str] = []
        self._locations: list[str] = []
        self._doubts: list[str] = []
        #: about what is written in a doubtful way
        self.warnings: list[str] = []
        #: where each branch is first named
        self.branch_locations: dict[str, str] = {}

    def expression(self, text: str, *path: str | int, given: Mapping[str, Syntax] | None = None) -> Expression:
        """The expression that stands at `path` in the config. `given` holds names with a special meaning in it."""
        return self.expression_at(text, self.config.locate(*path), given)

    def expression_at(self, text: str, location: str, given: Mapping[str, Syntax] | None = None) -> Expression:
        """The same for text that stands elsewhere, such as in a map's file."""
        syntax = self._parsed(text, location, given or {})
        if syntax.op == "list":
            raise ConfigError(f'{location}: a list can only stand after "in".')
        if syntax.op == "number" and math.isnan(syntax.value):
            raise ConfigError(f'{location}: "{text}" is not a number.')
        return Expression(syntax, " ".join(text.split()), location)

    def in_known_case(self, name: str) -> str:
        """The definition or branch that a map's axis means, if a spreadsheet has changed its letter case."""
        if name in self._definitions or name in self.branch_locations or not name.isidentifier():
            return name
        known = {*self._definitions, *self._branches()}
        matches = [other for other in known if other.lower() == name.lower()]
        return matches[0] if len(matches) == 1 else name

    def finish(self) -> None:
        """Check the definitions that nothing used. One that an override created must be a misspelling."""
        unused = [name for name in self._definitions if name not in self._resolved]
        used_locations = dict(self.branch_locations)
        for name in unused:
            if ("define", name) in self.config.created and not self._used_by_overrides(name):
                others = set(self._definitions) - {name}
                location = self.config.locate("define", name)
                raise ConfigError(f'{location}: nothing uses "{name}", so this changes nothing.{suggest(name, others)}')
            self._definition(name)
        self.branch_locations = used_locations

    def _used_by_overrides(self, name: str) -> bool:
        settings = self.config.settings
        variations = [variation for source in settings.systematics.values() for variation in source]
        values = [*settings.scan.values(), *(list(variation.values()) for variation in variations)]
        return re.search(rf"\b{re.escape(name)}\b", repr(values)) is not None

    def _parsed(self, text: str, location: str, given: Mapping[str, Syntax]) -> Syntax:
        self._locations.append(location)
        try:
            syntax = self._resolve(parse(text), given)
        except ExpressionError as error:
            raise ConfigError(f"{location}: {error}") from None
        except RecursionError:
            raise ConfigError(f"{location}: the expression is beyond the limit of {MAX_DEPTH} levels.") from None
        finally:
            self._locations.pop()
        if has_power_chain(text):
            self._doubts.append("has a^b^c, which is a^(b^c) here, and (a^b)^c in TTree::Draw. Add brackets.")
        self.warnings += [f'"{" ".join(text.split())}" {doubt}' for doubt in self._doubts]
        self._doubts.clear()
        return syntax

    def _resolve(self, syntax: Syntax, given: Mapping[str, Syntax]) -> Syntax:
        if syntax.op == "number":
            return syntax
        if syntax.op == "name":
            return given[syntax.value] if syntax.value in given else self._name(syntax.value)
        args = [self._resolve(arg, given) for arg in syntax.args]
        if syntax.op == "items":
            if any(arg.op != "number" for arg in args):
                raise ExpressionError("a list can hold only constant numbers.")
            return _list([arg.value for arg in args])
        if syntax.op == "call" and syntax.value == "TMath::Pi" and not args:
            return Syntax("number", value=math.pi)
        op = _function_name(syntax.value, len(args)) if syntax.op == "call" else syntax.op
        if op == "in" and args[1].op == "number":  # x in (5)
            args[1] = _list([args[1].value])
        for place, arg in enumerate(args):
            if (arg.op == "list") != (op == "in" and place == 1):
                raise ExpressionError('"in" needs a list of numbers on its right, and a list can stand only there.')
        if op in OPERATIONS and all(arg.op in ("number", "list") for arg in args):
            with np.errstate(all="ignore"):
                value = np.asarray(OPERATIONS[op](*(arg.value for arg in args))).item()
                self._doubts += filter(None, [doubt_about(op, [np.asarray(arg.value) for arg in args])])
            if math.isnan(value) or (math.isinf(value) and op != "neg"):
                raise ExpressionError(f'a constant part of the expression works out to {value} at "{op}".')
            return Syntax("number", value=value)
        return Syntax(op, *args)

    def _name(self, name: str) -> Syntax:
        if name in self._definitions and self._open[-1:] != [name]:
            return self._definition(name)
        if name in _CONSTANTS and name not in self._definitions:
            return Syntax("number", value=_CONSTANTS[name])
        if name == "track_index":
            return Syntax("track_index")
        self.branch_locations.setdefault(name, self._locations[-1])
        return Syntax("column", value=name)

    def _definition(self, name: str) -> Syntax:
        """Those that it uses are resolved first, without recursion, so that a long chain fits Python's stack."""
        if name in self._resolved:
            return self._resolved[name]
        chain = [name]
        while chain:
            current, value = chain[-1], self._definitions[chain[-1]]
            location = self.config.locate("define", current)
            used = (other for other in _names_in(value) if other in self._definitions and other != current)
            needed = next((other for other in used if other not in self._resolved), None)
            if needed in chain:
                circle = " -> ".join([*chain[chain.index(needed) :], needed])
                start = self.config.locate("define", needed)
                raise ConfigError(f"{start}: these definitions go in a circle: {circle}.")
            if needed is not None:
                chain.append(needed)
                continue
            self._open.append(current)
            syntax = self._resolved[current] = self._defined_value(value, location)
            self._open.pop()
            if syntax.op == "list" and not len(syntax.value):
                source = value["file"] if isinstance(value, dict) else str(value).removeprefix("@")
                self.warnings.append(
                    f"define.{current} is an empty list ({source}), so nothing is in it. Is it the right one?"
                )
            chain.pop()
        return self._resolved[name]

    def _defined_value(self, value: Any, location: str) -> Syntax:
        if isinstance(value, dict) and list(value) == ["file"]:
            value = f"@{value['file']}"
        if isinstance(value, str) and value.startswith("@"):
            return self._list_file(value[1:], location)
        if isinstance(value, list) and all(type(item) in (int, float) for item in value):
            return _list(value)
        if isinstance(value, list):
            value = f"[{', '.join(map(str, value))}]"
        if value is None or isinstance(value, dict) or value != value:
            raise ConfigError(f'{location}: expected an expression, a number, a list of numbers or "@file.txt".')
        return self._parsed(str(value), location, {})

    def _list_file(self, name: str, location: str) -> Syntax:
        try:
            numbers, warnings = read_number_list(self.config.folder / name)
        except ConfigError as error:
            raise ConfigError(f"{location}: {error}") from None
        self.warnings += warnings
        return _list(numbers)


def constant_expression(value: float, location: str) -> Expression:
    """A number that belongs to no config."""
    return Expression(Syntax("number", value=value), repr(value), location)


def _names_in(value: Any) -> list[str]:
    """The names that a definition uses. A fault in it is reported when it is resolved."""
    try:
        waiting = [
            parse(str(item)) for item in (value if isinstance(value, list) else [value]) if isinstance(item, str)
        ]
    except (ExpressionError, RecursionError):
        return []
    names = []
    while waiting:
        syntax = waiting.pop()
        waiting += reversed(syntax.args)
        if syntax.op == "name":
            names.append(syntax.value)
    return names


def _list(numbers: list[Any]) -> Syntax:
    return Syntax("list", value=np.unique(number_array(numbers)))


def _function_name(written: str, arguments: int) -> str:
    name = written.lower().removeprefix("tmath::").removeprefix("std::")
    name = FUNCTION_ALIASES.get(name, name)
    if name not in FUNCTIONS:
        raise ExpressionError(f'there is no function "{written}".{suggest(name, FUNCTIONS)}')
    fewest, most, _ = FUNCTIONS[name]
    if not fewest <= arguments <= most:
        wanted = f"{fewest}" if fewest == most else f"{fewest} to {most}"
        noun = "arguments" if most > 1 else "argument"
        raise ExpressionError(f"{written}() takes {wanted} {noun}, not {arguments}.")
    return name
