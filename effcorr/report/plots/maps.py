"""Draws the maps that a config uses, or those in a YAML file."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from string import digits
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from effcorr.analysis.building.build import build_analysis
from effcorr.analysis.model import Analysis
from effcorr.config import Config
from effcorr.config.schema.analysis_keys import Metadata
from effcorr.config.variants import variants_of
from effcorr.detector.factors import MapFactor
from effcorr.errors import ConfigError
from effcorr.files.text.yaml import Document
from effcorr.maps import Grid, Map
from effcorr.maps.readers.yaml_map import read_yaml_map, yaml_map_names
from effcorr.report.description import collision_parts
from effcorr.report.plots.figures import COLOURS, MAX_PANELS, finish, heading, panels, plain, variable_label
from effcorr.report.plots.histograms import PANEL_SIZE, draw_cells, draw_points, draw_steps, finite_edges

#: the points along an axis of a smooth map, and of each of many that are summarised
_CURVE_POINTS, _SUMMARY_POINTS = 200, 50


class _Panel(NamedTuple):
    #: one map, or many that are summarised
    maps: list[Map]
    axis_names: list[str]
    #: what the map is used for
    uses: list[str]
    #: these two are as in `Grid.at`. With a negative `least`, the map holds weights, which may have any sign.
    interpolated: Sequence[bool]
    least: float
    #: the name of the set of maps that it is picked from
    source: str = ""


def nominal_analysis(config: Config) -> Analysis:
    """Return the analysis at the first scan point. The variations are not built, so a fault in one does not matter."""
    first_point = variants_of(config.overridden({"systematics": None, "systematic_rule": None}))[0].config
    return build_analysis(replace(first_point.overridden({"scan": None}), created=frozenset()))


def maps_figure(config: Config, title: str | None = None, analysis: Analysis | None = None) -> Figure:
    """Return a figure with a panel for each map of a config. Give its `nominal_analysis` if that is built already."""
    shown: dict[int, _Panel] = {}  # by the id of the map
    for species in (analysis or nominal_analysis(config)).variants[0].species.values():
        for product in species.products():
            for factor in (factor for factor in product.factors if isinstance(factor, MapFactor)):
                names, map_set = [expression.text for expression in factor.axes], factor.map_set
                for map_ in factor.maps:
                    panel = _Panel([map_], names, [], map_set.interpolated, map_set.least, map_set.name)
                    shown.setdefault(id(map_), panel).uses.append(f"{species.name} {product.role}")
    if not shown:
        raise ConfigError(f"{config.name} uses no map.")
    return _figure(list(shown.values()), config.name, collision_parts(config.settings.metadata or Metadata()), title)


def map_file_figure(document: Document, title: str | None = None) -> Figure:
    """Return a figure with a panel for each map of a YAML file."""
    grids = [read_yaml_map(document, name) for name in yaml_map_names(document)]
    least = -np.inf if any((grid.values < 0).any() for grid in grids) else 0.0
    shown = [
        _Panel([grid], [str(axis.name) for axis in grid.axes], [], [False] * len(grid.axes), least) for grid in grids
    ]
    return _figure(shown, document.name, [], title)


def _figure(shown: list[_Panel], file: str, collision: Sequence[str | None], title: str | None) -> Figure:
    """Return the figure of these panels. If they are too many, each set of maps gets two panels that summarise it."""
    if len(shown) > MAX_PANELS:
        shown = _summaries(shown)
    figure, grid = panels(sum(min(len(panel.maps), 2) for panel in shown), size=PANEL_SIZE)
    free = iter(grid)
    for panel in shown:
        axes = next(free)
        cut = _draw_map(axes, panel)
        names = [" / ".join(Path(part).name for part in map_.name.split(" / ")) for map_ in panel.maps]
        if len(names) > 1:
            _draw_each_median(next(free), panel, names)
        name = names[0] if len(names) == 1 else f"median of {len(names):,} maps"
        axes.set_title(plain("\n".join(filter(None, (", ".join(panel.uses), name, cut)))))
    subject = f"Maps of {Path(file).name}"
    images = [image.get_array() for axes in grid for image in axes.collections]
    if any(map(np.ma.is_masked, images)):
        subject += "; grey cells are empty"
    return finish(figure, heading(collision, [plain(subject)]) if title is None else title, {})


def _summaries(shown: list[_Panel]) -> list[_Panel]:
    """Return one panel for the maps that have the same use and axes, and the same source if there is room for that."""
    by_source = len({panel.source for panel in shown}) <= MAX_PANELS // 2
    groups = defaultdict(list)
    for panel in shown:
        groups[panel.source if by_source else "", *panel.uses, *panel.axis_names].append(panel)
    return [group[0]._replace(maps=[panel.maps[0] for panel in group]) for group in groups.values()]


def _draw_each_median(axes: Axes, panel: _Panel, names: list[str]) -> None:
    """Draw one point for each map, labelled with the part of its name that the others do not share."""
    start = os.path.commonprefix(names).rstrip(digits)  # noqa: RUF071 (these are names, not paths)
    medians = np.array([map_.typical for map_ in panel.maps])
    labels = [plain(name.removeprefix(start)) for name in names]
    draw_points(axes, np.arange(len(names)), medians, np.zeros(len(names)), labels)
    axes.set(title=plain(", ".join(panel.uses) + "\neach map"), xlabel=plain(start), ylabel="median of values above 0")


def _draw_map(axes: Axes, panel: _Panel) -> str:
    """Draw a map, or the median of many on the bins of the first. Return a text that says where further axes were cut.

    A third or further axis is cut at its middle bin.
    """
    first, names, is_signed = panel.maps[0], panel.axis_names, panel.least < 0
    edges = [finite_edges(axis.edges) for axis in first.axes]
    points = _CURVE_POINTS if len(panel.maps) == 1 else _SUMMARY_POINTS
    for index, is_interpolated in enumerate(panel.interpolated):
        if is_interpolated or not isinstance(first, Grid):
            edges[index] = np.linspace(edges[index][0], edges[index][-1], points)
    centres = [(axis_edges[1:] + axis_edges[:-1]) / 2 for axis_edges in edges]
    cuts = [axis_centres[len(axis_centres) // 2] for axis_centres in centres[2:]]
    mesh = np.meshgrid(*centres[:2], *cuts, indexing="ij")
    coordinates = [coordinate.ravel() for coordinate in mesh]
    stack = np.array([map_.at(coordinates, panel.interpolated, panel.least) for map_ in panel.maps])
    filled = np.ma.masked_where(~(stack >= panel.least), stack)
    median = np.ma.median(filled, axis=0)  # type: ignore[no-untyped-call]
    values = median.filled(np.nan).reshape(mesh[0].shape[:2])
    if values.ndim == 1:
        draw_steps(axes, values, edges[0], baseline=None, color=COLOURS[0])
        if len(panel.maps) > 1:
            low, high = filled.min(axis=0).filled(np.nan), filled.max(axis=0).filled(np.nan)
            axes.stairs(high, edges[0], baseline=low, fill=True, color=COLOURS[0], alpha=0.25)
        if is_signed:
            axes.axhline(0, color="0.5")
        else:
            axes.set_ylim(0, 1.05 * np.nanmax(stack, initial=1))
    elif is_signed:
        # White is 0. Beyond 1 the scale is logarithmic, so that a few wild cells do not make all others white.
        largest = abs(values[np.isfinite(values)]).max(initial=1)
        draw_cells(axes, edges, values, {"format": "%g"}, "RdBu_r", norm=SymLogNorm(1, vmin=-largest, vmax=largest))
    else:
        above = bool((values > 1).any()) and first.typical < 0.95  # a few wild cells must not set the scale
        draw_cells(axes, edges, values, {"extend": "max" if above else "neither"}, vmax=1 if above else None)
    axes.set(xlabel=variable_label(names[0]), ylabel=variable_label(names[1]) if values.ndim > 1 else "value")
    return ", ".join(f"at {name} = {cut:.3g}" for name, cut in zip(names[2:], cuts, strict=True))
