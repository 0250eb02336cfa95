"""What each protocol provides for reading one remote file, and how XRootD provides it. `http` is the other one."""

import contextlib
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from effcorr.errors import import_extra

#: a range of bytes, as its start and its length
Range = tuple[int, int]
T = TypeVar("T")


@dataclass
class Redirect:
    """The address to which a URL was redirected."""

    url: str = field(repr=False)
    #: The Authorization header that arrived there. Sending only this takes no token further than the redirect did.
    authorization: str | None = field(repr=False)
    has_served: bool = False


@dataclass
class ServerNotes:
    """What the connections to one file have learnt about its server. They all share one."""

    size: int | None = None
    #: the ETag that each host has given
    etags: dict[str, str] = field(default_factory=dict)
    #: whether the server takes a vector, which is several ranges in one request. This is assumed until it fails.
    serves_vectors: bool = True
    has_served_vector: bool = False
    redirect: Redirect | None = None
    #: how many targets of redirects have refused the very next request
    useless_redirects: int = 0


class Connection(Protocol):
    """One connection to a file. Each method raises OSError: PermissionError or FileNotFoundError if it is final."""

    def size(self) -> int:
        """Return the length of the file in bytes."""

    def read(self, start: int, count: int) -> bytes:
        """Return at most `count` bytes from `start` on."""

    def read_vector(self, ranges: Sequence[Range]) -> list[bytes] | None:
        """Return the bytes of each of these sorted, separate ranges, or None if the server takes only one at a time."""

    def beginning(self, count: int) -> bytes:
        """Return the first `count` bytes, or all of a shorter file. The server need not serve byte ranges."""

    def close(self) -> None:
        """Disconnect from the server."""


class BusyServerError(OSError):
    """The server has asked for a pause before the next request."""

    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(message)
        self.seconds = seconds


def read_exactly(connection: Connection, start: int, count: int) -> bytes:
    """Return `count` bytes from `start` on. Raises OSError if the server sends fewer."""
    data = connection.read(start, count)
    if len(data) != count:
        raise OSError(f"the server sent {len(data)} of {count} bytes")
    return data


class _XRootDLimits:
    """Keeps the XRootD client from trying for minutes by itself. A variable such as XRD_CONNECTIONRETRY still wins.

    Its settings are those of the whole process, so the caller's are put back when our last connection closes.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._connections = 0
        self._of_caller: dict[str, int] = {}

    @contextlib.contextmanager
    def applied(self, client: Any, timeout: int) -> Iterator[None]:
        limits = {"ConnectionRetry": 1, "ConnectionWindow": timeout, "StreamErrorWindow": 0, "TimeoutResolution": 1}
        with self._lock:
            if not self._connections:
                self._of_caller = {name: client.EnvGetInt(name) for name in limits}
            self._connections += 1
            for name, value in limits.items():
                client.EnvPutInt(name, value)
        try:
            yield
        finally:
            with self._lock:
                self._connections -= 1
                if not self._connections:
                    for name, value in self._of_caller.items():
                        client.EnvPutInt(name, value)


class XRootDConnection:
    """A Connection for root://. The XRootD client finds the user's credentials by itself."""

    _NOT_AUTHORISED = 3010
    _NOT_FOUND = 3011
    #: a server's answers to a vector that it does not take: invalid, too long, not supported
    _NO_SUCH_VECTOR = (3000, 3002, 3006, 3008, 3013)
    #: servers take 2 MB by default, less a header, and proxies less
    _LONGEST_ELEMENT = (1 << 18) - 16
    _MAX_ELEMENTS = 1024
    _LIMITS = _XRootDLimits()

    def __init__(self, url: str, timeout: float) -> None:
        client = import_extra("XRootD.client", "xrootd")
        self._timeout = max(1, round(timeout))
        with contextlib.ExitStack() as stack:
            stack.enter_context(self._LIMITS.applied(client, self._timeout))
            self._file = client.File()
            self._checked(self._file.open(url, timeout=self._timeout))
            self._limits = stack.pop_all()

    def _checked(self, answer: tuple[Any, T]) -> T:
        status, response = answer
        if not status.ok:
            kinds = {self._NOT_AUTHORISED: PermissionError, self._NOT_FOUND: FileNotFoundError}
            raise kinds.get(status.errno, OSError)(status.message)
        return response

    def size(self) -> int:
        return self._checked(self._file.stat(timeout=self._timeout)).size

    def read(self, start: int, count: int) -> bytes:
        return self._checked(self._file.read(start, count, timeout=self._timeout))

    def read_vector(self, ranges: Sequence[Range]) -> list[bytes] | None:
        elements = [element for byte_range in ranges for element in self._elements(*byte_range)]
        received = {}
        for first in range(0, len(elements), self._MAX_ELEMENTS):
            answer = self._file.vector_read(elements[first : first + self._MAX_ELEMENTS], timeout=self._timeout)
            if answer[0].errno in self._NO_SUCH_VECTOR:
                return None
            received.update({(chunk.offset, len(chunk.buffer)): chunk.buffer for chunk in self._checked(answer).chunks})
        if any(element not in received for element in elements):
            return None
        return [b"".join(received[element] for element in self._elements(*byte_range)) for byte_range in ranges]

    def _elements(self, start: int, count: int) -> list[Range]:
        """Cut a range into pieces that are short enough for a vector read."""
        stop, step = start + count, self._LONGEST_ELEMENT
        return [(first, min(step, stop - first)) for first in range(start, stop, step)]

    def beginning(self, count: int) -> bytes:
        count = min(count, self.size())
        return read_exactly(self, 0, count) if count else b""

    def close(self) -> None:
        with self._limits:
            self._file.close(timeout=self._timeout)
