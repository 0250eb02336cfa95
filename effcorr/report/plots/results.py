"""Cumulants and ratios with their baselines and overlays, and the breakdown of their systematic errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from effcorr.errors import ConfigError
from effcorr.report.plots.figures import COLOURS, finish, panels, plain, quantity_label
from effcorr.report.plots.overlays import Overlay
from effcorr.report.plots.painter import Painter
from effcorr.report.plots.series import View
from effcorr.report.plots.x_axis import Ruler


def values_figure(
    view: View,
    uncorrected: bool | None = None,
    baseline: bool | None = None,
    *,
    conservation: bool = False,
    overlays: Sequence[Overlay] = (),
) -> Figure:
    """A panel for each quantity. None leaves `uncorrected` to the axis, and `baseline` to the observable's weights."""
    if uncorrected is None:
        uncorrected = not view.axis.is_measured
    figure, grid = panels(len(view.quantities))
    painter = Painter(view, dict(zip(view.quantities, grid, strict=True)), overlays)
    for number, series in enumerate(view.series):
        painter.draw_baselines(number, series, baseline, conservation)
        painter.draw_series(number, series, uncorrected)
    painter.draw_overlays()
    _label_panels(view, grid, painter.ruler)
    return finish(figure, view.title, painter.legend())


def systematics_figure(view: View) -> Figure:
    """Each source's part in the systematic error, for a view of one series."""
    if len(view.series) > 1:
        raise ConfigError("a systematic breakdown shows one centrality class against a scan, or one scan point.")
    series = view.series[0]
    entries = {
        (entry["observable"], entry["centrality"], entry["scan"] or "", entry["quantity"]): entry["sources"]
        for entry in series.points[0].origin.result.systematics
    }
    if not entries:
        raise ConfigError(
            "the result has no systematic breakdown. That needs systematics in the config, and the JSON file."
        )
    sources = list(next(iter(entries.values())))
    figure, grid = panels(len(view.quantities))
    ruler = Ruler(view.axis, [series.x])
    ruler.narrow_to(series.x)
    width = 0.7 / len(sources)
    legend: dict[str, Any] = {}
    for axes, quantity in zip(grid, view.quantities, strict=True):
        parts = [entries.get((view.observable, each.centrality, each.scan, quantity), {}) for each in series.points]
        for number, source in enumerate(sources):
            sizes = np.array([part.get(source, {}).get("sys") for part in parts], float)
            left = ruler.moved(series.x, width * (number - len(sources) / 2))
            look: dict[str, Any] = {"color": COLOURS[number % len(COLOURS)], "hatch": "//" * (number // len(COLOURS))}
            legend[plain(source)] = axes.bar(left, sizes, ruler.moved(left, width) - left, align="edge", **look)
        ends = ruler.moved(series.x, -0.4), ruler.moved(series.x, 0.4)
        for label, field, line in (("total systematic", "sys", "-"), ("statistical", "stat", ":")):
            heights = series.column(quantity, field)
            legend[label] = axes.hlines(heights, *ends, color="black", linestyle=line, linewidth=1.6)
    _label_panels(view, grid, ruler, "error of ")
    for axes in grid:
        axes.set_ylim(bottom=0)
    return finish(figure, view.title, legend)


def _label_panels(view: View, grid: list[Axes], ruler: Ruler, prefix: str = "") -> None:
    columns = grid[0].get_gridspec().ncols  # type: ignore[union-attr]
    for place, (axes, quantity) in enumerate(zip(grid, view.quantities, strict=True)):
        axes.set_ylabel(prefix + quantity_label(quantity, with_alias=not prefix))
        axes.margins(y=0.12)
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=3))
        ruler.mark(axes, room=26 if grid[1:] else 55)
        if place + columns >= len(grid):
            axes.set_xlabel(view.axis.label)
        else:
            axes.tick_params(labelbottom=False)
    grid[0].figure.align_ylabels()
