"""Resolves the names in expressions: definitions are written out, and all other names are branches."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from effcorr.arrays import Array
from effcorr.config import Config
from effcorr.config.schema.section import as_list, validate
from effcorr.config.schema.species_keys import LookUpSettings, MapSettings
from effcorr.errors import ConfigError, listing, suggest
from effcorr.expressions.constants import applied, builtin_name, check_argument_count, list_of, read_number_list
from effcorr.expressions.look_ups import LookUpTable, axis_names, check_interpolation
from effcorr.expressions.syntax import (
    CONSTANTS,
    MAX_DEPTH,
    MAX_TERMS,
    RESERVED_NAMES,
    ExpressionError,
    Syntax,
    parse,
    too_large,
)
from effcorr.expressions.tree import Expression
from effcorr.files.text.yaml import KeyPath
from effcorr.maps.map_set import MapSet
from effcorr.maps.picked import read_picked
from effcorr.maps.readers import MapReader

_NAME = r"[^\W\d]\w*"
_WITH_ARGUMENTS = re.compile(rf"\s*({_NAME})\s*\((\s*{_NAME}\s*(?:,\s*{_NAME}\s*)*)?\)\s*")


@dataclass(frozen=True)
class DefinedFunction:
    """A definition with arguments."""

    #: its key in `define`
    key: str
    parameters: tuple[str, ...]
    body: str


def split_definitions(config: Config) -> tuple[dict[str, Any], dict[str, DefinedFunction]]:
    """Return the plain definitions and those with arguments, both by name. A name may be in both."""
    plain = {}
    functions: dict[str, DefinedFunction] = {}
    for key, value in config.settings.define.items():
        match = _WITH_ARGUMENTS.fullmatch(key)
        if match is None:
            plain[key] = value
            continue
        location = config.locate("define", key)
        name, parameters = match[1], tuple(re.findall(_NAME, match[2] or ""))
        if name in functions:
            raise ConfigError(f'{location}: "{functions[name].key}" is defined too. Remove one, or use the same key.')
        if len(set(parameters)) < len(parameters):
            raise ConfigError(f"{location}: two arguments have the same name. Rename one.")
        if not isinstance(value, str | int | float):
            raise ConfigError(f"{location}: a definition with arguments must be an expression.")
        functions[name] = DefinedFunction(key, parameters, str(value))
    return plain, functions


def _names_in(value: Any) -> list[str]:
    """Return the names that a definition uses. A syntax error is left to be reported when it is resolved."""
    try:
        parsed = [parse(text) for text in as_list(value) if isinstance(text, str)]
    except (ExpressionError, RecursionError):
        return []
    return [name for syntax in parsed for op in ("name", "quoted") for name in syntax.values_of(op)]


_NO_NAMES: Mapping[str, Syntax] = {}


class Resolver:
    """Turns the texts of one config into expressions, with the definitions of its `define` section.

    `branches` returns the names of the input's branches. It may have to open a file, so it is called only when
    needed. `reader` reads the maps of look-ups.
    """

    def __init__(
        self, config: Config, branches: Callable[[], Sequence[str]] = list, reader: MapReader | None = None
    ) -> None:
        self.config = config
        self._branches = branches
        self._reader = reader
        self._definitions, self._functions = split_definitions(config)
        self._resolved: dict[str, Syntax] = {}
        self._calls: dict[tuple[str, ...], Syntax] = {}
        #: the keys of the definitions that are being resolved, and the locations of their texts, innermost last
        self._open_definitions: list[str] = []
        self._locations: list[str] = []
        self._terms = 0
        self._doubts: list[str] = []
        #: warnings about expressions that may not mean what the user intended
        self.warnings: list[str] = []
        #: where each branch is first named
        self.branch_locations: dict[str, str] = {}

    def expression(self, text: str, *path: str | int, given: Mapping[str, Syntax] = _NO_NAMES) -> Expression:
        """Return the expression whose text stands at the key `path` of the config.

        `given` holds the names that have a special meaning in this expression, such as `eff` in a response.
        """
        return self.expression_at(text, self.config.locate(*path), given)

    def expression_at(self, text: str, location: str, given: Mapping[str, Syntax] = _NO_NAMES) -> Expression:
        """Return the expression for a text that stands at any `location`, such as in a map's file."""
        syntax = self._parsed(text, location, given)
        if syntax.op == "list":
            raise ConfigError(f'{location}: a list can only stand after "in", or before an index.')
        if syntax.op == "number" and math.isnan(syntax.value):
            raise ConfigError(f'{location}: "{text}" is not a number.')
        return Expression(syntax, " ".join(text.split()), location)

    def number_list(self, name: str, location: str) -> Array:
        """Return the numbers of a defined list, in their written order."""
        if name not in self._definitions:
            raise ConfigError(f'{location}: there is no list "{name}" under define.{suggest(name, self._definitions)}')
        syntax = self._definition(name)
        if syntax.op != "list":
            raise ConfigError(f"{location}: define.{name} is not a list of numbers.")
        return syntax.value

    def in_known_case(self, name: str) -> str:
        """Return the definition or branch that a map's axis names, even if a spreadsheet has changed its case."""
        if name in self._definitions or name in self.branch_locations or not name.isidentifier():
            return name
        known = {*self._definitions, *self._branches()}
        matches = [other for other in known if other.lower() == name.lower()]
        return matches[0] if len(matches) == 1 else name

    def finish(self) -> None:
        """Check the definitions that nothing has used. If an override created one, it must be misspelt."""
        unused = [name for name in self._definitions if name not in self._resolved]
        called = {call[0] for call in self._calls}
        uncalled = {name: function for name, function in self._functions.items() if function.key not in called}
        used_locations = dict(self.branch_locations)
        for name in unused:
            self._refuse_unused_override(name, name)
            self._definition(name)
        for name, function in uncalled.items():
            self._refuse_unused_override(function.key, name)
            with self._reading(self.config.locate("define", function.key)):
                parse(function.body)
        self.branch_locations = used_locations

    def _refuse_unused_override(self, key: str, name: str) -> None:
        """Raise if an override created this unused definition, and no variation or scan uses it either."""
        if ("define", key) not in self.config.created:
            return
        settings = self.config.settings
        variations = [variation for source in settings.systematics.values() for variation in source]
        values = [*settings.scan.values(), *(list(variation.values()) for variation in variations)]
        if not re.search(rf"\b{re.escape(name)}\b", repr(values)):
            hint = suggest(key, set(settings.define) - {key})
            raise ConfigError(
                f'{self.config.locate("define", key)}: nothing uses "{key}", so this changes nothing.{hint}'
            )

    @contextlib.contextmanager
    def _reading(self, location: str) -> Iterator[None]:
        """Report the errors of a block as errors of the config at this location."""
        if not self._locations:
            self._terms = 0
        self._locations.append(location)
        try:
            yield
        except ExpressionError as error:
            raise ConfigError(f"{location}: {error}") from None
        except RecursionError:
            raise ConfigError(f"{location}: the expression is beyond the limit of {MAX_DEPTH} levels.") from None
        finally:
            self._locations.pop()

    @contextlib.contextmanager
    def _inside(self, key: str) -> Iterator[None]:
        """Mark a definition as being resolved during a block. Raise if it already is, since it then needs itself."""
        if key in self._open_definitions:
            raise self._circle_error([*self._open_definitions[self._open_definitions.index(key) :], key])
        self._open_definitions.append(key)
        try:
            yield
        finally:
            self._open_definitions.pop()

    def _circle_error(self, keys: list[str]) -> ConfigError:
        location = self.config.locate("define", keys[0])
        return ConfigError(f"{location}: these definitions go in a circle: {' -> '.join(keys)}.")

    def _parsed(self, text: str, location: str, given: Mapping[str, Syntax]) -> Syntax:
        about_syntax: list[str] = []
        with self._reading(location):
            syntax = self._resolve(parse(text, about_syntax), given)
        self.warnings += [f'"{" ".join(text.split())}" {doubt}' for doubt in self._doubts + about_syntax]
        self._doubts.clear()
        return syntax

    def _resolve(self, syntax: Syntax, given: Mapping[str, Syntax]) -> Syntax:
        self._terms += 1
        if self._terms > MAX_TERMS:
            raise too_large()
        if syntax.op == "number":
            return syntax
        if syntax.op == "name" and syntax.value in RESERVED_NAMES:
            return self._reserved_name(syntax.value, given)
        if syntax.op in ("name", "quoted"):
            return self._name(syntax.value, given)
        args = [self._resolve(arg, given) for arg in syntax.args]
        if syntax.op != "call":
            return applied(syntax.op, args, self._doubts)
        if syntax.value in self._functions:
            return self._call(syntax.value, self._functions[syntax.value], args)
        if syntax.value == "TMath::Pi" and not args:
            return Syntax("number", value=math.pi)
        return applied(builtin_name(syntax.value, len(args), list(self._functions)), args, self._doubts)

    def _call(self, name: str, function: DefinedFunction, args: list[Syntax]) -> Syntax:
        """Return the body of a defined function, with the arguments in place of its parameters."""
        count = len(function.parameters)
        check_argument_count(name, len(args), count, count)
        call = (function.key, *(f"{arg.key} {type(arg.value)}" for arg in args))  # 1 and 1.0 have one key
        if call not in self._calls:
            given = dict(zip(function.parameters, args, strict=True))
            with self._inside(function.key):
                self._calls[call] = self._parsed(function.body, self.config.locate("define", function.key), given)
        return self._calls[call]

    def _reserved_name(self, name: str, given: Mapping[str, Syntax]) -> Syntax:
        """Return a constant or track_index, unless the config gives its name another meaning."""
        if name in given or self._is_defined(name) or (name in CONSTANTS and name in self._definitions):
            return self._name(name, given)
        if name in self._branches():
            meaning = "the constant" if name in CONSTANTS else "a track's index in its event"
            self.warnings.append(
                f"{name} is taken for {meaning}, but the input has a branch of that name. "
                f"For the branch, write it in backticks: `{name}`."
            )
        return Syntax("number", value=CONSTANTS[name]) if name in CONSTANTS else Syntax("track_index")

    def _name(self, name: str, given: Mapping[str, Syntax]) -> Syntax:
        """Return what a name stands for: a given value, a definition, an element of one, or a branch."""
        if name in given:
            return given[name]
        if self._is_defined(name):
            return self._definition(name)
        element = re.fullmatch(r"(.+)\[(\d+)\]", name)
        if element:
            array, index = element[1], Syntax("number", value=int(element[2]))
            if array in given or (self._is_defined(array) and array not in self._branches()):
                return applied("index", [self._name(array, given), index], self._doubts)
        if name in self._functions and name not in self._branches():
            raise ExpressionError(f'"{name}" is defined with arguments, as in {self._functions[name].key}.')
        self.branch_locations.setdefault(name, self._locations[-1])
        return Syntax("column", value=name)

    def _is_defined(self, name: str) -> bool:
        """Return whether the name means a definition. Inside its own definition, it means the branch."""
        return name in self._definitions and self._open_definitions[-1:] != [name]

    def _definition(self, name: str) -> Syntax:
        """Return the resolved value of a definition.

        The definitions that it uses are resolved first, without recursion, so that a long chain fits Python's stack.
        """
        chain = [name]
        while name not in self._resolved:
            current = chain[-1]
            used = (other for other in _names_in(self._definitions[current]) if other in self._definitions)
            needed = next((other for other in used if other != current and other not in self._resolved), None)
            if needed is None:
                with self._inside(current):
                    self._resolved[current] = self._defined_value(current, self._definitions[current])
                chain.pop()
            elif needed in chain:
                raise self._circle_error([*chain[chain.index(needed) :], needed])
            else:
                chain.append(needed)
        return self._resolved[name]

    def _defined_value(self, name: str, value: Any) -> Syntax:
        location = self.config.locate("define", name)
        if isinstance(value, dict) and list(value) == ["file"]:
            return self._list(name, self._numbers_in_file(str(value["file"]), location), value["file"])
        if isinstance(value, dict) and value:
            with self._reading(location):
                return self._look_up(name)
        if isinstance(value, str) and value.startswith("@"):
            return self._list(name, self._numbers_in_file(value[1:], location), value[1:])
        if isinstance(value, list) and all(type(item) in (int, float) for item in value):
            return self._list(name, value, value)
        if isinstance(value, list):
            value = f"[{', '.join(map(str, value))}]"
        if value is None or isinstance(value, dict) or value != value:  # the last is NaN
            raise ConfigError(f'{location}: expected an expression, a number, a list of numbers or "@file.txt".')
        return self._parsed(str(value), location, _NO_NAMES)

    def _look_up(self, name: str) -> Syntax:
        """Return the node for a definition that is a mapping with the key `map`."""
        if self._reader is None:
            raise ExpressionError("a look-up cannot be used here.")
        path = ("define", name)
        settings = validate(LookUpSettings, self._definitions[name], self.config, path)
        map_set, axes, pick_by = resolve_maps(settings, path, self, self._reader, least=-math.inf)
        self.warnings += [text for map_ in map_set.maps for text in map_.warnings]
        axis_texts = tuple(argument.text for argument in axes)
        pick_texts = tuple(argument.text for argument in pick_by)
        table = LookUpTable(name, map_set, settings.outside, axis_texts, pick_texts)
        return Syntax("look_up", *(argument.syntax for argument in (*axes, *pick_by)), value=table)

    def _list(self, name: str, numbers: Sequence[int | float], source: object) -> Syntax:
        if not numbers:
            self.warnings.append(
                f"define.{name} is an empty list ({source}), so nothing is in it. Is it the right one?"
            )
        return list_of(numbers)

    def _numbers_in_file(self, name: str, location: str) -> list[int]:
        try:
            numbers, warnings = read_number_list(self.config.folder / name)
        except ConfigError as error:
            raise ConfigError(f"{location}: {error}") from None
        self.warnings += warnings
        return numbers


