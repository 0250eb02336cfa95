"""How the user asks for an overlay: FILE,key=value,..."""

import re
from dataclasses import dataclass
from pathlib import Path

from effcorr.errors import ConfigError, suggest

_KEYS = ("label", "column", "quantity", "x", "rows")


@dataclass(frozen=True)
class OverlayRequest:
    """A table to draw beside the results, as points or as a band."""

    path: Path
    is_band: bool = False
    label: str | None = None
    #: the name or number of the column of values
    column: str | None = None
    #: the panel that it goes to
    quantity: str | None = None
    #: the name of the column of x
    x: str | None = None
    #: the value that another independent variable must have
    rows: str | None = None


def parse_request(text: str, is_band: bool) -> OverlayRequest:
    """The value of --data or --band. Only a comma before `key=` separates."""
    path, *settings = re.split(r", ?(?=[a-z]+=)", text)
    values: dict[str, str] = {}
    for setting in settings:
        key, _, value = setting.partition("=")
        if key not in _KEYS:
            raise ConfigError(f'{path}: an overlay has no key "{key}".{suggest(key, _KEYS)}')
        if key in values or not value:
            raise ConfigError(f'{path}: give "{key}" one value.')
        values[key] = value
    return OverlayRequest(Path(path), is_band, **values)
