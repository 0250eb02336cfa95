"""Draws the maps that a config uses, or those in a YAML file."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from effcorr.analysis.building.build import build_analysis
from effcorr.config import Config
from effcorr.config.schema.analysis_keys import Metadata
from effcorr.detector.factors import MapFactor
from effcorr.errors import ConfigError
from effcorr.files.text.yaml import Document
from effcorr.maps.axis import Axis
from effcorr.maps.map import Grid, Map
from effcorr.maps.readers.yaml_map import read_yaml_map, yaml_map_names
from effcorr.report.description import collision_parts
from effcorr.report.plots.figures import COLOURS, MAX_PANELS, finish, heading, panels, plain

_AXIS_SYMBOLS = {"pt": r"$p_{\mathrm{T}}$", "eta": r"$\eta$", "y": "$y$", "phi": r"$\phi$", "vz": "$v_z$"}
_CURVE_POINTS = 200


class _Panel(NamedTuple):
    map: Map
    axis_names: list[str]
    #: what the map is used for
    uses: list[str]
    #: these two are as in `Grid.at`. With a negative `least`, the map holds weights, which may have any sign.
    interpolated: Sequence[bool]
    least: float


def maps_figure(config: Config, title: str | None = None) -> Figure:
    """Return a figure with a panel for each map of a config."""
    shown: dict[int, _Panel] = {}  # by the id of the map
    for species in build_analysis(config).variants[0].species.values():
        for product in species.products():
            for factor in (factor for factor in product.factors if isinstance(factor, MapFactor)):
                names = [expression.text for expression in factor.axes]
                for map_ in factor.maps:
                    panel = _Panel(map_, names, [], factor.map_set.interpolated, factor.map_set.least)
                    shown.setdefault(id(map_), panel).uses.append(f"{species.name} {product.role}")
    if not shown:
        raise ConfigError(f"{config.name} uses no map.")
    return _figure(list(shown.values()), config.name, collision_parts(config.settings.metadata or Metadata()), title)


def map_file_figure(document: Document, title: str | None = None) -> Figure:
    """Return a figure with a panel for each map of a YAML file."""
    grids = [read_yaml_map(document, name) for name in yaml_map_names(document)]
    least = -np.inf if any((grid.values < 0).any() for grid in grids) else 0.0
    shown = [
        _Panel(grid, [str(axis.name) for axis in grid.axes], [], [False] * len(grid.axes), least) for grid in grids
    ]
    return _figure(shown, document.name, [], title)


def _figure(shown: list[_Panel], file: str, collision: Sequence[str | None], title: str | None) -> Figure:
    """Return the figure of these panels. A third or further axis is cut at its middle bin."""
    figure, grid = panels(min(len(shown), MAX_PANELS), size=(5.2, 3.9))
    for axes, panel in zip(grid, shown, strict=False):
        cut = _draw_map(axes, panel)
        short = " / ".join(Path(part).name for part in panel.map.name.split(" / "))
        axes.set_title(plain("\n".join(filter(None, (", ".join(panel.uses), short, cut)))))
    subject = f"Maps of {Path(file).name}"
    if len(shown) > MAX_PANELS:
        subject += f" (the first {MAX_PANELS} of {len(shown)})"
    if any(np.ma.is_masked(image.get_array()) for axes in grid for image in axes.collections):
        subject += "; grey cells are empty"
    return finish(figure, title or heading(collision, [plain(subject)]), {})


def _edges(axis: Axis, smooth: bool) -> np.ndarray:
    """Return the bin edges to draw, or many more for a `smooth` curve. An open bin is as wide as an average one."""
    finite = axis.edges[np.isfinite(axis.edges)]
    low, high = (finite[0], finite[-1]) if len(finite) else (0.0, 0.0)
    width = (high - low) / (len(finite) - 1) if len(finite) > 1 else 1.0
    edges = np.clip(axis.edges, low - width, high + width)
    return np.linspace(edges[0], edges[-1], _CURVE_POINTS) if smooth else edges


def _draw_map(axes: Axes, panel: _Panel) -> str:
    """Draw a map, and return a text that says where its further axes were cut."""
    map_, names, is_signed = panel.map, panel.axis_names, panel.least < 0
    is_smooth = [is_interpolated or not isinstance(map_, Grid) for is_interpolated in panel.interpolated]
    edges = list(map(_edges, map_.axes, is_smooth))
    centres = [(axis_edges[1:] + axis_edges[:-1]) / 2 for axis_edges in edges]
    cuts = [axis_centres[len(axis_centres) // 2] for axis_centres in centres[2:]]
    mesh = np.meshgrid(*centres[:2], *cuts, indexing="ij")
    values = map_.at([coordinate.ravel() for coordinate in mesh], panel.interpolated, panel.least)
    values = np.where(values >= panel.least, values, np.nan).reshape(mesh[0].shape[:2])
    labels = [_AXIS_SYMBOLS.get(name.lower(), plain(name)) for name in names]
    axes.set_xlabel(labels[0])
    if values.ndim == 1:
        axes.stairs(values, edges[0], baseline=None, color=COLOURS[0], linewidth=2)
        axes.set_ylabel("value")
        if is_signed:
            axes.axhline(0, color="0.5", linewidth=1)
        else:
            axes.set_ylim(0, max(1.05, 1.05 * np.nanmax(values, initial=0)))
    elif is_signed:
        # White is 0. Beyond 1 the scale is logarithmic, so that a few wild cells do not make all others white.
        largest = abs(values[np.isfinite(values)]).max(initial=1)
        scale = SymLogNorm(1, vmin=-largest, vmax=largest)
        colours = matplotlib.colormaps["RdBu_r"].with_extremes(bad="0.6")
        image = axes.pcolormesh(edges[0], edges[1], values.T, cmap=colours, norm=scale, rasterized=True)
        axes.figure.colorbar(image, ax=axes, format="%g")
    else:
        colours = matplotlib.colormaps["viridis"].with_extremes(bad="0.85", over="red")
        above = bool((values > 1).any()) and map_.typical < 0.95  # a few wild cells must not set the scale
        image = axes.pcolormesh(edges[0], edges[1], values.T, cmap=colours, vmax=1 if above else None, rasterized=True)
        axes.figure.colorbar(image, ax=axes, extend="max" if above else "neither")
    if values.ndim > 1:
        axes.set_ylabel(labels[1])
    return ", ".join(f"at {name} = {cut:.3g}" for name, cut in zip(names[2:], cuts, strict=True))
