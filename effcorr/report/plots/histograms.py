"""Draws the histograms and profiles of a result. Maps are drawn with the same functions."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from effcorr.arrays import Array
from effcorr.errors import ConfigError, listing
from effcorr.report.description import Description, collision_parts
from effcorr.report.plots.figures import COLOURS, colour_of, finish, heading, panels, plain, typeset, variable_label
from effcorr.report.result import Result

if TYPE_CHECKING:
    from boost_histogram import Histogram

PANEL_SIZE = (5.6, 3.9)
_MOST_CURVES = 10
_MOST_OUTLIERS = 8


def histograms_figure(
    result: Result, names: Sequence[str], title: str | None = None, xlabel: str | None = None
) -> Figure:
    """Return a figure with a panel for each named histogram, or for "all". One of three axes gets three projections."""
    if not result.histograms:
        raise ConfigError(
            "the result has no histograms. The config's key `histograms` fills them, and JSON holds them."
        )
    if "all" in names and "all" not in result.histograms:
        names = list(result.histograms)
    shown = []
    for name in dict.fromkeys(names):
        if name not in result.histograms:
            raise ConfigError(f'the result has no histogram "{name}". It has: {listing(result.histograms, 40)}.')
        count = result.histograms[name].ndim
        shown += [(name, kept) for kept in itertools.combinations(range(count), min(count, 2))]
    metadata = Description(result).metadata
    observables = {row.observable: plain(row.observable) for row in result.rows}
    observables |= {name: typeset(symbol) for name, symbol in metadata.observables.items()}
    figure, grid = panels(len(shown), size=PANEL_SIZE)
    for axes, (name, kept) in zip(grid, shown, strict=True):
        whole = result.histograms[name]
        histogram = whole.project(*kept)
        _draw_histogram(axes, histogram, plain(whole.label), observables)
        axes.set(label=name, xlabel=typeset(xlabel) if xlabel else axes.get_xlabel())
        merged = [f"all {axis.label}" for index, axis in enumerate(whole.axes) if index not in kept]
        lines = [", ".join(filter(None, [name, whole.scan, *merged])), *not_drawn(histogram, whole.nan)]
        axes.set_title("\n".join(map(plain, lines)), wrap=True)
    facts = [*collision_parts(metadata), "partial sample" if result.partial else ""]
    return finish(figure, heading(facts) if title is None else title, {})


def not_drawn(histogram: Histogram[Any], nan_entries: int) -> list[str]:
    """Return a text for each axis that has an underflow or overflow, with their sums of weights, and one for NaN."""
    texts = []
    for index, axis in enumerate(histogram.axes):
        view = histogram.project(index).view(flow=True)
        weights = view["sum_of_weights" if histogram.kind == "MEAN" else "value"]
        ends = {side: weights[end] for side, end in (("underflow", 0), ("overflow", -1)) if getattr(axis.traits, side)}
        parts = [f"{side} {total:{',.0f' if abs(total) >= 100 else '.3g'}}" for side, total in ends.items() if total]
        if parts:
            texts.append(f"{axis.label}: {', '.join(parts)}")
    if nan_entries:
        texts.append(f"NaN: {nan_entries:,.0f}")
    return texts


def _draw_histogram(axes: Axes, histogram: Histogram[Any], content: str, observables: dict[str, str]) -> None:
    """Draw a histogram or profile of one or two axes. `content` says what its values are.

    `observables` has the label to show for each observable.
    """
    is_profile = histogram.kind == "MEAN"
    values = np.where(histogram.counts() != 0, histogram.values(), np.nan) if is_profile else histogram.values()
    can_be_logarithmic = not is_profile and bool((values > 0).any() and (values >= 0).all())
    x, y = histogram.axes[0], histogram.axes[-1]
    if histogram.ndim == 2 and y.label in observables and x.label not in observables:
        x, y, values = y, x, values.T
    axes.set(xlabel=observables.get(x.label, variable_label(x.label)), ylabel=content)
    is_distribution = x.label in observables and not is_profile
    as_curves = is_distribution and (histogram.ndim == 1 or (len(y) <= _MOST_CURVES and y.label not in observables))
    if not values.size:
        axes.text(0.5, 0.5, "no entries", ha="center", transform=axes.transAxes)
    elif histogram.ndim == 1 and (is_profile or x.traits.discrete):
        errors = np.sqrt(np.abs(histogram.variances()))
        centres = (_edges(x)[1:] + _edges(x)[:-1]) / 2
        draw_points(axes, centres, values, np.where(np.isfinite(errors), errors, 0), _bin_labels(x))
    elif histogram.ndim == 1:
        draw_steps(axes, values, _edges(x), color=COLOURS[0])
    elif as_curves:
        labels = _bin_labels(y) or [f"[{low:g}, {high:g})" for low, high in y]
        for number, label in enumerate(labels):
            style = "-" if number < len(COLOURS) else "--"
            draw_steps(axes, values[:, number], _edges(x), color=colour_of(number), linestyle=style, label=label)
        _add_legend(axes, variable_label(y.label))
    else:
        filled = values if is_profile else np.where(values != 0, values, np.nan)
        draw_cells(axes, [_edges(x), _edges(y)], filled, {"label": content}, norm="log" if can_be_logarithmic else None)
        axes.set_ylabel(observables.get(y.label, variable_label(y.label)))
        _label_bins(axes.xaxis, _bin_labels(x))
        _label_bins(axes.yaxis, _bin_labels(y))
    is_filled = np.isfinite(values) if is_profile else values != 0
    limits: list[Any] = [axes.set_xlim] if as_curves else [axes.set_xlim, axes.set_ylim]
    for axis, bins, set_limits in zip((x, y), np.nonzero(is_filled), limits, strict=False):
        if len(bins) and not axis.traits.discrete:  # show the filled bins, and one more on each side
            edges = _edges(axis)[max(bins.min() - 1, 0) : bins.max() + 3]
            set_limits(edges[0], edges[-1])
    if as_curves and can_be_logarithmic:
        axes.set_yscale("log")


def _bin_labels(axis: Any) -> list[str]:
    return list(map(str, axis)) if axis.traits.discrete else []


def _edges(axis: Any) -> Array:
    return np.arange(len(axis) + 1) - 0.5 if axis.traits.discrete else finite_edges(axis.edges)


def finite_edges(edges: Array) -> Array:
    """Return the bin edges to draw. An open bin is as wide as an average one."""
    finite = edges[np.isfinite(edges)]
    low, high = (finite[0], finite[-1]) if len(finite) else (0.0, 0.0)
    width = (high - low) / (len(finite) - 1) if len(finite) > 1 else 1.0
    return np.clip(edges, low - width, high + width)


def draw_steps(axes: Axes, values: Array, edges: Array, **style: Any) -> None:
    """Draw values[bin] as steps, as wide as the style's lines."""
    axes.stairs(values, edges, linewidth=matplotlib.rcParams["lines.linewidth"], **style)


