"""Requests to one URL, with time-outs and retries: one at a time by a Link, or in the background by a Fetcher."""

import bisect
import contextlib
import itertools
import queue
import re
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import TypeVar
from urllib.parse import unquote

from effcorr.errors import BadFileError, ConfigError
from effcorr.files import BLANK, without_secrets
from effcorr.files.remote.connection import (
    BusyServerError,
    Connection,
    Range,
    ServerNotes,
    XRootDConnection,
    read_exactly,
)
from effcorr.files.remote.http import HttpConnection

T = TypeVar("T")

#: the longest pause between tries in seconds, and the longest that a server's Retry-After can ask for
_MAX_PAUSE = 30.0
_MAX_ASKED_PAUSE = 120.0
MAX_CONNECTIONS = 8
#: Apache serves 200 ranges in a request, and many servers limit a header to 4 kB.
_MAX_RANGES = 128
#: the share of unwanted bytes that may come along, if the server takes several ranges in a request and if it does not
_SPARE_WITH_VECTORS = 0.02
_SPARE_WITHOUT_VECTORS = 0.25
_SECONDS_TO_FINISH = 1.0

#: the ranges of one request, each with the future that receives its bytes
_Request = list[tuple[Range, Future[bytes]]]


@dataclass(frozen=True)
class Network:
    """The settings input.timeout, in seconds, and input.retries."""

    timeout: float = 60.0
    retries: int = 3


class Link:
    """A connection to one URL that repeats a failed request on a new connection, after a pause that doubles."""

    def __init__(self, url: str, network: Network, notes: ServerNotes) -> None:
        self._connection: Connection | None = None
        self._url = url
        self._timeout = network.timeout
        self._retries = network.retries
        self._notes = notes

    def ask(self, action: Callable[[Connection], T]) -> T:
        """Return what `action` gets from the connection. Raises BadFileError once the retries are used up."""
        tries = 0
        while True:
            tries += 1
            try:
                self._connection = self._connection or _connect(self._url, self._timeout, self._notes)
                return action(self._connection)
            except OSError as error:
                self.close()
                if tries > self._retries or isinstance(error, FileNotFoundError | PermissionError):
                    # No cause is attached, since a traceback would show the URL with its secrets.
                    raise BadFileError(self._message(error, tries)) from None
                time.sleep(_pause(error, tries))

    def read(self, start: int, count: int) -> bytes:
        """Return exactly `count` bytes from `start` on."""
        return self.ask(lambda connection: read_exactly(connection, start, count))

    def stop_retrying(self) -> None:
        """Give up at the next failure. Another thread calls this when it no longer needs the answer."""
        self._retries = 0

    def close(self) -> None:
        """Disconnect from the server. The next request connects anew."""
        if self._connection:
            with contextlib.suppress(OSError):
                self._connection.close()
        self._connection = None

    def _message(self, error: OSError, tries: int) -> str:
        why = _without_quoted_secrets(str(error), self._url) or type(error).__name__
        if tries > 1:
            why += f" ({tries} tries; see input.retries and input.timeout)"
        return f"cannot read {without_secrets(self._url)}: {why}."


def _connect(url: str, timeout: float, notes: ServerNotes) -> Connection:
    if f"/{BLANK}@" in url or f"?{BLANK}" in url:
        raise ConfigError(f"{url}: {BLANK} stands for a password or query that effcorr left out. Put it back.")
    scheme = url.partition(":")[0].lower()
    if scheme in ("http", "https"):
        return HttpConnection(url, timeout, notes)
    if scheme in ("root", "roots", "xroot", "xroots"):
        return XRootDConnection(url, timeout)
    raise ConfigError(f"{url}: URLs must start with root://, https:// or http://.")


def _pause(error: OSError, tries: int) -> float:
    pause = min(0.5 * 2.0 ** (tries - 1), _MAX_PAUSE)
    if isinstance(error, BusyServerError):
        return max(pause, min(error.seconds, _MAX_ASKED_PAUSE))
    return pause


def _without_quoted_secrets(text: str, url: str) -> str:
    """Return an error's text without secrets. It may quote any piece of the URL, or the query of a redirect."""
    text = re.sub(r"\?\S+", f"?{BLANK}", without_secrets(text))
    pieces = re.findall(r"[?&](?:[^&=]*=)?([^&]+)", url) + re.findall(r"://([^/]*)@", url)
    pieces += [piece.partition(":")[2] for piece in pieces]
    pieces += [unquote(piece) for piece in pieces]
    for piece in sorted(pieces, key=len, reverse=True):
        if len(piece) > 3:  # a shorter one is no secret, and may be the 404 of the message
            text = text.replace(piece, BLANK)
    return " ".join(text.split())[:400]


