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
    """Marks a type that is written otherwise than its annotation says, for the JSON Schema. pydantic ignores it."""

    EXPRESSION = enum.auto()
    TEXT = enum.auto()
    RANGE = enum.auto()
    CUTS = enum.auto()
    DEFINITION = enum.auto()
    #: a list or a mapping, for which one of its items may stand
    ITEM_ALONE = enum.auto()
    #: a mapping whose keys are those of overrides
    KEY_PATHS = enum.auto()


def invalid(message: str, *path: str | int) -> PydanticCustomError:
    """A complete message, about the value being validated or the key `path` inside it."""
    return PydanticCustomError("effcorr", "{message}", {"message": message, "path": path})


def as_list(value: Any) -> Any:
    """A single value as a list of one."""
    if isinstance(value, list):
        return value
    return [value]


def expression_text(value: Any, *path: str | int) -> str:
    """A YAML value as the text of an expression. `path` is where it stands in the value being validated."""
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


def _text(value: Any) -> Any:
    if type(value) is int:
        return str(value)
    return value


ExpressionText = Annotated[str, BeforeValidator(lambda value: expression_text(value)), Form.EXPRESSION]
Text = Annotated[str, BeforeValidator(_text), Form.TEXT]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Real = Annotated[float, BeforeValidator(_not_boolean)]
OneOrMore = Annotated[list[T], BeforeValidator(as_list), Form.ITEM_ALONE]
Choice = Annotated[T, BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)]


class Section(BaseModel):
    """Keys may have any letter case, and unknown keys are errors."""

    model_config = ConfigDict(frozen=True, defer_build=True)
    #: whether a key without a value is an error; otherwise it takes its default, as when its items are commented out
    strict_about_blanks: ClassVar[bool] = False
    #: keys that are dealt with before validation, with their types, to be suggested and described
    keys_read_earlier: ClassVar[dict[str, Any]] = {}
    #: the type of what `expand` takes in place of the keys
    short_form: ClassVar[Any] = None

    @classmethod
    def expand(cls, value: Any) -> Any:
        """Spell out a short form."""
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
    """`data` as a `model`. Raises ConfigError for the first fault, located in `document` below `prefix`."""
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
            wanted = error["msg"].removeprefix("Input ").partition(", unable")[0].replace("dictionary", "mapping")
            message = f"{wanted}, not {error['input']!r:.80}."
        raise ConfigError(f"{document.locate(*path)}: {message}") from None


#: in an override, this stands before the name of a cut that is to be added
NEW_CUT = "+"


@dataclass(frozen=True)
class Cut:
    """One condition."""

    #: the last step of its path in the config: its name, or its place in a list
    key: str | int
    text: str

    @property
    def label(self) -> str:
        """What the cut flow calls it."""
        if isinstance(self.key, str):
            return self.key
        return self.text


def holds_cuts(path: KeyPath) -> bool:
    """Whether cuts stand at this path of a config."""
    steps = [str(step).strip().lower() for step in path]
    if len(steps) == 3:
        return steps[0] == "species" and steps[2] == "select"
    return steps in (["select", "events"], ["select", "tracks"])


def _cuts(value: Any) -> list[Cut]:
    if isinstance(value, dict):
        return [_named_cut(name, text) for name, text in value.items()]
    cuts = [Cut(place, expression_text(text, place)) for place, text in enumerate(as_list(value))]
    for cut in cuts:
        if len(cuts) > 1 and re.match(r"-?\d+\s*($|and\b|or\b|&&|\|\|)", cut.text):
            message = f'"{cut.text}" is no cut. Write decimals with a point: YAML splits [...] at each comma.'
            raise invalid(message, cut.key)
    return cuts


def _named_cut(name: str, text: Any) -> Cut:
    if not name.strip() or name.startswith(NEW_CUT):
        raise invalid(f'the name of a cut cannot be empty or start with "{NEW_CUT}".', name)
    if text is None:
        raise invalid('expected "name: cut". Inside {...}, quote a cut that holds a comma.', name)
    return Cut(name, expression_text(text, name))


def _written(cuts: list[Cut]) -> Any:
    if cuts and isinstance(cuts[0].key, str):
        return {cut.key: cut.text for cut in cuts}
    return [cut.text for cut in cuts]


#: in the order in which they apply
Cuts = Annotated[list[Cut], PlainValidator(_cuts), PlainSerializer(_written), Form.CUTS]


_WITH_ARGUMENTS = re.compile(r"\s*(\w+)\s*\([\w\s,]*\)\s*")


def defined_name(key: str) -> str:
    """The key without its arguments.

    >>> defined_name("f(a, b)"), defined_name("pt")
    ('f', 'pt')
    """
    match = _WITH_ARGUMENTS.fullmatch(key)
    if match:
        return match[1]
    return key


def same_definition(key: str, keys: Iterable[str]) -> str | None:
    """The one of `keys` that defines the same name as `key`, whatever the arguments are called."""
    matches = [other for other in keys if defined_name(other) == defined_name(key)]
    if key in matches:
        return key
    return next(iter(matches), None)
