"""Results go to stdout. Progress, warnings and errors go to stderr."""

import contextlib
import datetime
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator

from effcorr.errors import OutputError, reason
from effcorr.files import without_secrets
from effcorr.files.text import printable

_LOG_SECONDS = 30.0
_BAR_SECONDS = 0.1


def emit(text: str) -> None:
    """Write to stdout. A reader that has seen enough, such as head, is no error."""
    if sys.stdout is None:
        raise OutputError("cannot write to standard output: it is closed.")
    try:
        encoding = sys.stdout.encoding or "utf-8"
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python tries again as it exits
        if not isinstance(error, BrokenPipeError):
            raise OutputError(f"cannot write to standard output: {reason(error)}.") from error


def tell(kind: str | None, message: str) -> None:
    """Write to stderr, without the passwords and tokens of any URL. `kind` is error, warning or None."""
    text = printable(without_secrets(message))
    if kind:
        text = f"{kind}: {text}"
    with contextlib.suppress(OSError, ValueError):
        if sys.stderr:
            print(text, file=sys.stderr, flush=True)


def warn(*warnings: str) -> None:
    """Write each warning to stderr."""
    for warning in warnings:
        tell("warning", warning)


def tell_written(paths: Iterable[object]) -> None:
    """Name the files that a command has written."""
    tell(None, f"wrote {', '.join(map(str, paths))}")


@contextlib.contextmanager
def showing_progress(quiet: bool) -> Iterator[Callable[[float, int], None]]:
    """Yield a function to call with the fraction done and the events read. It draws a bar, or writes lines to a log."""
    if quiet or not sys.stderr:
        yield lambda fraction, events: None
    elif not sys.stderr.isatty():
        yield _Meter(_LOG_SECONDS, lambda fraction, text: tell(None, f"{fraction:.0%}: {text}"))
    else:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

        columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}")
        # No refresh thread, so that workers can be forked.
        with Progress(
            *columns, console=Console(stderr=True), auto_refresh=False, redirect_stdout=False, redirect_stderr=False
        ) as bar:
            task = bar.add_task("", total=1)
            meter = _Meter(
                _BAR_SECONDS, lambda done, text: bar.update(task, completed=done, description=text, refresh=True)
            )
            yield meter
            meter.show(1.0)


class _Meter:
    """Passes the fraction done, and a text with the rate and the time left, to `display` every `interval` seconds."""

    def __init__(self, interval: float, display: Callable[[float, str], None]) -> None:
        self._interval = interval
        self._display = display
        self._started = self._shown = time.monotonic()
        self._events = 0
        self._first: tuple[float, float] | None = None

    def __call__(self, fraction: float, events: int) -> None:
        self._events = events
        now = time.monotonic()
        self._first = self._first or (now, fraction)  # a resumed job does not start at zero
        if now - self._shown >= self._interval:
            self.show(fraction)

    def show(self, fraction: float) -> None:
        self._shown = now = time.monotonic()
        text = f"{self._events:,} events, {self._events / max(now - self._started, 1e-9):,.0f}/s"
        first_time, first_fraction = self._first or (now, fraction)
        if fraction > first_fraction:
            left = (1 - fraction) * (now - first_time) / (fraction - first_fraction)
            text += f", {datetime.timedelta(seconds=round(left))} left"
        self._display(fraction, text)
