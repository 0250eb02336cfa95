"""Runs a closure test and writes its JSON files and figures. matplotlib is imported only if a figure is asked for."""

import itertools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from effcorr.config import Config
from effcorr.config.loading.named_files import files_of_command
from effcorr.config.schema.analysis_keys import Metadata
from effcorr.files.output import is_stream, write_files
from effcorr.files.output.guard import guard_outputs
from effcorr.simulation.closure import Closure, closure_job, run_closure
from effcorr.simulation.losses import Losses


class ClosureOutputs:
    """The files that a closure test is to write. Raises ConfigError if a name tells no format."""

    def __init__(self, paths: Sequence[Path], force: bool) -> None:
        self.paths = paths
        self.force = force
        self.figures = [path for path in paths if not _takes_json(path)]
        if self.figures:
            from effcorr.report.plots.figures import check_figure_paths

            check_figure_paths(self.figures)


def write_closure(
    config: Config,
    files: list[str] | None,
    losses: Losses,
    outputs: ClosureOutputs,
    *,
    seed: int,
    averaged: bool,
    false_alarm_rate: float,
    max_events: int | None,
    warn: Callable[[str], None],
) -> Closure:
    """Run the test, write its files, and return its outcome. `warn` gets only the warnings about the figure."""
    job = closure_job(config, files)
    named = itertools.chain(job.named_files(), files_of_command(config, files))
    guard_outputs(outputs.paths, named, force=outputs.force)
    outcome = run_closure(
        job, losses, seed=seed, averaged=averaged, false_alarm_rate=false_alarm_rate, max_events=max_events
    )
    contents = {path: outcome.to_json().encode() for path in outputs.paths if path not in outputs.figures}
    if outputs.figures:
        from effcorr.report.plots.figures import rendered

        metadata = config.settings.metadata or Metadata()
        contents |= rendered(lambda: _figure(outcome, metadata), outputs.figures, warn=warn)
    write_files(contents)
    return outcome


def _takes_json(path: Path) -> bool:
    ending = path.suffix.lower()
    return ending == ".json" or (is_stream(path) and ending not in (".png", ".pdf", ".svg"))


def _figure(closure: Closure, metadata: Metadata) -> Any:
    """Return a matplotlib figure with two panels for each observable: its cumulants, and the pulls of all its rows."""
    from effcorr.report.description import collision_parts, label_parts
    from effcorr.report.plots.figures import (
        COLOURS,
        MARKERS,
        category_ticks,
        finish,
        heading,
        panels,
        plain,
        quantity_label,
        typeset,
    )

    observables = list(dict.fromkeys(row.observable for row in closure.results))
    classes = list(dict.fromkeys(row.centrality for row in closure.results))
    figure, grid = panels(2 * len(observables), columns=2, size=(7.5, 3.8))
    legend: dict[str, Any] = {}
    for observable, value_panel, pull_panel in zip(observables, grid[::2], grid[1::2], strict=True):
        for number, name in enumerate(classes):
            rows = [row for row in closure.results if (row.observable, row.centrality) == (observable, name)]
            cumulants = [row for row in rows if re.fullmatch(r"C[\d_]+", row.quantity)]
            colour, marker = COLOURS[number % len(COLOURS)], MARKERS[number % len(MARKERS)]
            width = 0.7 / max(len(classes), 2)
            offset = width * (number - (len(classes) - 1) / 2)
            x = np.arange(len(cumulants)) + offset
            true, raw, corrected, error = (
                np.array([getattr(row, key) for row in cumulants], float)
                for key in ("true", "uncorrected", "corrected", "error")
            )
            style: dict[str, Any] = {"marker": marker, "color": colour, "linestyle": "none", "markersize": 6}
            line = value_panel.hlines(true, x - width / 2, x + width / 2, "black", linewidth=1.5, zorder=4)
            (hollow,) = value_panel.plot(x, raw, **style, markerfacecolor="white")
            legend.setdefault("true", line)
            legend.setdefault("uncorrected", hollow)
            label = f"corrected, {plain(name)}" if len(classes) > 1 else "corrected"
            legend[label] = value_panel.errorbar(x, corrected, error, **style)
            pull_panel.plot(np.arange(len(rows)) + offset, np.array([row.pull for row in rows], float), **style)
        sizes = [abs(row.true) for row in closure.results if row.observable == observable and row.true]
        if max(sizes, default=0) > 30:
            value_panel.set_yscale("symlog", linthresh=1, subs=range(2, 10))
            value_panel.set_ylim(bottom=min(value_panel.get_ylim()[0], 0.9))
        shown = metadata.observables.get(observable)
        value_panel.set_ylabel(typeset(shown) if shown else plain(observable))
        category_ticks(value_panel, [quantity_label(row.quantity) for row in cumulants], 130)
        band = pull_panel.axhspan(-closure.pull_limit, closure.pull_limit, color="0.9", linewidth=0, zorder=0)
        pull_panel.axhline(0, color="0.5", linewidth=0.8, zorder=1)
        pull_panel.set_ylabel("pull")
        category_ticks(pull_panel, [quantity_label(row.quantity, with_alias=False) for row in rows], 0)
    legend[f"|pull| < {closure.pull_limit:.1f}"] = band
    verdict = "passes" if closure.passed else "fails"
    outcome = f"Closure {verdict} at a false-alarm rate of {100 * closure.false_alarm_rate:g}%"
    return finish(figure, heading([outcome], collision_parts(metadata), label_parts(metadata)), legend)
