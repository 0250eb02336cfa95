"""Fetches ranges of a remote file in the background, over several connections."""

import bisect
import contextlib
import queue
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future

from effcorr.files.connection import ServerNotes
from effcorr.files.link import Link
from effcorr.files.ranges import Range, joined

MOST_CONNECTIONS = 8
#: Apache serves 200, and many servers limit a header to 4 kB.
_MOST_RANGES = 128
#: the share of unwanted bytes that may come along, if the server takes several ranges in a request and if it does not
_SPARE_WITH_VECTORS = 0.02
_SPARE_WITHOUT_VECTORS = 0.25
_SECONDS_TO_FINISH = 1.0

#: ranges to be fetched with one request, and where each is delivered
_Order = list[tuple[Range, Future[bytes]]]


class Delivery:
    """Ranges that are on their way, or have come."""

    def __init__(self, order: _Order) -> None:
        self._starts = [start for (start, _), _ in order]
        self._futures = [future for _, future in order]

    def read(self, start: int, count: int) -> bytes:
        """Waits for bytes within one of the ranges. A failure to fetch them is raised only here."""
        place = bisect.bisect_right(self._starts, start) - 1
        skipped = start - self._starts[place]
        return self._futures[place].result()[skipped : skipped + count]


class Fetcher:
    """Its threads start when there is work, and end with `close`.

    They are daemons, unlike those of a ThreadPoolExecutor, so that a silent server does not hold up Ctrl-C.
    """

    def __init__(self, new_link: Callable[[], Link], notes: ServerNotes) -> None:
        self._new_link = new_link
        self._notes = notes
        self._orders: queue.SimpleQueue[_Order | None] = queue.SimpleQueue()
        self._idle = threading.Semaphore(0)
        self._lock = threading.Lock()
        self._workers: dict[threading.Thread, Link] = {}
        self._closed = False

    def fetch(self, ranges: Sequence[Range]) -> Delivery:
        """Returns at once."""
        share = _SPARE_WITHOUT_VECTORS
        per_request = 1
        if self._notes.serves_vectors:
            share = _SPARE_WITH_VECTORS
            per_request = _MOST_RANGES
        spare = int(share * sum(count for _, count in ranges))
        order: _Order = [(each, Future()) for each in joined(ranges, spare)]
        for first in range(0, len(order), per_request):
            self._submit(order[first : first + per_request])
        return Delivery(order)

    def close(self) -> None:
        """Drops what has not begun. A request under way is given a moment, and then left to end by itself."""
        with self._lock:
            self._closed = True
            workers, self._workers = self._workers, {}
        for link in workers.values():
            link.stop_retrying()
            self._orders.put(None)
        deadline = time.monotonic() + _SECONDS_TO_FINISH
        for thread in workers:
            if thread is not threading.current_thread():  # the garbage collector can close a file from any thread
                thread.join(max(0.0, deadline - time.monotonic()))

    def _submit(self, order: _Order) -> None:
        with self._lock:
            self._orders.put(order)
            if self._closed or self._idle.acquire(blocking=False) or len(self._workers) == MOST_CONNECTIONS:
                return
            link = self._new_link()
            thread = threading.Thread(target=self._work, args=[link], name="effcorr-fetch", daemon=True)
            thread.start()
            self._workers[thread] = link

    def _work(self, link: Link) -> None:
        with contextlib.closing(link):
            while True:
                order = self._orders.get()
                if order is None or self._closed:
                    return
                self._deliver(link, order)
                del order  # or its bytes would be held while this thread waits
                if self._orders.empty():
                    self._idle.release()

    def _deliver(self, link: Link, order: _Order) -> None:
        ranges = [each for each, _ in order]
        parts = None
        try:
            if len(ranges) == 1:
                parts = [link.read(*ranges[0])]
            elif self._notes.serves_vectors:
                parts = link.read_vector(ranges)
        except Exception as error:
            for _, future in order:
                future.set_exception(error)
            return
        if parts is None:
            self._notes.serves_vectors = False
            for single in order:
                self._submit([single])
            return
        for (_, future), part in zip(order, parts, strict=True):
            future.set_result(part)
