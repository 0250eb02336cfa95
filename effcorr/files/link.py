"""Requests to one URL, with time-outs, retries, and messages without secrets."""

import contextlib
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar
from urllib.parse import unquote

from effcorr.errors import BadFileError, ConfigError
from effcorr.files.connection import BusyServerError, Connection, ServerNotes
from effcorr.files.names import BLANK, without_secrets
from effcorr.files.ranges import Range

T = TypeVar("T")

MAX_OWN_PAUSE = 30.0
#: the most seconds that a server's Retry-After can ask for
MAX_ASKED_PAUSE = 120.0


@dataclass(frozen=True)
class Network:
    """input.timeout, in seconds, and input.retries."""

    timeout: float = 60.0
    retries: int = 3


class Link:
    """The way to one URL. A failed request is repeated on a new connection, after a pause that doubles."""

    def __init__(self, url: str, network: Network, notes: ServerNotes) -> None:
        self._connection: Connection | None = None
        self._url = url
        self._timeout = network.timeout
        self._retries = network.retries
        self._notes = notes

    def ask(self, request: Callable[[Connection], T]) -> T:
        """Raises BadFileError once the retries are used up."""
        tries = 0
        while True:
            tries += 1
            try:
                self._connection = self._connection or _connect(self._url, self._timeout, self._notes)
                return request(self._connection)
            except OSError as error:
                self.close()
                if tries > self._retries or isinstance(error, FileNotFoundError | PermissionError):
                    # No cause is attached, since a traceback would show its words in full.
                    raise BadFileError(self._message(error, tries)) from None
                time.sleep(_pause(error, tries))

    def read(self, start: int, count: int) -> bytes:
        """Exactly `count` bytes."""
        return self.ask(lambda connection: _complete(connection.read(start, count), count))

    def read_vector(self, ranges: Sequence[Range]) -> list[bytes] | None:
        """The bytes of each range. None if the server does not serve several at once."""
        return self.ask(lambda connection: connection.read_vector(ranges))

    def stop_retrying(self) -> None:
        """For another thread, which no longer needs the answer."""
        self._retries = 0

    def close(self) -> None:
        """Let go of the server. The next request connects anew."""
        if self._connection:
            with contextlib.suppress(OSError):
                self._connection.close()
        self._connection = None

    def _message(self, error: OSError, tries: int) -> str:
        why = _without_quoted_secrets(str(error), self._url) or type(error).__name__
        if tries > 1:
            why += f" ({tries} tries; see input.retries and input.timeout)"
        return f"cannot read {without_secrets(self._url)}: {why}."


def _complete(data: bytes, count: int) -> bytes:
    if len(data) != count:
        raise OSError(f"the server sent {len(data)} of {count} bytes")
    return data


def _connect(url: str, timeout: float, notes: ServerNotes) -> Connection:
    if f"/{BLANK}@" in url or f"?{BLANK}" in url:
        raise ConfigError(f"{url}: {BLANK} stands for a password or query that effcorr left out. Put it back.")
    scheme = url.partition(":")[0].lower()
    if scheme in ("http", "https"):
        from effcorr.files.http import HttpConnection

        return HttpConnection(url, timeout, notes)
    if scheme in ("root", "roots", "xroot"):
        from effcorr.files.xrootd import XRootDConnection

        return XRootDConnection(url, timeout)
    raise ConfigError(f"{url}: URLs must start with root://, https:// or http://.")


def _pause(error: OSError, tries: int) -> float:
    own = min(0.5 * 2.0 ** (tries - 1), MAX_OWN_PAUSE)
    if isinstance(error, BusyServerError):
        return max(own, min(error.seconds, MAX_ASKED_PAUSE))
    return own


def _without_quoted_secrets(text: str, url: str) -> str:
    """A client or server may quote any piece of the URL, or the query of one that it was redirected to."""
    text = re.sub(r"\?\S+", f"?{BLANK}", without_secrets(text))
    pieces = re.findall(r"[?&](?:[^&=]*=)?([^&]+)", url) + re.findall(r"://([^/]*)@", url)
    pieces += [piece.partition(":")[2] for piece in pieces]
    pieces += [unquote(piece) for piece in pieces]
    for piece in sorted(pieces, key=len, reverse=True):
        if len(piece) > 3:  # a shorter one is no secret, and may be the 404 of the message
            text = text.replace(piece, BLANK)
    return " ".join(text.split())[:400]
