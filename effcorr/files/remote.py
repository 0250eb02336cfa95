"""A file behind a root:// or http(s):// URL, read with time-outs and retries.

This is not fsspec. Its HTTP file system repeats no failed request, takes any 206 reply for the range that it asked for,
and does not notice a file whose size changes between reads. It also starts an event-loop thread that stays, and beside
a thread, workers cannot be forked: one map by URL would make each of them start afresh. Its root:// support is a
separate package. Here both protocols obey input.timeout and input.retries, tell a lasting failure from a passing one,
and keep passwords and tokens out of their messages.
"""

import contextlib
import io
import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar
from urllib.parse import unquote

from effcorr.errors import BadFileError, ConfigError
from effcorr.files.connection import BusyServerError, Connection
from effcorr.files.names import BLANK, without_secrets

T = TypeVar("T")

MAX_OWN_PAUSE = 30.0
#: the most seconds that a server's Retry-After can ask for
MAX_ASKED_PAUSE = 120.0


@dataclass(frozen=True)
class Network:
    """input.timeout, in seconds, and input.retries."""

    timeout: float = 60.0
    retries: int = 3


class _Link:
    """The way to one URL. A failed request is repeated on a new connection, after a pause that doubles."""

    def __init__(self, url: str, network: Network) -> None:
        self._connection: Connection | None = None
        self._url = url
        self._network = network

    def ask(self, request: Callable[[Connection], T]) -> T:
        tries = 0
        while True:
            tries += 1
            try:
                self._connection = self._connection or _connect(self._url, self._network.timeout)
                return request(self._connection)
            except OSError as error:
                self.close()
                if tries > self._network.retries or isinstance(error, FileNotFoundError | PermissionError):
                    # No cause is attached, since a traceback would show its words in full.
                    raise BadFileError(self._message(error, tries)) from None
                time.sleep(_pause(error, tries))

    def close(self) -> None:
        if self._connection:
            with contextlib.suppress(OSError):
                self._connection.close()
        self._connection = None

    def _message(self, error: OSError, tries: int) -> str:
        why = _without_quoted_secrets(str(error), self._url) or type(error).__name__
        if tries > 1:
            why += f" ({tries} tries; see input.retries and input.timeout)"
        return f"cannot read {without_secrets(self._url)}: {why}."


def _connect(url: str, timeout: float) -> Connection:
    if f"/{BLANK}@" in url or f"?{BLANK}" in url:
        raise ConfigError(f"{url}: {BLANK} stands for a password or query that effcorr left out. Put it back.")
    scheme = url.partition(":")[0].lower()
    if scheme in ("http", "https"):
        from effcorr.files.http import HttpConnection

        return HttpConnection(url, timeout)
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


def download(url: str, network: Network | None = None, limit: int = 256 << 20) -> bytes:
    """The whole of a small file, also from a server without byte ranges. Raises BadFileError above `limit` bytes."""
    with contextlib.closing(_Link(url, network or Network())) as link:
        data = link.ask(lambda connection: connection.beginning(limit + 1))
    if len(data) > limit:
        raise BadFileError(f"{url} is above the limit of {limit:,} bytes for a file that is read whole.")
    return data


class RemoteFile(io.RawIOBase):
    """A seekable binary file."""

    def __init__(self, url: str, network: Network) -> None:
        self._link = _Link(url, network)
        self._position = 0
        self._size = self._link.ask(lambda connection: connection.size())

    def close(self) -> None:
        self._link.close()
        super().close()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = int(offset) + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        start = self._position
        left = max(0, self._size - self._position)
        count = left if size < 0 else min(int(size), left)

        def request(connection: Connection) -> bytes:
            data = connection.read(start, count)
            if len(data) != count:
                raise OSError(f"the server sent {len(data)} of {count} bytes")
            return data

        self._position += count
        if not count:
            return b""
        return self._link.ask(request)
