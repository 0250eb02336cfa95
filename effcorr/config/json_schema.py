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
    """Return the JSON Schema (2020-12) of one config file."""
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
    """Return the field of every key that a file may give in this section."""
    earlier = {key: FieldInfo.from_annotation(annotation) for key, annotation in section.keys_read_earlier.items()}
    return earlier | section.model_fields


class _Builder:
    """Turns type annotations into schemas, and collects in `sections` the schema of each section that it meets."""

    def __init__(self) -> None:
        self.sections: dict[str, Schema] = {}

    def keys(self, section: type[Section], path: KeyPath, address: str) -> Schema:
        """Return the schema of a section's long form. `address` is where it will stand in the whole schema."""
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
        """Return a reference to a section's schema, with its short form as an alternative."""
        name = section.__name__
        if name not in self.sections:
            self.sections[name] = {}  # so that it comes before the sections inside it
            self.sections[name] = self.keys(section, path, f"#/$defs/{name}")
        if section.short_form is None:
            return _reference(name)
        return _any_of(self._value(section.short_form, path), _reference(name))

    def _value(self, annotation: Any, path: KeyPath, metadata: Iterable[Any] = ()) -> Schema:
        """Return the schema of the value at `path`. `metadata` holds the constraints and `Form`s of its annotation."""
        origin, arguments = get_origin(annotation), get_args(annotation)
        metadata = _flattened(metadata)
        if origin is Annotated:
            return self._value(arguments[0], path, [*arguments[1:], *metadata])
        if origin in (Union, UnionType):
            return _any_of(
                *(self._value(argument, path, metadata) for argument in arguments if argument is not NoneType)
            )
        for form, name in _FORMS.items():
            if form in metadata:
                return _reference(name)
        if Form.DEFINITION in metadata:
            return _any_of(_reference("expression"), {"type": "array"}, self._section(LookUpSettings, path))
        if origin in (list, dict):
            return self._container(annotation, path, metadata)
        if origin is Literal:
            return _choice(arguments)
        if annotation in _PLAIN_TYPES:
            return _reference(_PLAIN_TYPES[annotation]) | _limits(metadata, _BOUNDS)
        if annotation is str:
            return {"type": "string"}
        if annotation is Any:
            return {}
        return self._section(annotation, path)

    def _container(self, annotation: Any, path: KeyPath, metadata: list[Any]) -> Schema:
        schema: Schema
        if get_origin(annotation) is list:
            item = self._value(get_args(annotation)[0], (*path, 0))
            schema = {"type": "array", "items": item}
            schema |= _limits(metadata, {"min_length": "minItems", "max_length": "maxItems"})
        else:
            item = self._value(get_args(annotation)[1], (*path, _NAME))
            if merges_by_key(path):
                schema = {"type": "object", "additionalProperties": _or_null(item)}
            else:
                schema = {"type": "object", "additionalProperties": item}
                schema |= _limits(metadata, {"min_length": "minProperties"})
        if Form.KEY_PATHS in metadata:
            schema["propertyNames"] = _reference("key_path")
        if Form.ITEM_ALONE in metadata:
            return _any_of(item, schema)
        return schema


def _value_types() -> dict[str, Schema]:
    """Return the schemas of the simple types.

    Numbers may be in quotes. An editor reads `inf` as text, and the `config` in a result holds it as text too.
    """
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
    """Return a pattern for the key paths that can vary. It checks them as far as a section's or species' keys."""
    rest = r"([.\[].*)?"
    paths = [rf"\s*{_any_case([RESAMPLE_MAPS])}\s*"]
    for key in VARIABLE_KEYS:
        annotation = Settings.model_fields[key].annotation
        inner = next((argument for argument in get_args(annotation) if argument is not str), annotation)
        steps = rest
        if inner is SpeciesSettings:
            steps = rf"(\.[^.]+|\..+\.{_any_case(SpeciesSettings.model_fields)}{rest})?"
        elif get_origin(annotation) is not dict and isinstance(inner, type) and issubclass(inner, Section):
            steps = rf"(\.{_any_case(inner.model_fields)}{rest})?"
        paths.append(_any_case([key]) + steps)
    return f"^({'|'.join(paths)})$"


def _flattened(metadata: Iterable[Any]) -> list[Any]:
    """Return the metadata with each pydantic Field replaced by its constraints."""
    flat = []
    for item in metadata:
        flat += item.metadata if isinstance(item, FieldInfo) else [item]
    return flat


def _limits(metadata: list[Any], keywords: dict[str, str]) -> Schema:
    return {keywords[name]: getattr(item, name) for item in metadata for name in keywords if hasattr(item, name)}


def _default(field: FieldInfo) -> Schema:
    value = field.get_default(call_default_factory=True)
    if isinstance(value, float) and math.isnan(value):
        return {"default": "nan"}
    if isinstance(value, str | int | float) or (isinstance(value, dict) and value):
        return {"default": value}
    return {}


def _any_case(words: Iterable[str]) -> str:
    """Return a pattern for any of the words in any letter case, for which JSON Schema has no flag."""
    either_case = re.sub("[a-z]", lambda letter: f"[{letter[0]}{letter[0].upper()}]", "|".join(words))
    return f"({either_case})"


def _spellings(words: Iterable[str]) -> Schema:
    return {"type": "string", "pattern": rf"^\s*{_any_case(words)}\s*$"}


def _choice(words: tuple[str, ...]) -> Schema:
    """Return the schema of a choice among words. Editors offer those in `enum`, and the pattern allows any case."""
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
