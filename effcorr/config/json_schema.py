"""The config's sections as a JSON Schema, for editors.

pydantic's own schema describes the validated values. This one describes one file as it is written: with short forms,
keys in any letter case, and only a part of a config if other files hold the rest.
"""

import math
import re
from collections.abc import Iterable
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from effcorr.config.loading.includes import INCLUDE, merges_by_key, preset_names
from effcorr.config.schema.section import Form, Section
from effcorr.config.schema.settings import Settings
from effcorr.config.schema.species_keys import LookUpSettings, SpeciesSettings
from effcorr.config.variants import RESAMPLE_MAPS, VARIABLE_KEYS
from effcorr.files.text.yaml import KeyPath

Schema = dict[str, Any]

#: in a path, this stands for a name that the user chose
_NAME = "NAME"
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_PLAIN_TYPES = {int: "integer", float: "number", bool: "boolean"}
_FORMS = {Form.EXPRESSION: "expression", Form.TEXT: "text", Form.RANGE: "range", Form.CUTS: "cuts"}


def config_schema() -> Schema:
    """The JSON Schema (2020-12) of one config file."""
    builder = _Builder()
    top = builder.keys(Settings, (), "#")
    top["properties"][INCLUDE]["examples"] = preset_names()
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "effcorr config",
        **top,
        "$defs": builder.sections | _value_types(),
    }


def fields_of(section: type[Section]) -> dict[str, FieldInfo]:
    """Every key that a file may give in this section."""
    earlier = {key: FieldInfo.from_annotation(annotation) for key, annotation in section.keys_read_earlier.items()}
    return earlier | section.model_fields


class _Builder:
    def __init__(self) -> None:
        self.sections: dict[str, Schema] = {}

    def keys(self, section: type[Section], path: KeyPath, address: str) -> Schema:
        """The long form of a section. `address` is where it will stand in the schema."""
        is_partial = not path or merges_by_key(path)
        properties = {}
        required = []
        for key, field in fields_of(section).items():
            value = self._value(field.annotation, (*path, key), field.metadata)
            if is_partial or not (section.strict_about_blanks or field.is_required()):
                value = _or_null(value)
            properties[key] = {"description": field.description, **value, **_default(field)}
            if field.is_required() and not is_partial:
                required.append({"if": {"propertyNames": {"not": _spellings([key])}}, "then": {"required": [key]}})
        other_spellings = {
            rf"^(?!{key}$)\s*{_any_case([key])}\s*$": {"$ref": f"{address}/properties/{key}"} for key in properties
        }
        schema = {
            "type": "object",
            "properties": properties,
            "patternProperties": other_spellings,
            "additionalProperties": False,
            # validators ignore this, and the reference of keys shows it
            "x-required-when-merged": [key for key, field in section.model_fields.items() if field.is_required()],
        }
        if required:
            schema["allOf"] = required
        return schema

    def _section(self, section: type[Section], path: KeyPath) -> Schema:
        name = section.__name__
        if name not in self.sections:
            self.sections[name] = {}  # holds its place ahead of the sections inside it
            self.sections[name] = self.keys(section, path, f"#/$defs/{name}")
        if section.short_form is None:
            return _reference(name)
        return _any_of(self._value(section.short_form, path), _reference(name))

    def _value(self, annotation: Any, path: KeyPath, marks: Iterable[Any] = ()) -> Schema:
        origin, arguments = get_origin(annotation), get_args(annotation)
        marks = _flattened(marks)
        if origin is Annotated:
            return self._value(arguments[0], path, [*arguments[1:], *marks])
        if origin in (Union, UnionType):
            return _any_of(*(self._value(each, path, marks) for each in arguments if each is not NoneType))
        for form, name in _FORMS.items():
            if form in marks:
                return _reference(name)
        if Form.DEFINITION in marks:
            return _any_of(_reference("expression"), {"type": "array"}, self._section(LookUpSettings, path))
        if origin in (list, dict):
            return self._container(annotation, path, marks)
        if origin is Literal:
            return _choice(arguments)
        if annotation in _PLAIN_TYPES:
            return _reference(_PLAIN_TYPES[annotation]) | _limits(marks, _BOUNDS)
        if annotation is str:
            return {"type": "string"}
        if annotation is Any:
            return {}
        return self._section(annotation, path)

    def _container(self, annotation: Any, path: KeyPath, marks: list[Any]) -> Schema:
        schema: Schema
        if get_origin(annotation) is list:
            item = self._value(get_args(annotation)[0], (*path, 0))
            schema = {"type": "array", "items": item}
            schema |= _limits(marks, {"min_length": "minItems", "max_length": "maxItems"})
        else:
            item = self._value(get_args(annotation)[1], (*path, _NAME))
            if merges_by_key(path):
                schema = {"type": "object", "additionalProperties": _or_null(item)}
            else:
                schema = {"type": "object", "additionalProperties": item}
                schema |= _limits(marks, {"min_length": "minProperties"})
        if Form.KEY_PATHS in marks:
            schema["propertyNames"] = _reference("key_path")
        if Form.ITEM_ALONE in marks:
            return _any_of(item, schema)
        return schema


