"""Errors that a user can act on, each with its exit status."""

import difflib
import importlib
import re
from collections.abc import Iterable
from types import ModuleType

from effcorr.files import without_secrets


class EffcorrError(Exception):
    """The base class. Its message is complete without a traceback, and URLs in it have lost their secrets."""

    exit_status = 3

    def __init__(self, *arguments: object) -> None:
        super().__init__(*(without_secrets(part) if isinstance(part, str) else part for part in arguments))


class ConfigError(EffcorrError):
    """The command line, the config or a map is wrong."""

    exit_status = 2


class DataError(EffcorrError):
    """The events or a saved state are bad or unreadable."""


class BadFileError(DataError):
    """One event file is unusable as a whole. This is all that --skip-bad-files skips."""


class DamageError(ValueError):
    """Evidence that stored bytes have changed, such as a checksum. `reading` makes it a BadFileError."""


class OutputError(EffcorrError):
    """A result could not be written."""


class InterruptedRunError(EffcorrError):
    """A signal stopped the run."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.exit_status = 128 + signal_number


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence to append to a message, which offers the closest choice or else lists the choices."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if close:
        return f' Did you mean "{by_lower[close[0]]}"?'
    return f" There are: {listing(by_lower.values())}." if by_lower else ""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Return the first `most` items joined by commas, and the number of the others."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def reason(error: BaseException) -> str:
    """Return another library's exception as one short line, without secrets."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    # uproot surrounds the cause with a dump of its objects.
    text = re.split(r"\n\s*(?:in file |Available keys)", str(getattr(error, "message", text)))[0]
    return " ".join(without_secrets(text).split())[:200] or type(error).__name__


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ConfigError(
            f"this needs {module}, which could not be imported ({reason(error)}). "
            f'Install the extra from the effcorr checkout: pip install ".[{extra}]"'
        ) from error