def constant_expression(value: float, location: str) -> Expression:
    """Return the expression for a number that comes from no config."""
    return Expression(Syntax("number", value=value), repr(value), location)


def resolve_maps(
    settings: MapSettings, path: KeyPath, resolver: Resolver, reader: MapReader, least: float
) -> tuple[MapSet, tuple[Expression, ...], tuple[Expression, ...]]:
    """Return the maps at `path` in the config, their axes and their picks. A cell below `least` counts as empty."""
    location = resolver.config.locate(*path)
    lists = {
        key: resolver.number_list(pick.place_in, resolver.config.locate(*path, "pick", key, "place_in"))
        for key, pick in settings.pick.items()
        if pick.place_in is not None
    }
    try:
        maps, picker = read_picked(settings, lists, reader)
        names = axis_names(settings, maps)
    except ConfigError as error:
        raise ConfigError(f"{location}: {error}") from error
    if settings.axes:
        axes = [resolver.expression(text, *path, "axes", index) for index, text in enumerate(names)]
    else:
        names = [resolver.in_known_case(name) for name in names]
        axes = [resolver.expression_at(text, f"{location}, an axis of {maps[0].name}") for text in names]

    without_spaces = ["".join(name.split()) for name in names]
    wanted = ["".join(name.split()) for name in settings.interpolate]
    unknown = [name for name in wanted if name not in without_spaces]
    if unknown:
        raise ConfigError(f'{location}: cannot interpolate in "{unknown[0]}". The axes are: {listing(names)}.')
    interpolated = tuple(name in wanted for name in without_spaces)
    for map_ in maps:
        check_interpolation(map_, interpolated, names, location)
    pick_by = tuple(resolver.expression(pick.by, *path, "pick", key, "by") for key, pick in settings.pick.items())
    return MapSet(str(settings.map), tuple(maps), picker, interpolated, least), tuple(axes), pick_by
