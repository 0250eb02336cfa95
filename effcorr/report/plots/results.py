"""Draws cumulants and ratios with their baselines and overlays, and the breakdown of their systematic errors."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from effcorr.arrays import Array
from effcorr.errors import ConfigError
from effcorr.estimation import baselines
from effcorr.report.plots.figures import (
    COLOURS,
    category_ticks,
    colour_of,
    finish,
    panels,
    plain,
    point_style,
    quantity_label,
)
from effcorr.report.plots.layout import LAYOUT, label_log_axis
from effcorr.report.plots.overlays import Overlay, Trace
from effcorr.report.plots.view import Point, Series, View, XAxis
from effcorr.report.symbols import short_scan_name

_BOX_ALPHA = 0.3
_GREY = "0.35"
#: The baselines are made from these means, so for a quantity of them alone they equal the points.
_MEANS = {"C1", "K1", "Ntot"}
#: A series with more points would hide its markers and its baseline behind its bars.
_MANY_POINTS = 50


def values_figure(
    view: View,
    uncorrected: bool | None = None,
    baseline: bool | None = None,
    *,
    conservation: bool = False,
    overlays: Sequence[Overlay] = (),
) -> Figure:
    """Return a figure with a panel for each quantity.

    By default, uncorrected values are shown against classes and scan points, and the baseline of independent
    particles is drawn if all the observable's weights are 1 or -1.
    """
    if uncorrected is None:
        uncorrected = not view.axis.is_measured
    figure, grid = panels(len(view.quantities))
    painter = _Painter(view, dict(zip(view.quantities, grid, strict=True)), overlays)
    for number, series in enumerate(view.series):
        painter.draw_baselines(number, series, baseline, conservation)
        painter.draw_series(number, series, uncorrected)
    painter.draw_overlays()
    _label_panels(view, grid, painter.spacing)
    return finish(figure, view.title, painter.legend())


def systematics_figure(view: View) -> Figure:
    """Return a figure of each source's part in the systematic error. The view must have only one series."""
    if len(view.series) > 1:
        raise ConfigError(
            "a systematic breakdown shows one observable, in one class against a scan or at one scan point."
        )
    series = view.series[0]
    entries = {
        (entry["observable"], entry["centrality"], entry["scan"] or "", entry["quantity"]): entry["sources"]
        for entry in series.points[0].source.result.systematics
    }
    if not entries:
        raise ConfigError(
            "the result has no systematic breakdown. That needs systematics in the config, and the JSON file."
        )
    sources = list(next(iter(entries.values())))
    figure, grid = panels(len(view.quantities))
    spacing = _XSpacing(view.axis, [series.x])
    spacing.narrow_to(series.x)
    width = 0.7 / len(sources)
    legend: dict[str, Any] = {}
    for axes, quantity in zip(grid, view.quantities, strict=True):
        keys = [(point.observable, point.centrality, point.scan, quantity) for point in series.points]
        for number, source in enumerate(sources):
            sizes = np.array([entries.get(key, {}).get(source, {}).get("sys") for key in keys], float)
            left = spacing.moved(series.x, width * (number - len(sources) / 2))
            look: dict[str, Any] = {"color": colour_of(number), "hatch": "//" * (number // len(COLOURS))}
            legend[plain(source)] = axes.bar(left, sizes, spacing.moved(left, width) - left, align="edge", **look)
        ends = spacing.moved(series.x, -0.4), spacing.moved(series.x, 0.4)
        for label, field, line in (("total systematic", "sys", "-"), ("statistical", "stat", ":")):
            heights = series.column(quantity, field)
            legend[label] = axes.hlines(heights, *ends, color="black", linestyle=line)
    _label_panels(view, grid, spacing, "error of ")
    for axes in grid:
        axes.set_ylim(bottom=0)
    return finish(figure, view.title, legend)


def _label_panels(view: View, grid: list[Axes], spacing: _XSpacing, prefix: str = "") -> None:
    columns = grid[0].get_gridspec().ncols  # type: ignore[union-attr]
    for index, (axes, quantity) in enumerate(zip(grid, view.quantities, strict=True)):
        axes.set_ylabel(prefix + quantity_label(quantity, with_alias=not prefix))
        axes.set_label(quantity)
        axes.margins(y=0.12)
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=3))
        spacing.set_ticks(axes, room=26 if columns > 1 else 50)
        if index + columns >= len(grid):  # no panel is below this one
            axes.set_xlabel(view.axis.label)
        else:
            axes.tick_params(labelbottom=False)
    grid[0].figure.align_ylabels()


