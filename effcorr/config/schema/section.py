"""The base class of config sections, the types of value that they share, and readable validation errors."""

import enum
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    model_validator,
)
from pydantic_core import PydanticCustomError

from effcorr.errors import ConfigError, suggest
from effcorr.files.text.yaml import Document, KeyPath

T = TypeVar("T")
Model = TypeVar("Model", bound=BaseModel)


class Form(enum.Enum):
    """Tells the JSON Schema that a value is written differently from what its type says. pydantic ignores it."""

    EXPRESSION = enum.auto()
    TEXT = enum.auto()
    RANGE = enum.auto()
    CUTS = enum.auto()
    DEFINITION = enum.auto()
    #: a list or a mapping that may also be written as a single item
    ITEM_ALONE = enum.auto()
    #: a mapping whose keys are key paths, as in an override
    KEY_PATHS = enum.auto()


def invalid(message: str, *path: str | int) -> PydanticCustomError:
    """Return the error that a validator raises. It is about the value being validated, or the key `path` inside it."""
    return PydanticCustomError("effcorr", "{message}", {"message": message, "path": path})


def as_list(value: Any) -> Any:
    """Return a list as it is, and any other value as a list of one."""
    if isinstance(value, list):
        return value
    return [value]


def expression_text(value: Any, *path: str | int) -> str:
    """Return a YAML value as the text of an expression. `path` is where it stands in the value being validated."""
    if value is None or (isinstance(value, str) and not value.strip()):
        raise invalid("the expression is empty.", *path)
    if isinstance(value, bool | int | float):
        return str(value).lower()
    if not isinstance(value, str):
        message = f"expected an expression, not {value!r}. Quote an expression that holds a colon or brackets."
        raise invalid(message, *path)
    return value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise invalid(f"expected a number, not {str(value).lower()}.")
    return value


def _integer_as_text(value: Any) -> Any:
    if type(value) is int:
        return str(value)
    return value


ExpressionText = Annotated[str, BeforeValidator(lambda value: expression_text(value)), Form.EXPRESSION]
Text = Annotated[str, BeforeValidator(_integer_as_text), Form.TEXT]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Real = Annotated[float, BeforeValidator(_not_boolean)]
OneOrMore = Annotated[list[T], BeforeValidator(as_list), Form.ITEM_ALONE]
Choice = Annotated[T, BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)]


class Section(BaseModel):
    """The base class of the sections of a config. Keys may have any letter case, and unknown keys are errors."""

    model_config = ConfigDict(frozen=True, defer_build=True)
    #: whether a key without a value is an error; otherwise it takes its default, as when its items are commented out
    strict_about_blanks: ClassVar[bool] = False
    #: the types of the keys that are removed before validation. Messages and the JSON Schema still name them.
    keys_read_earlier: ClassVar[dict[str, Any]] = {}
    #: the type of the short form that `expand` accepts
    short_form: ClassVar[Any] = None

    @classmethod
    def expand(cls, value: Any) -> Any:
        """Return the mapping of keys that a short form stands for. Any other value is returned as it is."""
        return value

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, value: Any) -> Any:
        value = cls.expand(value)
        if not isinstance(value, dict):
            raise invalid(f"expected keys such as {', '.join(list(cls.model_fields)[:3])}, not {value!r:.80}.")
        known: dict[str, Any] = {}
        for key, item in value.items():
            name = str(key).strip().lower()
            if name not in cls.model_fields:
                raise invalid(f'unknown key "{key}".{suggest(name, [*cls.model_fields, *cls.keys_read_earlier])}', key)
            if name in known:
                raise invalid(f'duplicate key "{name}".', key)
            if item is None and cls.strict_about_blanks:
                raise invalid("this key has no value. Give it one, or remove it.", key)
            known[name] = item
        return {name: item for name, item in known.items() if item is not None}


