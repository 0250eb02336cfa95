"""Cumulants and ratios against centrality or a scanned value, and the breakdown of their systematic errors."""

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from effcorr.arrays import Array
from effcorr.config import Config
from effcorr.errors import ConfigError
from effcorr.report.plots.figures import COLOURS, MARKERS, category_ticks, finish, panels, plain, quantity_label
from effcorr.report.plots.view import Series, View
from effcorr.report.result import Row

_BOX_ALPHA = 0.3


def values_figure(view: View, uncorrected: bool = True, baseline: bool | None = None) -> Figure:
    """A panel for each quantity. With `baseline` None, the observable's weights decide whether it is drawn."""
    figure, grid = panels(len(view.quantities))
    step = _step(view)
    slot = step * min(0.2, 0.7 / len(view.series))
    legend: dict[str, Any] = {}
    extras: dict[str, Any] = {}
    for number, series in enumerate(view.series):
        colour = COLOURS[number % len(COLOURS)]
        marker = MARKERS[number % len(MARKERS)]
        neutral = colour if len(view.series) == 1 else "0.35"
        name = _baseline_name(series, view.observable, baseline)
        for axes, quantity in zip(grid, view.quantities, strict=True):
            rows = series.rows.get(quantity, {})
            x = np.array([view.places[place] for place in rows]) + slot * (number - (len(view.series) - 1) / 2)
            value, stat, sys, raw, raw_stat = (
                _column(rows, field) for field in ("value", "stat", "sys", "uncorrected", "uncorrected_stat")
            )
            expected = np.zeros(0)
            if name:
                expected = np.array([_baseline(series, quantity, place) for place in rows])
            if np.isfinite(expected).any():
                line = "0.35" if len(view.series) == 1 else colour
                ends = (
                    (x[[0, 0]] + [-0.4 * step, 0.4 * step], expected[[0, 0]])
                    if len(x) == 1
                    else (np.sort(x), expected[np.argsort(x)])
                )
                axes.plot(*ends, "--", color=line, linewidth=1.3, zorder=1)
                extras[f"{name} baseline"] = Line2D([], [], linestyle="--", color="0.35", linewidth=1.3)
            if np.isfinite(sys).any():
                boxes = axes.bar(
                    x, 2 * sys, slot * 1.2, value - sys, color=colour, alpha=_BOX_ALPHA, linewidth=0, zorder=2
                )
                for box in boxes:
                    box.sticky_edges.y.clear()
                extras["systematic error"] = Patch(color=neutral, alpha=_BOX_ALPHA, linewidth=0)
            style: dict[str, Any] = {
                "marker": marker,
                "linestyle": "none",
                "color": colour,
                "markersize": 6.5,
                "elinewidth": 1.4,
            }
            if uncorrected:
                hollow: dict[str, Any] = {**style, "markerfacecolor": "white", "elinewidth": 0.8}
                axes.errorbar(x, raw, raw_stat, **hollow, zorder=3)
                extras["uncorrected"] = Line2D(
                    [], [], marker="o", linestyle="none", color=neutral, markerfacecolor="white"
                )
            legend[series.label or "corrected"] = axes.errorbar(x, value, stat, **style, zorder=4)
    _label_panels(view, grid)
    return finish(figure, view.title, legend | dict(sorted(extras.items(), reverse=True)))