class Delivery:
    """The bytes of some ranges, which are on their way or have arrived."""

    def __init__(self, request: _Request) -> None:
        self._starts = [start for (start, _), _ in request]
        self._futures = [future for _, future in request]

    def read(self, start: int, count: int) -> bytes:
        """Wait for bytes that lie within one of the ranges, and return them. A failed fetch raises only here."""
        index = bisect.bisect_right(self._starts, start) - 1
        skipped = start - self._starts[index]
        return self._futures[index].result()[skipped : skipped + count]


class Fetcher:
    """Fetches ranges of a file in threads, which start when there is work and end with `close`.

    They are daemons, unlike those of a ThreadPoolExecutor, so that a silent server does not hold up Ctrl-C.
    """

    def __init__(self, new_link: Callable[[], Link], notes: ServerNotes) -> None:
        self._new_link = new_link
        self._notes = notes
        self._requests: queue.SimpleQueue[_Request | None] = queue.SimpleQueue()
        self._idle = threading.Semaphore(0)
        self._lock = threading.Lock()
        self._workers: dict[threading.Thread, Link] = {}
        self._closed = False

    def fetch(self, ranges: Sequence[Range]) -> Delivery:
        """Start to fetch the ranges, and return without waiting for them."""
        share = _SPARE_WITHOUT_VECTORS
        per_request = 1
        if self._notes.serves_vectors:
            share = _SPARE_WITH_VECTORS
            per_request = _MAX_RANGES
        spare = int(share * sum(count for _, count in ranges))
        request: _Request = [(byte_range, Future()) for byte_range in joined(ranges, spare)]
        for first in range(0, len(request), per_request):
            self._submit(request[first : first + per_request])
        return Delivery(request)

    def close(self) -> None:
        """Drop the requests that have not begun. One under way gets a moment, and is then left to end by itself."""
        with self._lock:
            self._closed = True
            workers, self._workers = self._workers, {}
        for link in workers.values():
            link.stop_retrying()
            self._requests.put(None)
        deadline = time.monotonic() + _SECONDS_TO_FINISH
        for thread in workers:
            if thread is not threading.current_thread():  # the garbage collector can close a file from any thread
                thread.join(max(0.0, deadline - time.monotonic()))

    def _submit(self, request: _Request) -> None:
        with self._lock:
            self._requests.put(request)
            if self._closed or self._idle.acquire(blocking=False) or len(self._workers) == MAX_CONNECTIONS:
                return
            link = self._new_link()
            thread = threading.Thread(target=self._work, args=[link], name="effcorr-fetch", daemon=True)
            thread.start()
            self._workers[thread] = link

    def _work(self, link: Link) -> None:
        with contextlib.closing(link):
            while True:
                request = self._requests.get()
                if request is None or self._closed:
                    return
                self._deliver(link, request)
                del request  # or its bytes would be held while this thread waits
                if self._requests.empty():
                    self._idle.release()

    def _deliver(self, link: Link, request: _Request) -> None:
        ranges = [byte_range for byte_range, _ in request]
        parts = None
        try:
            if len(ranges) == 1:
                parts = [link.read(*ranges[0])]
            elif self._notes.serves_vectors:
                parts = link.ask(lambda connection: connection.read_vector(ranges))
        except Exception as error:
            for _, future in request:
                future.set_exception(error)
            return
        if parts is None:
            self._notes.serves_vectors = False
            for single in request:
                self._submit([single])
            return
        for (_, future), part in zip(request, parts, strict=True):
            future.set_result(part)


def joined(ranges: Iterable[Range], spare: int = 0) -> list[Range]:
    """Return sorted ranges that cover the given ones. The narrowest gaps are closed, up to `spare` bytes in all.

    >>> joined([(30, 5), (0, 10), (5, 7), (14, 2)], spare=3)
    [(0, 16), (30, 5)]
    """
    starts: list[int] = []
    stops: list[int] = []
    for start, count in sorted(ranges):
        if stops and start <= stops[-1]:
            stops[-1] = max(stops[-1], start + count)
        else:
            starts.append(start)
            stops.append(start + count)
    if not starts:
        return []
    gaps = sorted((starts[index] - stops[index - 1], index) for index in range(1, len(starts)))
    cuts = [0, len(starts)]  # the indices at which a gap stays open
    for width, index in gaps:
        spare -= width
        if spare < 0:
            cuts.append(index)
    return [(starts[first], stops[after - 1] - starts[first]) for first, after in itertools.pairwise(sorted(cuts))]