class _Painter:
    """Draws points, boxes, lines and bands into the panels, and collects their legend.

    The series are numbered first, and then the overlays. The number sets the colour and the marker.
    """

    def __init__(self, view: View, grid: dict[str, Axes], overlays: Sequence[Overlay]) -> None:
        self._view, self._grid, self._overlays = view, grid, overlays
        overlaid = [trace.x for overlay in overlays for trace in overlay.traces.values()]
        self.spacing = _XSpacing(view.axis, [series.x for series in view.series], overlaid)
        self._marker_kinds = len(view.series) + len({overlay.label for overlay in overlays if not overlay.is_band})
        # Points at one x stand side by side, in slots. On an axis of numbers, published points get none and keep x.
        self._slots = self._marker_kinds if view.axis.categories else len(view.series)
        self._slot_width = min(0.2, 0.7 / self._slots)
        self._series_labels: set[str] = set()
        self._baseline_colours: dict[str, set[str]] = {}
        self._entries: dict[str, Any] = {}
        self._explanations: dict[str, Any] = {}

    def legend(self) -> dict[str, Any]:
        """Return the legend's artists by label: the series and overlays, and then what the other marks mean."""
        return self._entries | dict(sorted(self._explanations.items(), reverse=True))

    def draw_series(self, number: int, series: Series, uncorrected: bool) -> None:
        """Draw the corrected points with their errors, and the uncorrected ones as open markers."""
        x, style = self._shifted(series.x, number), _sized_style(number, len(series.x))
        label = series.label or ("this analysis" if self._overlays and not uncorrected else "corrected")
        self._series_labels.add(label)
        for quantity, axes in self._grid.items():
            value, stat, sys = (series.column(quantity, field) for field in ("value", "stat", "sys"))
            if np.isfinite(sys).any():
                self._draw_boxes(axes, x, value - sys, 2 * sys, style["color"])
            if uncorrected:
                hollow: dict[str, Any] = {**style, "markerfacecolor": "white", "elinewidth": 0.6 * style["elinewidth"]}
                hollow["alpha"] = 0.3 if len(x) > _MANY_POINTS else 1  # small markers do not look open
                raw, raw_stat = series.column(quantity, "uncorrected"), series.column(quantity, "uncorrected_stat")
                axes.errorbar(x, raw, raw_stat, **hollow, zorder=3)
                sample = Line2D([], [], marker="o", linestyle="none", color=self._neutral(), markerfacecolor="white")
                self._explanations["uncorrected"] = sample
            self._entries[label] = axes.errorbar(x, value, stat, **style, zorder=4)

    def draw_baselines(self, number: int, series: Series, independent: bool | None, conservation: bool) -> None:
        """Draw the baselines of independent particles and of baryon conservation, as far as they are wanted."""
        observable, points = series.points[0].observable, series.points
        if independent is None:
            independent = all("K1" in point.rows or _unit_weights(point, observable) for point in points)
        if independent:
            name = "Poisson" if "K1" in points[0].rows else "Skellam"  # K1 is reported only if all weights are 1
            expected = [baselines.independent_baseline(point.number("C1"), point.number("Ntot")) for point in points]
            self._draw_baseline(number, series, expected, f"{name} baseline", "--")
        if conservation:
            expected = [_conservation_baseline(point, observable) for point in points]
            self._draw_baseline(number, series, expected, "baryon conservation", "-.")
            if not any(np.isfinite(baselines.expected_values(expected, quantity)).any() for quantity in self._grid):
                raise ConfigError("baryon conservation gives a baseline for none of these panels.")

    def draw_overlays(self) -> None:
        """Draw the published points and bands. Those of one kind and label share a colour and a marker."""
        looks = list(dict.fromkeys(sorted((overlay.is_band, overlay.label) for overlay in self._overlays)))
        for overlay in self._overlays:
            number = len(self._view.series) + looks.index((overlay.is_band, overlay.label))
            for quantity, trace in overlay.traces.items():
                draw = self._draw_band if overlay.is_band else self._draw_published
                self._entries[self._overlay_label(overlay)] = draw(self._grid[quantity], trace, number)

    def _overlay_label(self, overlay: Overlay) -> str:
        """Return the overlay's legend entry, with a word added if another entry has the same label."""
        taken = set(self._series_labels)
        if overlay.is_band:
            taken |= {other.label for other in self._overlays if not other.is_band}
        if overlay.label in taken:
            return f"{overlay.label} ({'model' if overlay.is_band else 'published'})"
        return overlay.label

    def _draw_baseline(
        self, number: int, series: Series, expected: list[baselines.Baseline], label: str, dashes: Literal["--", "-."]
    ) -> None:
        order = np.argsort(series.x)
        for quantity, axes in self._grid.items():
            values = baselines.expected_values(expected, quantity)
            if not np.isfinite(values).any() or set(re.findall(r"[A-Za-z]\w*", quantity)) <= _MEANS:
                continue
            is_shared = len(self._view.series) == 1 or np.isin(values, (0, 1)).all()  # the same line for all series
            colour, x = (_GREY, series.x) if is_shared else (colour_of(number), self._shifted(series.x, number))
            x, values = self._widened(x[order], values[order])
            axes.plot(x, values, linestyle=dashes, color=colour, zorder=5 if len(x) > _MANY_POINTS else 1.5)
            colours = self._baseline_colours.setdefault(label, set())
            colours |= {colour} - {_GREY}
            self._explanations[label] = Line2D(
                [], [], linestyle=dashes, color=min(colours) if len(colours) == 1 else _GREY
            )

    def _draw_published(self, axes: Axes, trace: Trace, number: int) -> Any:
        x, style = self._shifted(trace.x, number), _sized_style(number, len(trace.x))
        if trace.sys.any():
            self._draw_boxes(axes, x, trace.value - trace.sys[0], trace.sys.sum(axis=0), style["color"])
        return axes.errorbar(x, trace.value, trace.stat, **style, zorder=3.5)

    def _draw_band(self, axes: Axes, trace: Trace, number: int) -> Any:
        down, up = np.hypot(trace.stat, trace.sys)
        x, value, down, up = self._widened(trace.x, trace.value, down, up)
        colour = colour_of(number)
        if not (down.any() or up.any()):
            return axes.plot(x, value, color=colour, linewidth=1.3 * rcParams["lines.linewidth"], zorder=1.2)[0]
        return axes.fill_between(x, value - down, value + up, color=colour, alpha=0.4, linewidth=0, zorder=1)

    def _draw_boxes(self, axes: Axes, x: Array, bottom: Array, height: Array, colour: str) -> None:
        left, right = (self.spacing.moved(x, side * 0.6 * self._slot_width) for side in (-1, 1))
        boxes = axes.bar(
            left, height, right - left, bottom, align="edge", color=colour, alpha=_BOX_ALPHA, linewidth=0, zorder=2
        )
        for box in boxes:
            box.sticky_edges.y.clear()
        self._explanations["systematic error"] = Patch(color=self._neutral(), alpha=_BOX_ALPHA, linewidth=0)

    def _shifted(self, x: Array, number: int) -> Array:
        """Return the x at which series `number` is drawn, so that the series of one class stand side by side."""
        if self._view.axis.is_measured or number >= self._slots:
            return x
        return self.spacing.moved(x, self._slot_width * (number - (self._slots - 1) / 2))

    def _widened(self, x: Array, *heights: Array) -> tuple[Array, ...]:
        """Return x and the heights, with a single point made into a short line, which would otherwise not show."""
        if len(x) > 1:
            return x, *heights
        ends = np.concatenate([self.spacing.moved(x, -0.4), self.spacing.moved(x, 0.4)])
        return ends, *(np.repeat(height, 2) for height in heights)

    def _neutral(self) -> str:
        """Return the colour of the legend entries that explain the marks of all series."""
        return colour_of(0) if self._marker_kinds == 1 else _GREY


