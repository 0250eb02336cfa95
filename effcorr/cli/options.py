"""The arguments and options that several commands share, and the reading of their values."""

from __future__ import annotations

import functools
import math
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from effcorr.errors import ConfigError
from effcorr.files.text import decode, listed_lines

if TYPE_CHECKING:
    from effcorr.config import Config

PATH = click.Path(path_type=Path, readable=False)
#: This stays text, since it may be a URL, a glob, FILE:TREE or "-". The shell completes it as a file.
FILE_NAME = click.Path(readable=False)


class Finite(click.FloatRange):
    """A range of numbers that refuses NaN and infinity, which click's FloatRange lets through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


COUNT = click.IntRange(min=1)
NOT_NEGATIVE = Finite(min=0)
POSITIVE = Finite(min=0, min_open=True)

config_argument = click.argument("config", type=PATH)
files_argument = click.argument("files", metavar="[FILE]...", nargs=-1, type=FILE_NAME)
set_option = click.option(
    "--set", "assignments", multiple=True, metavar="KEY.PATH=VALUE", help="Override a config key. Repeatable."
)
quiet_option = click.option("-q", "--quiet", is_flag=True, help="No progress or notes on stderr. Warnings remain.")
force_option = click.option(
    "--force", is_flag=True, help="Replace a ROOT file that this command did not write. Inputs are never replaced."
)
max_events_option = click.option("--max-events", type=COUNT, metavar="N", help="Read only the first N events.")
seed_option = click.option(
    "--seed", type=click.IntRange(0, 1 << 62), default=1, show_default=True, metavar="N", help="The random seed."
)


def parse_shard(_context: click.Context, _parameter: click.Parameter, text: str | None) -> tuple[int, int] | None:
    """Return the index I and the count N of --shard I/N."""
    if text is None:
        return None
    match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)
    if not match or not int(match[1]) < int(match[2]):
        raise click.BadParameter(f'expected I/N with I from 0 to N-1, such as 0/10, not "{text}".')
    return int(match[1]), int(match[2])


def with_stdin(names: Sequence[str]) -> list[str] | None:
    """Return the names with "-" replaced by the lines of stdin, or None if there are no names."""
    if "-" not in names:
        return list(names) or None
    data = sys.stdin.buffer.read() if sys.stdin else b""
    if data.endswith(b"\0") and b"\n" not in data:  # find -print0
        data = data.replace(b"\0", b"\n")
    piped = [line for _, line in listed_lines(decode(data, "standard input"))]
    if not piped:
        raise ConfigError("standard input lists no file.")
    expanded = []
    for name in names:
        expanded += piped if name == "-" else [name]
    return expanded


def read_config(config: Path, assignments: Sequence[str]) -> Config:
    """Return the config in this file, with the --set assignments applied."""
    from effcorr.config import load_config
    from effcorr.config.loading.overrides import parse_assignments

    return load_config(config, parse_assignments(assignments))


def loss_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the options of the simulated detector, as the parameters `scale`, `fluctuation` and `slope`."""
    option = functools.partial(click.option, default=0.0)
    scale = option("--efficiency-scale", "scale", type=POSITIVE, default=1.0, help="True efficiency over the config's.")
    fluctuation = option(
        "--fluctuation", type=Finite(0, 0.57), help="Relative spread of the efficiency between events."
    )
    slope = option(
        "--multiplicity-slope",
        "slope",
        type=Finite(-1, 1),
        help="Share of the efficiency lost at twice the mean multiplicity.",
    )
    return scale(fluctuation(slope(command)))


def outputs_option(description: str) -> Callable[..., Any]:
    """Return an -o option that can be repeated, and gives the parameter `outputs` as paths."""
    return click.option("-o", "--output", "outputs", multiple=True, type=PATH, help=description)
