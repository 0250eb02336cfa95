"""A file behind a root:// or http(s):// URL, read with time-outs and retries."""

import contextlib
import io
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from effcorr.errors import BadFileError, ConfigError, import_extra, reason

T = TypeVar("T")


@dataclass(frozen=True)
class Network:
    timeout: float = 60.0
    retries: int = 3


class _Link:
    """The way to one URL. A failed request is repeated on a new connection, after a pause that doubles."""

    def __init__(self, url: str, network: Network) -> None:
        self._connection: Any = None
        self._url, self._network = url, network

    def ask(self, request: Callable[[Any], T]) -> T:
        scheme = self._url.partition(":")[0].lower()
        if scheme not in _CONNECTIONS:
            raise ConfigError(f"{self._url}: URLs must start with root://, https:// or http://.")
        for attempt in range(self._network.retries + 1):
            if attempt:
                time.sleep(min(0.5 * 2 ** (attempt - 1), 30))
            try:
                self._connection = self._connection or _CONNECTIONS[scheme](self._url, self._network.timeout)
                return request(self._connection)
            except OSError as error:
                self.close()
                failure = error
                if isinstance(error, FileNotFoundError | PermissionError):
                    break
        tries = f" ({attempt + 1} tries; see input.retries and input.timeout)" if attempt else ""
        raise BadFileError(f"cannot read {self._url}: {reason(failure)}{tries}.") from failure

    def close(self) -> None:
        if self._connection:
            with contextlib.suppress(OSError):
                self._connection.close()
        self._connection = None


def download(url: str, network: Network | None = None, limit: int = 256 << 20) -> bytes:
    """The whole of a small file, also from a server without byte ranges. Raises BadFileError above `limit` bytes."""
    with contextlib.closing(_Link(url, network or Network())) as link:
        data: bytes = link.ask(lambda connection: connection.beginning(limit + 1))
    if len(data) > limit:
        raise BadFileError(f"{url} is above the limit of {limit:,} bytes for a file that is read whole.")
    return data


class RemoteFile(io.RawIOBase):
    """A seekable binary file."""

    def __init__(self, url: str, network: Network) -> None:
        self._link, self._position = _Link(url, network), 0
        self._size: int = self._link.ask(lambda connection: connection.size())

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
        start, left = self._position, max(0, self._size - self._position)
        count = left if size < 0 else min(int(size), left)

        def request(connection: Any) -> bytes:
            data = connection.read(start, count)
            if len(data) != count:
                raise OSError(f"the server sent {len(data)} of {count} bytes")
            return data

        self._position += count
        return self._link.ask(request) if count else b""


class _Http:
    def __init__(self, url: str, timeout: float) -> None:
        self._requests = import_extra("requests", "http")
        self._session = self._requests.Session()
        self._url, self._timeout = url, timeout

    def _get(self, start: int, count: int) -> tuple[bytes, str]:
        headers = {"Range": f"bytes={start}-{start + count - 1}", "Accept-Encoding": "identity"}
        try:
            with self._session.get(self._url, headers=headers, timeout=self._timeout, stream=True) as response:
                status = response.status_code
                if status == 206:
                    return response.content, response.headers.get("Content-Range", "")
        except self._requests.Timeout as error:
            raise TimeoutError(f"timed out after {self._timeout:g} s") from error
        if status == 416 or (status == 200 and response.headers.get("Content-Length") == "0"):
            return b"", "/0"
        if status == 200:
            raise PermissionError("the server does not serve byte ranges, so download the file first")
        kind = {401: PermissionError, 403: PermissionError, 404: FileNotFoundError}.get(status, OSError)
        raise kind(f"HTTP {status} {response.reason}")

    def size(self) -> int:
        return int(self._get(0, 1)[1].rpartition("/")[2])

    def read(self, start: int, count: int) -> bytes:
        return self._get(start, count)[0]

    def beginning(self, count: int) -> bytes:
        with self._session.get(self._url, timeout=self._timeout, stream=True) as response:
            if response.status_code != 200:
                kinds = {401: PermissionError, 403: PermissionError, 404: FileNotFoundError}
                raise kinds.get(response.status_code, OSError)(f"HTTP {response.status_code} {response.reason}")
            data = bytearray()
            for block in response.iter_content(1 << 16):
                data += block
                if len(data) >= count:
                    break
        return bytes(data[:count])

    def close(self) -> None:
        self._session.close()


class _XRootD:
    _NOT_AUTHORISED, _NOT_FOUND = 3010, 3011

    def __init__(self, url: str, timeout: float) -> None:
        client = import_extra("XRootD.client", "xrootd")
        self._timeout = max(1, round(timeout))
        # Left alone, the client tries for minutes by itself. A variable such as XRD_CONNECTIONRETRY still wins.
        own_limits = {"ConnectionRetry": 1, "ConnectionWindow": self._timeout, "StreamErrorWindow": 0}
        for name, value in {**own_limits, "TimeoutResolution": 1}.items():
            client.EnvPutInt(name, value)
        self._file = client.File()
        self._checked(self._file.open(url, timeout=self._timeout))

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

    def beginning(self, count: int) -> bytes:
        return self.read(0, min(count, self.size()))

    def close(self) -> None:
        self._file.close(timeout=self._timeout)


_CONNECTIONS: dict[str, Callable[[str, float], Any]] = {
    "http": _Http,
    "https": _Http,
    "root": _XRootD,
    "roots": _XRootD,
    "xroot": _XRootD,
}
