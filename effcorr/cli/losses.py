"""The options of the simulated detector, which simulate and closure share."""

from collections.abc import Callable
from typing import Any

import click

from effcorr.cli import options


def loss_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the parameters `scale`, `fluctuation` and `slope`."""
    scale = click.option(
        "--efficiency-scale", "scale", type=options.POSITIVE, default=1.0, help="True efficiency over the config's."
    )
    fluctuation = click.option(
        "--fluctuation",
        type=options.Finite(0, 0.57),
        default=0.0,
        help="Relative spread of the efficiency between events.",
    )
    slope = click.option(
        "--multiplicity-slope", "slope", type=options.Finite(-1, 1), default=0.0,
        help="Share of the efficiency lost at twice the mean multiplicity.",
    )  # fmt: skip
    return scale(fluctuation(slope(command)))
