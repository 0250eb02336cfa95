"""Cumulants and ratios with their baselines and overlays, and the breakdown of their systematic errors."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from effcorr.arrays import Array
from effcorr.errors import ConfigError
from effcorr.report.plots import baselines
from effcorr.report.plots.figures import COLOURS, MARKERS, finish, panels, plain, quantity_label
from effcorr.report.plots.overlays import Overlay, Trace
from effcorr.report.plots.view import Ruler, Series, View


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


_ALPHA = 0.3
_GREY = "0.35"


class Painter:
    """Series and overlays are numbered in one run, which gives each its colour and marker."""

    def __init__(self, view: View, grid: dict[str, Axes], overlays: Sequence[Overlay]) -> None:
        self._view, self._grid, self._overlays = view, grid, overlays
        overlaid = [trace.x for overlay in overlays for trace in overlay.traces.values()]
        self.ruler = Ruler(view.axis, [series.x for series in view.series], overlaid)
        self._marker_kinds = len(view.series) + len({overlay.label for overlay in overlays if not overlay.is_band})
        # On an axis of numbers, published points keep their x.
        self._slots = self._marker_kinds if view.axis.categories else len(view.series)
        self._slot_width = min(0.2, 0.7 / self._slots)
        self._series_labels: set[str] = set()
        self._entries: dict[str, Any] = {}
        self._explanations: dict[str, Any] = {}

    def legend(self) -> dict[str, Any]:
        """The series and overlays, and then what the other marks mean."""
        return self._entries | dict(sorted(self._explanations.items(), reverse=True))

    def draw_series(self, number: int, series: Series, uncorrected: bool) -> None:
        """The corrected points with their errors, and the uncorrected ones as open markers."""
        x, style = self._shifted(series.x, number), _point_style(number)
        label = series.label or ("this analysis" if self._overlays and not uncorrected else "corrected")
        self._series_labels.add(label)
        for quantity, axes in self._grid.items():
            value, stat, sys, raw, raw_stat = (
                series.column(quantity, field) for field in ("value", "stat", "sys", "uncorrected", "uncorrected_stat")
            )
            if np.isfinite(sys).any():
                self._boxes(axes, x, value - sys, 2 * sys, style["color"])
            if uncorrected:
                hollow: dict[str, Any] = {**style, "markerfacecolor": "white", "elinewidth": 0.8}
                axes.errorbar(x, raw, raw_stat, **hollow, zorder=3)
                self._explanations["uncorrected"] = Line2D(
                    [], [], marker="o", linestyle="none", color=self._neutral(), markerfacecolor="white"
                )
            self._entries[label] = axes.errorbar(x, value, stat, **style, zorder=4)

    def draw_baselines(self, number: int, series: Series, baseline: bool | None, conservation: bool) -> None:
        """That of independent particles, and that of baryon conservation."""
        observable = self._view.observable
        names = [baselines.independent_name(point, observable, baseline) for point in series.points]
        if all(names):
            expected = [baselines.independent(point) for point in series.points]
            self._baseline(number, series, expected, f"{names[0]} baseline", "--")
        if conservation:
            expected = [baselines.conserved(point, observable) for point in series.points]
            if not self._baseline(number, series, expected, "baryon conservation", "-."):
                raise ConfigError("baryon conservation gives a baseline for none of these panels.")

    def draw_overlays(self) -> None:
        """Those of one kind and label, such as a table for each panel, share their look."""
        looks = list(dict.fromkeys(sorted((each.is_band, each.label) for each in self._overlays)))
        for overlay in self._overlays:
            number = len(self._view.series) + looks.index((overlay.is_band, overlay.label))
            for quantity, trace in overlay.traces.items():
                draw = self._band if overlay.is_band else self._published
                self._entries[self._overlay_label(overlay)] = draw(self._grid[quantity], trace, number)

    def _overlay_label(self, overlay: Overlay) -> str:
        """A label that is taken already must not replace the other's entry."""
        taken = set(self._series_labels)
        if overlay.is_band:
            taken |= {each.label for each in self._overlays if not each.is_band}
        if overlay.label in taken:
            return f"{overlay.label} ({'model' if overlay.is_band else 'published'})"
        return overlay.label

    def _baseline(
        self,
        number: int,
        series: Series,
        expected: list[baselines.Expectation],
        label: str,
        dashes: Literal["--", "-."],
    ) -> bool:
        """Whether any panel has it."""
        order = np.argsort(series.x)
        for quantity, axes in self._grid.items():
            values = baselines.expected_values(expected, quantity)
            if np.isfinite(values).any():
                is_common = len(self._view.series) == 1 or np.isin(values, (0, 1)).all()
                colour, x = _GREY, series.x
                if not is_common:
                    colour, x = _colour(number), self._shifted(series.x, number)
                x, values = self._widened(x[order], values[order])
                axes.plot(x, values, linestyle=dashes, color=colour, linewidth=1.3, zorder=1.5)
                self._explanations[label] = Line2D([], [], linestyle=dashes, color=_GREY, linewidth=1.3)
        return label in self._explanations

    def _published(self, axes: Axes, trace: Trace, number: int) -> Any:
        x, style = self._shifted(trace.x, number), _point_style(number)
        if trace.sys.any():
            self._boxes(axes, x, trace.value - trace.sys[0], trace.sys.sum(axis=0), style["color"])
        return axes.errorbar(x, trace.value, trace.stat, **style, zorder=3.5)

    def _band(self, axes: Axes, trace: Trace, number: int) -> Any:
        down, up = np.hypot(trace.stat, trace.sys)
        x, value, down, up = self._widened(trace.x, trace.value, down, up)
        if not (down.any() or up.any()):
            return axes.plot(x, value, color=_colour(number), linewidth=1.8, zorder=1.2)[0]
        return axes.fill_between(x, value - down, value + up, color=_colour(number), alpha=0.4, linewidth=0, zorder=1)

    def _boxes(self, axes: Axes, x: Array, bottom: Array, height: Array, colour: str) -> None:
        left, right = (self.ruler.moved(x, side * 0.6 * self._slot_width) for side in (-1, 1))
        boxes = axes.bar(
            left, height, right - left, bottom, align="edge", color=colour, alpha=_ALPHA, linewidth=0, zorder=2
        )
        for box in boxes:
            box.sticky_edges.y.clear()
        self._explanations["systematic error"] = Patch(color=self._neutral(), alpha=_ALPHA, linewidth=0)

    def _shifted(self, x: Array, number: int) -> Array:
        """Side by side within a class or scan point."""
        if self._view.axis.is_measured or number >= self._slots:
            return x
        return self.ruler.moved(x, self._slot_width * (number - (self._slots - 1) / 2))

    def _widened(self, x: Array, *heights: Array) -> tuple[Array, ...]:
        """A line through a single point would not show."""
        if len(x) > 1:
            return x, *heights
        ends = np.concatenate([self.ruler.moved(x, -0.4), self.ruler.moved(x, 0.4)])
        return ends, *(each[[0, 0]] for each in heights)

    def _neutral(self) -> str:
        return _colour(0) if self._marker_kinds == 1 else _GREY


def _colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def _point_style(number: int) -> dict[str, Any]:
    marker = MARKERS[number % len(MARKERS)]
    return {"marker": marker, "linestyle": "none", "color": _colour(number), "markersize": 6.5, "elinewidth": 1.4}
