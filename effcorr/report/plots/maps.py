"""Draws the efficiency maps that a config uses."""

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from effcorr.analysis.building.build import build_analysis
from effcorr.config import Config
from effcorr.config.schema.analysis_keys import Metadata
from effcorr.detector.factors import MapFactor
from effcorr.errors import ConfigError
from effcorr.maps.axis import Axis
from effcorr.maps.map import Grid, Map
from effcorr.report.description import collision_parts
from effcorr.report.plots.figures import COLOURS, MAX_PANELS, finish, heading, panels, plain

_AXIS_SYMBOLS = {"pt": r"$p_{\mathrm{T}}$", "eta": r"$\eta$", "y": "$y$", "phi": r"$\phi$", "vz": "$v_z$"}
_CURVE_POINTS = 200


def maps_figure(config: Config, title: str | None = None) -> Figure:
    """Return a figure with a panel for each map. A third or further axis is cut at its middle bin."""
    # For each map, by its id: the map, the first factor that reads it, and what it is used for.
    shown: dict[int, tuple[Map, MapFactor, list[str]]] = {}
    for species in build_analysis(config).variants[0].species.values():
        for product in species.products():
            for factor in (factor for factor in product.factors if isinstance(factor, MapFactor)):
                for map_ in factor.maps:
                    shown.setdefault(id(map_), (map_, factor, []))[2].append(f"{species.name} {product.role}")
    if not shown:
        raise ConfigError(f"{config.name} uses no map.")
    figure, grid = panels(min(len(shown), MAX_PANELS), size=(5.2, 3.9))
    for axes, (map_, factor, users) in zip(grid, shown.values(), strict=False):
        names = [expression.text for expression in factor.axes]
        cut = _draw_map(axes, map_, names, factor)
        short = " / ".join(Path(part).name for part in map_.name.split(" / "))
        axes.set_title(plain("\n".join(filter(None, (", ".join(users), short, cut)))))
    subject = f"Maps of {Path(config.name).name}"
    if len(shown) > MAX_PANELS:
        subject += f" (the first {MAX_PANELS} of {len(shown)})"
    grids = [map_ for map_, _, _ in shown.values() if isinstance(map_, Grid)]
    if any(len(grid.axes) > 1 and not (grid.values > 0).all() for grid in grids):
        subject += "; grey cells are empty"
    collision = collision_parts(config.settings.metadata or Metadata())
    return finish(figure, title or heading(collision, [plain(subject)]), {})


def _edges(axis: Axis, smooth: bool) -> np.ndarray:
    """Return the bin edges to draw, or many more for a `smooth` curve. An open bin is as wide as an average one."""
    finite = axis.edges[np.isfinite(axis.edges)]
    low, high = (finite[0], finite[-1]) if len(finite) else (0.0, 0.0)
    width = (high - low) / (len(finite) - 1) if len(finite) > 1 else 1.0
    edges = np.clip(axis.edges, low - width, high + width)
    return np.linspace(edges[0], edges[-1], _CURVE_POINTS) if smooth else edges


def _draw_map(axes: Axes, map_: Map, names: list[str], factor: MapFactor) -> str:
    """Draw a map whose axes have these names, and return a text that says where its further axes were cut."""
    is_smooth = [is_interpolated or not isinstance(map_, Grid) for is_interpolated in factor.map_set.interpolated]
    edges = list(map(_edges, map_.axes, is_smooth))
    centres = [(axis_edges[1:] + axis_edges[:-1]) / 2 for axis_edges in edges]
    cuts = [axis_centres[len(axis_centres) // 2] for axis_centres in centres[2:]]
    mesh = np.meshgrid(*centres[:2], *cuts, indexing="ij")
    values = map_.at([coordinate.ravel() for coordinate in mesh], factor.map_set.interpolated, factor.map_set.least)
    values = np.where(values > 0, values, np.nan).reshape(mesh[0].shape[:2])
    labels = [_AXIS_SYMBOLS.get(name.lower(), plain(name)) for name in names]
    axes.set_xlabel(labels[0])
    if values.ndim == 1:
        axes.stairs(values, edges[0], baseline=None, color=COLOURS[0], linewidth=2)
        axes.set(ylabel="value", ylim=(0, max(1.05, 1.05 * np.nanmax(values, initial=0))))
    else:
        colours = matplotlib.colormaps["viridis"].with_extremes(bad="0.85", over="red")
        above = bool((values > 1).any()) and map_.typical < 0.95  # a few wild cells must not set the scale
        image = axes.pcolormesh(edges[0], edges[1], values.T, cmap=colours, vmax=1 if above else None, rasterized=True)
        axes.figure.colorbar(image, ax=axes, extend="max" if above else "neither")
        axes.set_ylabel(labels[1])
    return ", ".join(f"at {name} = {cut:.3g}" for name, cut in zip(names[2:], cuts, strict=True))