def draw_cells(
    axes: Axes, edges: Sequence[Array], values: Array, bar: dict[str, Any], cmap: str = "viridis", **scale: Any
) -> None:
    """Draw values[x, y] in colour, with NaN in grey. `bar` is for matplotlib's colorbar, and `scale` for its mesh."""
    colours = matplotlib.colormaps[cmap].with_extremes(bad="0.85" if cmap == "viridis" else "0.6", over="red")
    image = axes.pcolormesh(edges[0], edges[1], values.T, cmap=colours, rasterized=True, **scale)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.05, 1)), **bar)


def draw_points(axes: Axes, x: Array, values: Array, errors: Array, labels: Sequence[str]) -> None:
    """Draw values with their errors. With `labels` for x = 0, 1, 2, ..., the points far from the median are named."""
    size = matplotlib.rcParams["lines.markersize"] * (0.8 if len(x) < 50 else 0.4)
    axes.errorbar(x, values, errors, fmt="o", color=COLOURS[0], markersize=size, elinewidth=size / 4)
    _label_bins(axes.xaxis, labels)
    if len(labels) <= _MOST_CURVES or not np.isfinite(values).any():
        return
    distance = np.abs(values - np.nanmedian(values))
    spread = 1.4826 * np.nanmedian(distance)  # the standard deviation, if it were not for the outliers
    outliers = np.flatnonzero(distance > 5 * np.maximum(spread, errors))
    farthest = np.sort(outliers[np.argsort(-distance[outliers])[:_MOST_OUTLIERS]])
    for number, index in enumerate(farthest):
        style = {"color": colour_of(1), "marker": "osD^v<>p"[number], "fillstyle": "none", "linestyle": "none"}
        axes.plot(x[index], values[index], label=labels[index], **style)  # type: ignore[arg-type]
    if len(outliers):
        title = "outliers" if len(outliers) == len(farthest) else f"{len(farthest)} of {len(outliers)} outliers"
        _add_legend(axes, title)


def _add_legend(axes: Axes, title: str) -> None:
    """Put the legend beside the panel, where it covers no curve or outlier."""
    spacing: dict[str, Any] = {"labelspacing": 0.2, "handlelength": 1, "handletextpad": 0.4, "borderaxespad": 0}
    axes.legend(title=title, loc=(1.01, 0), fontsize="small", title_fontsize="small", **spacing)


def _label_bins(axis: Axis, labels: Sequence[str]) -> None:
    """Label the ticks at 0, 1, 2, ..., with as many of the labels as there is room for."""
    if not labels:
        return
    by_position: dict[float, str] = dict(enumerate(labels))
    axis.set_major_locator(MaxNLocator(_MOST_CURVES + 1, integer=True, min_n_ticks=1))
    axis.set_major_formatter(lambda position, _: by_position.get(position, ""))
    axis.set_minor_locator(NullLocator())
    if axis is axis.axes.xaxis and sum(map(len, labels)) > 20:
        axis.set_tick_params(labelrotation=90)