def validate(model: type[Model], data: Any, document: Document, prefix: KeyPath = ()) -> Model:
    """Return `data` as a `model`, or raise a ConfigError that points to the first wrong key.

    `data` stands at the key path `prefix` of `document`.
    """
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        error = failure.errors()[0]
        path = (*prefix, *error["loc"])
        if error["type"] == "effcorr":
            path = (*path, *error["ctx"]["path"])
            message = error["ctx"]["message"]
        elif error["type"] == "missing":
            path, message = path[:-1], f'the key "{path[-1]}" is missing.'
        elif error["type"] == "too_short":
            message = f"needs {error['ctx']['min_length']} or more entries."
        else:
            # pydantic says, for instance, "Input should be a valid integer, unable to parse string as an integer".
            wanted = error["msg"].removeprefix("Input ").partition(", unable")[0].replace("dictionary", "mapping")
            message = f"{wanted}, not {error['input']!r:.80}."
        raise ConfigError(f"{document.locate(*path)}: {message}") from None


#: in an override, this stands before the name of a cut that is to be added
NEW_CUT = "+"


@dataclass(frozen=True)
class Cut:
    """One cut of `select.events`, `select.tracks` or a species' `select`."""

    #: the last step of its path in the config: its name, or its index in a list
    key: str | int
    text: str

    @property
    def label(self) -> str:
        """The name of the cut in the cut flow, which is its text unless the config names it."""
        if isinstance(self.key, str):
            return self.key
        return self.text


def lowercase(path: KeyPath) -> tuple[str, ...]:
    """Return a key path as the schema spells it: in lower case, and without spaces around its keys."""
    return tuple(str(step).strip().lower() for step in path)


def holds_cuts(path: KeyPath) -> bool:
    """Return whether cuts stand at this key path of a config."""
    match lowercase(path):
        case ("select", "events" | "tracks") | ("species", _, "select"):
            return True
    return False


def _read_cuts(value: Any) -> list[Cut]:
    """Return the cuts of a config value, which may be one cut, a list, or a mapping by name."""
    if isinstance(value, dict):
        return [_named_cut(name, text) for name, text in value.items()]
    cuts = [Cut(index, expression_text(text, index)) for index, text in enumerate(as_list(value))]
    for cut in cuts:
        if len(cuts) > 1 and re.match(r"-?\d+\s*($|and\b|or\b|&&|\|\|)", cut.text):
            message = f'"{cut.text}" is not a cut. Write decimals with a point: YAML splits [...] at each comma.'
            raise invalid(message, cut.key)
    return cuts


def _named_cut(name: str, text: Any) -> Cut:
    if not name.strip() or name.startswith(NEW_CUT):
        raise invalid(f'the name of a cut cannot be empty or start with "{NEW_CUT}".', name)
    if text is None:
        raise invalid('expected "name: cut". Inside {...}, quote a cut that holds a comma.', name)
    return Cut(name, expression_text(text, name))


def _write_cuts(cuts: list[Cut]) -> Any:
    """Return the cuts as the list or mapping that a config would hold."""
    if cuts and isinstance(cuts[0].key, str):
        return {cut.key: cut.text for cut in cuts}
    return [cut.text for cut in cuts]


#: the cuts, in the order in which they apply
Cuts = Annotated[list[Cut], PlainValidator(_read_cuts), PlainSerializer(_write_cuts), Form.CUTS]


_WITH_ARGUMENTS = re.compile(r"\s*(\w+)\s*\([\w\s,]*\)\s*")


def defined_name(key: str) -> str:
    """Return a key of `define` without its arguments.

    >>> defined_name("f(a, b)"), defined_name("pt")
    ('f', 'pt')
    """
    match = _WITH_ARGUMENTS.fullmatch(key)
    if match:
        return match[1]
    return key


def same_definition(key: str, keys: Iterable[str]) -> str | None:
    """Return the one of `keys` that defines the same name as `key`, whatever its arguments are, or None."""
    matches = [other for other in keys if defined_name(other) == defined_name(key)]
    if key in matches:
        return key
    return next(iter(matches), None)