def _sized_style(number: int, points: int) -> dict[str, Any]:
    """Return the keyword arguments of `errorbar` for the series with this number, smaller the more points it has."""
    scale = float(np.clip(20 / points, 0.35, 1))
    return point_style(number) | {
        "markersize": scale * rcParams["lines.markersize"],
        "markeredgewidth": scale * rcParams["lines.markeredgewidth"],
        "elinewidth": scale * rcParams["lines.linewidth"],
        "ecolor": (colour_of(number), 0.4 if points > _MANY_POINTS else 1),
    }


def _unit_weights(point: Point, observable: str) -> dict[str, float]:
    settings = point.source.settings
    return baselines.unit_weights(settings, observable) if settings else {}


def _conservation_baseline(point: Point, observable: str) -> baselines.Baseline:
    """Return the point's baseline of baryon conservation, with the numbers in full phase space from the metadata."""
    source, name = point.source, point.centrality
    baryons, antibaryons = source.metadata.baryons.get(name), source.metadata.antibaryons.get(name)
    if baryons is None or antibaryons is None:
        kind = "baryons" if baryons is None else "antibaryons"
        problem = f'does not state the {kind} in full phase space for the class "{name}"'
        raise source.lacks(problem, "metadata.baryons and metadata.antibaryons")
    try:
        baselines.require_baryon_number(observable, _unit_weights(point, observable))
        return baselines.conservation_baseline(point.number("C1"), point.number("Ntot"), baryons, antibaryons)
    except ValueError as error:
        raise ConfigError(f'{source.name}, class "{name}": {error}.') from error


