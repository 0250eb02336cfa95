"""The outcome of a closure test: for each observable, the cumulants and the pulls of all rows."""

import re
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from effcorr.config.schema.analysis_keys import Metadata
from effcorr.report.plots.figures import (
    COLOURS,
    MARKERS,
    category_ticks,
    collision_parts,
    finish,
    heading,
    label_parts,
    panels,
    plain,
    quantity_label,
    typeset,
)
from effcorr.simulation.closure import Closure


def closure_figure(closure: Closure, metadata: Metadata) -> Figure:
    """Two panels for each observable, under the verdict and what the metadata says of the events."""
    observables = list(dict.fromkeys(row.observable for row in closure.results))
    classes = list(dict.fromkeys(row.centrality for row in closure.results))
    figure, grid = panels(2 * len(observables), columns=2, size=(7.5, 3.8))
    legend: dict[str, Any] = {}
    for observable, values, pulls in zip(observables, grid[::2], grid[1::2], strict=True):
        for number, name in enumerate(classes):
            rows = [row for row in closure.results if (row.observable, row.centrality) == (observable, name)]
            cumulants = [row for row in rows if re.fullmatch(r"C[\d_]+", row.quantity)]
            colour, marker = COLOURS[number % len(COLOURS)], MARKERS[number % len(MARKERS)]
            slot = 0.7 / max(len(classes), 2)
            offset = slot * (number - (len(classes) - 1) / 2)
            x = np.arange(len(cumulants)) + offset
            true, raw, corrected, error = (
                np.array([getattr(row, key) for row in cumulants], float)
                for key in ("true", "uncorrected", "corrected", "error")
            )
            style: dict[str, Any] = {"marker": marker, "color": colour, "linestyle": "none", "markersize": 6}
            line = values.hlines(true, x - slot / 2, x + slot / 2, "black", linewidth=1.5, zorder=4)
            (hollow,) = values.plot(x, raw, **style, markerfacecolor="white")
            legend.setdefault("true", line)
            legend.setdefault("uncorrected", hollow)
            legend["corrected" + f", {plain(name)}" * (len(classes) > 1)] = values.errorbar(
                x, corrected, error, **style
            )
            pulls.plot(np.arange(len(rows)) + offset, np.array([row.pull for row in rows], float), **style)
        sizes = [abs(row.true) for row in closure.results if row.observable == observable and row.true]
        if max(sizes, default=0) > 30:
            values.set_yscale("symlog", linthresh=1, subs=range(2, 10))
            values.set_ylim(bottom=min(values.get_ylim()[0], 0.9))
        shown = metadata.observables.get(observable)
        values.set_ylabel(typeset(shown) if shown else plain(observable))
        category_ticks(values, [quantity_label(row.quantity) for row in cumulants], 130)
        band = pulls.axhspan(-closure.pull_limit, closure.pull_limit, color="0.9", linewidth=0, zorder=0)
        pulls.axhline(0, color="0.5", linewidth=0.8, zorder=1)
        pulls.set_ylabel("pull")
        category_ticks(pulls, [quantity_label(row.quantity, with_alias=False) for row in rows], 0)
    legend[f"|pull| < {closure.pull_limit:.1f}"] = band
    verdict = "passes" if closure.passed else "fails"
    outcome = f"Closure {verdict} at a false-alarm rate of {100 * closure.false_alarm_rate:g}%"
    return finish(figure, heading([outcome], collision_parts(metadata), label_parts(metadata)), legend)