def systematics_figure(view: View) -> Figure:
    """Each source's part in the systematic error, for a view of one series."""
    if len(view.series) > 1:
        raise ConfigError("a systematic breakdown shows one centrality class against a scan, or one scan point.")
    series = view.series[0]
    entries = {
        (e["observable"], e["centrality"], e["scan"], e["quantity"]): e["sources"] for e in series.result.systematics
    }
    if not entries:
        raise ConfigError(
            "the result has no systematic breakdown. That needs systematics in the config, and the JSON file."
        )
    sources = list(next(iter(entries.values())))
    figure, grid = panels(len(view.quantities))
    step = _step(view)
    width = 0.7 * step / len(sources)
    legend: dict[str, Any] = {}
    for axes, quantity in zip(grid, view.quantities, strict=True):
        rows = series.rows.get(quantity, {})
        x = np.array([view.places[place] for place in rows])
        for number, source in enumerate(sources):
            sizes = [
                entries[row.observable, row.centrality, row.scan, quantity][source]["sys"] for row in rows.values()
            ]
            middle = x + width * (number - (len(sources) - 1) / 2)
            look: dict[str, Any] = {"color": COLOURS[number % len(COLOURS)], "hatch": "//" * (number // len(COLOURS))}
            legend[plain(source)] = axes.bar(middle, np.array(sizes, float), width, **look)
        for label, field, line in (("total systematic", "sys", "-"), ("statistical", "stat", ":")):
            ends = x - 0.4 * step, x + 0.4 * step
            legend[label] = axes.hlines(_column(rows, field), *ends, color="black", linestyle=line, linewidth=1.6)
    _label_panels(view, grid, "error of ")
    for axes in grid:
        axes.set_ylim(bottom=0)
    return finish(figure, view.title, legend)


def _column(rows: dict[str, Row], field: str) -> Array:
    return np.array([getattr(row, field) for row in rows.values()], float)


def _step(view: View) -> float:
    return float(min(np.diff(np.unique(list(view.places.values()))), default=1.0))


def _label_panels(view: View, grid: list[Axes], prefix: str = "") -> None:
    columns = grid[0].get_gridspec().ncols  # type: ignore[union-attr]
    for place, (axes, quantity) in enumerate(zip(grid, view.quantities, strict=True)):
        axes.set_ylabel(prefix + quantity_label(quantity, with_alias=not prefix))
        axes.margins(y=0.12)
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=3))
        if view.numeric:
            axes.set_xlim(min(view.places.values()) - 0.6 * _step(view), max(view.places.values()) + 0.6 * _step(view))
            axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        else:
            category_ticks(axes, [plain(name.replace("define.", "")) for name in view.places], 26 if grid[1:] else 55)
        if place + columns >= len(grid):
            axes.set_xlabel(view.xlabel)
        else:
            axes.tick_params(labelbottom=False)
    grid[0].figure.align_ylabels()


def _baseline_name(series: Series, observable: str, wanted: bool | None) -> str | None:
    """The baseline follows from C1 and Ntot only if every weight is 1 or -1."""
    if wanted is False:
        return None
    if "K1" in series.rows:
        return "Poisson"
    config = series.result.config
    if wanted or not config:
        if wanted:
            return "Skellam"
        return None
    settings = Config(config, "the result's config").settings
    weights = {}
    if observable in settings.observables:
        weights = settings.observables[observable].weights
    nested = any(settings.species[name].within in weights for name in weights)
    if not nested and set(weights.values()) <= {"1", "-1", "1.0", "-1.0"}:
        return "Skellam"
    return None


def _baseline(series: Series, quantity: str, place: str) -> float:
    """For independent Poisson particles and antiparticles, odd cumulants are C1 and even ones are Ntot."""

    def of(name: str) -> float:
        match = re.fullmatch(r"([CK])(\d+)", name)
        if match and match[1] == "K" and match[2] != "1":
            return 0.0
        row = series.rows.get("C1" if match and int(match[2]) % 2 else "Ntot", {}).get(place)
        if row and row.value is not None and (match or name == "Ntot"):
            return row.value
        return np.nan

    with np.errstate(all="ignore"):
        if quantity in ("skewness", "kurtosis"):
            if quantity == "skewness":
                return np.divide(of("C3"), np.power(of("C2"), 1.5))
            return np.divide(1, of("C2"))
        top, _, bottom = quantity.partition("/")
        if bottom:
            return np.divide(of(top), of(bottom))
        return of(top)