class _XSpacing:
    """Measures distances along the x axis in steps. A step is the room of one point, and on a log axis a factor."""

    def __init__(self, axis: XAxis, series_x: Sequence[Array], overlaid: Sequence[Array] = ()) -> None:
        self.axis = axis
        self._is_log = axis.against == "energy" or LAYOUT.get().logx
        all_x = np.concatenate([*series_x, *overlaid])
        self._low, self._high = all_x.min(), all_x.max()
        if self._is_log and (axis.categories or self._low <= 0):
            raise ConfigError("--logx needs an x axis of numbers that are all above 0.")
        if axis.categories:
            self._step = 1.0
        elif self._is_log:
            self._step = max(np.log(self._high / self._low), 0.5) / 8
        elif axis.is_measured:
            self._step = self._high / 8
        else:
            self._step = (self._high - self._low) or 1.0
        if not axis.is_measured:
            self.narrow_to(np.concatenate(series_x))

    def narrow_to(self, x: Array) -> None:
        """Make a step no longer than the least distance between these x, so that bars do not overlap."""
        distances = np.diff(np.unique(np.log(x) if self._is_log else x))
        self._step = min(self._step, distances.min(initial=np.inf))

    def moved(self, x: Array, steps: float) -> Array:
        """Return the x that lie this many steps to the right."""
        return x * np.exp(steps * self._step) if self._is_log else x + steps * self._step

    def set_ticks(self, axes: Axes, room: int) -> None:
        """Set the scale, limits and ticks. `room` is the width of the panel in characters."""
        if self.axis.categories:
            category_ticks(axes, [plain(short_scan_name(name)) for name in self.axis.categories], room)
            return
        low, high = float(self.moved(self._low, -0.6)), float(self.moved(self._high, 0.6))
        if self._is_log:
            axes.set(xscale="log", xlim=(low, high))
            label_log_axis(axes.xaxis, most=room // 4 + 1)
        else:
            axes.set_xlim(0 if self.axis.against == "npart" else low, high)
            axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
