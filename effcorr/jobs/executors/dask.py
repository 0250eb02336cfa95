"""Workers of a dask.distributed cluster. Dask itself runs a task again if its worker dies."""

import contextlib
import pickle
import time
from collections.abc import Iterator
from typing import Any

from effcorr import __version__
from effcorr.errors import ConfigError, DataError, EffcorrError, import_extra, reason
from effcorr.jobs.executors import POLL_SECONDS, kills_workers
from effcorr.jobs.job import Reader
from effcorr.jobs.tasks import Task, do_task
from effcorr.sums.state import State

_RECOUNT_SECONDS = 5


def _unpack_reader(version: str, pickled: bytes) -> Reader:
    if version != __version__:
        raise ConfigError(f"a Dask worker has effcorr {__version__}, and this is {version}. Install the same on all.")
    return pickle.loads(pickled)


class DaskWorkers:
    """An Executor on a dask.distributed cluster."""

    workers = 32  # fixed, so that the result does not depend on the size of the cluster

    def __init__(self, reader: Reader, address: str) -> None:
        self._distributed = import_extra("distributed", "dask")
        self._address = address
        try:
            self._client = self._distributed.Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConfigError(f"cannot reach a Dask scheduler at {address}: {reason(error)}.") from error
        # The analysis travels with its maps, as a task: scattered data would be lost with the workers that held it.
        self._reader = self._client.submit(_unpack_reader, __version__, pickle.dumps(reader), pure=False)
        self._threads = 0
        self._counted_at = 0.0

    def window(self) -> int:
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:  # a batch cluster grows while it runs
            with self._reporting():
                self._threads = sum(self._client.nthreads().values())
                self._counted_at = time.monotonic()
        return max(8, 3 * self._threads)

    def submit(self, task: Task) -> Any:
        with self._reporting():
            return self._client.submit(do_task, self._reader, task, pure=False)

    def result(self, ticket: Any, task: Task) -> State | None:
        with self._reporting():
            try:
                ticket.exception(timeout=POLL_SECONDS)  # waits without fetching, which may take longer
            except TimeoutError:
                return None
            try:
                return ticket.result()
            except self._distributed.KilledWorker:
                raise kills_workers(task) from None

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._client.close(timeout=5)

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except EffcorrError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {reason(error)}"
            raise DataError(f"the Dask cluster at {self._address} failed: {cause}") from error
