"""The entries of `define`, as they are written."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from effcorr.config import Config
from effcorr.errors import ConfigError
from effcorr.expressions.parser import parse
from effcorr.expressions.syntax import ExpressionError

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
    """The plain definitions, and those with arguments. A name may be both."""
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
            raise ConfigError(f"{location}: two arguments have one name.")
        if not isinstance(value, str | int | float):
            raise ConfigError(f"{location}: a definition with arguments must be an expression.")
        functions[name] = DefinedFunction(key, parameters, str(value))
    return plain, functions


def names_in(value: Any) -> Iterator[str]:
    """The names that a plain expression or list uses. A fault in it is reported when it is resolved."""
    texts = value if isinstance(value, list) else [value]
    try:
        waiting = [parse(text) for text in texts if isinstance(text, str)]
    except (ExpressionError, RecursionError):
        return
    while waiting:
        syntax = waiting.pop()
        waiting += reversed(syntax.args)
        if syntax.op == "name":
            yield syntax.value
