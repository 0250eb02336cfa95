"""The keys of `define`, which may carry arguments, as in `nsigma(mass)`."""

import re
from collections.abc import Iterable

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
