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
from effcorr.report.description import collision_parts, label_parts
from effcorr.simulation.closure import Closure, closure_job, run_closure
from effcorr.simulation.losses import Losses


def write_closure(
    config: Config,
    files: list[str] | None,
    losses: Losses,
    outputs: Sequence[Path],
    *,
    force: bool,
    warn: Callable[[str], None],
    **test_options: Any,
) -> Closure:
    """Call `run_closure` with the `test_options`, write the files, and return the outcome.

    `warn` gets only the warnings about the figure.
    """
    figure_paths = [path for path in outputs if not _takes_json(path)]
    if figure_paths:
        from effcorr.report.plots.figures import check_figure_paths, rendered

        check_figure_paths(figure_paths)
    job = closure_job(config, files)
    guard_outputs(outputs, itertools.chain(job.named_files(), files_of_command(config, files)), force=force)
    outcome = run_closure(job, losses, **test_options)
    contents = {path: outcome.to_json().encode() for path in outputs if path not in figure_paths}
    if figure_paths:
        metadata = config.settings.metadata or Metadata()
        contents |= rendered(lambda: _figure(outcome, metadata), figure_paths, warn=warn)
    write_files(contents)
    return outcome


def _takes_json(path: Path) -> bool:
    ending = path.suffix.lower()
    return ending == ".json" or (is_stream(path) and ending not in (".png", ".pdf", ".svg"))


def _figure(closure: Closure, metadata: Metadata) -> Any:
    """Return a matplotlib figure with two panels for each observable: its cumulants, and the pulls of all its rows."""
    from effcorr.report.plots import figures

    observables = list(dict.fromkeys(row.observable for row in closure.results))
    classes = list(dict.fromkeys(row.centrality for row in closure.results))
    figure, grid = figures.panels(2 * len(observables), columns=2, size=(7.5, 3.8))
    legend: dict[str, Any] = {}
    for observable, value_panel, pull_panel in zip(observables, grid[::2], grid[1::2], strict=True):
        for number, name in enumerate(classes):
            rows = [row for row in closure.results if (row.observable, row.centrality) == (observable, name)]
            cumulants = [row for row in rows if re.fullmatch(r"C[\d_]+", row.quantity)]
            width = 0.7 / max(len(classes), 2)
            offset = width * (number - (len(classes) - 1) / 2)
            x = np.arange(len(cumulants)) + offset
            true, raw, corrected, error = (
                np.array([getattr(row, key) for row in cumulants], float)
                for key in ("true", "uncorrected", "corrected", "error")
            )
            style: dict[str, Any] = figures.point_style(number) | {"markersize": 6}
            line = value_panel.hlines(true, x - width / 2, x + width / 2, "black", linewidth=1.5, zorder=4)
            (hollow,) = value_panel.plot(x, raw, **style, markerfacecolor="white")
            legend.setdefault("true", line)
            legend.setdefault("uncorrected", hollow)
            label = f"corrected, {figures.plain(name)}" if len(classes) > 1 else "corrected"
            legend[label] = value_panel.errorbar(x, corrected, error, **style)
            pull_panel.plot(np.arange(len(rows)) + offset, np.array([row.pull for row in rows], float), **style)
        sizes = [abs(row.true) for row in closure.results if row.observable == observable and row.true]
        if max(sizes, default=0) > 30:
            value_panel.set_yscale("symlog", linthresh=1, subs=range(2, 10))
            value_panel.set_ylim(bottom=min(value_panel.get_ylim()[0], 0.9))
        shown = metadata.observables.get(observable)
        value_panel.set_ylabel(figures.typeset(shown) if shown else figures.plain(observable))
        figures.category_ticks(value_panel, [figures.quantity_label(row.quantity) for row in cumulants], 130)
        band = pull_panel.axhspan(-closure.pull_limit, closure.pull_limit, color="0.9", linewidth=0, zorder=0)
        pull_panel.axhline(0, color="0.5", linewidth=0.8, zorder=1)
        pull_panel.set_ylabel("pull")
        figures.category_ticks(pull_panel, [figures.quantity_label(row.quantity, with_alias=False) for row in rows], 0)
    legend[f"|pull| < {closure.pull_limit:.1f}"] = band
    verdict = "passes" if closure.passed else "fails"
    outcome = f"Closure {verdict} at a false-alarm rate of {100 * closure.false_alarm_rate:g}%"
    return figures.finish(figure, figures.heading([outcome], collision_parts(metadata), label_parts(metadata)), legend)