def _value_types() -> dict[str, Schema]:
    """Numbers may be in quotes. An editor also takes `inf` for text, and a result's `config` holds it so."""
    expression = _reference("expression")
    digits = r"[-+]?([0-9][0-9_]*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"
    special = rf"[-+]?\.?{_any_case(['inf', 'infinity', 'nan'])}"
    truths = ["true", "false", "yes", "no", "on", "off", "t", "f", "y", "n", "0", "1"]
    return {
        "expression": {"type": ["string", "number", "boolean"], "pattern": r"\S"},
        "text": {"type": ["string", "integer"]},
        "integer": {"type": ["integer", "string"], "pattern": r"^\s*[-+]?[0-9][0-9_]*(\.0+)?\s*$"},
        "number": {"type": ["number", "string"], "pattern": rf"^\s*({digits}|{special})\s*$"},
        "boolean": _any_of({"type": "boolean"}, _spellings(truths), {"type": "integer", "minimum": 0, "maximum": 1}),
        "range": {"type": "array", "items": _reference("number"), "minItems": 2, "maxItems": 2},
        "cuts": _any_of(
            expression,
            {"type": "array", "items": expression},
            {"type": "object", "additionalProperties": _or_null(expression)},
        ),
        "key_path": {
            "pattern": _key_path_pattern(),
            # yaml-language-server shows this in place of the pattern
            "patternErrorMessage": "This key path is misspelt, or cannot vary within one reading of the data.",
        },
    }


def _key_path_pattern() -> str:
    """The key paths that can vary, checked as far as the key of a section or of a species."""
    rest = r"([.\[].*)?"
    paths = [rf"\s*{_any_case([RESAMPLE_MAPS])}\s*"]
    for key in VARIABLE_KEYS:
        annotation = Settings.model_fields[key].annotation
        inner = next((each for each in get_args(annotation) if each is not str), annotation)
        steps = rest
        if inner is SpeciesSettings:
            steps = rf"(\.[^.]+|\..+\.{_any_case(SpeciesSettings.model_fields)}{rest})?"
        elif get_origin(annotation) is not dict and isinstance(inner, type) and issubclass(inner, Section):
            steps = rf"(\.{_any_case(inner.model_fields)}{rest})?"
        paths.append(_any_case([key]) + steps)
    return f"^({'|'.join(paths)})$"


def _flattened(marks: Iterable[Any]) -> list[Any]:
    """With the constraints of a Field in its place."""
    flat = []
    for mark in marks:
        flat += mark.metadata if isinstance(mark, FieldInfo) else [mark]
    return flat


def _limits(marks: list[Any], keywords: dict[str, str]) -> Schema:
    return {keywords[name]: getattr(mark, name) for mark in marks for name in keywords if hasattr(mark, name)}


def _default(field: FieldInfo) -> Schema:
    value = field.get_default(call_default_factory=True)
    if isinstance(value, float) and math.isnan(value):
        return {"default": "nan"}
    if isinstance(value, str | int | float) or (isinstance(value, dict) and value):
        return {"default": value}
    return {}


def _any_case(words: Iterable[str]) -> str:
    """The patterns of JSON Schema have no flag for this."""
    either_case = re.sub("[a-z]", lambda letter: f"[{letter[0]}{letter[0].upper()}]", "|".join(words))
    return f"({either_case})"


def _spellings(words: Iterable[str]) -> Schema:
    return {"type": "string", "pattern": rf"^\s*{_any_case(words)}\s*$"}


def _choice(words: tuple[str, ...]) -> Schema:
    """Editors offer what `enum` lists."""
    return _any_of({"enum": list(words)}, _spellings(words))


def _reference(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def _or_null(schema: Schema) -> Schema:
    return _any_of(schema, {"type": "null"})


def _any_of(*schemas: Schema) -> Schema:
    forms = [form for schema in schemas for form in schema.get("anyOf", [schema])]
    if len(forms) == 1:
        return forms[0]
    return {"anyOf": forms}
