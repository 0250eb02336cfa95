"""The efficiency maps that a config uses."""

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
from effcorr.report.plots.figures import COLOURS, MAX_PANELS, collision_parts, finish, heading, panels, plain

_NAMES = {"pt": r"$p_{\mathrm{T}}$", "eta": r"$\eta$", "y": "$y$", "phi": r"$\phi$", "vz": "$v_z$"}
_CURVE_POINTS = 200


def maps_figure(config: Config, title: str | None = None) -> Figure:
    """A map of three or more axes is cut at the middle bin of each further axis."""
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
        cut = _draw(axes, map_, names, factor)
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
    """With an open-ended bin drawn as wide as an average one."""
    finite = axis.edges[np.isfinite(axis.edges)]
    low, high = (finite[0], finite[-1]) if len(finite) else (0.0, 0.0)
    width = 1.0
    if len(finite) > 1:
        width = (high - low) / (len(finite) - 1)
    edges = np.clip(axis.edges, low - width, high + width)
    if smooth:
        return np.linspace(edges[0], edges[-1], _CURVE_POINTS)
    return edges


def _draw(axes: Axes, map_: Map, names: list[str], factor: MapFactor) -> str:
    """Returns where further axes were cut."""
    edges = [
        _edges(axis, flag or not isinstance(map_, Grid))
        for axis, flag in zip(map_.axes, factor.map_set.interpolated, strict=True)
    ]
    centres = [(each[1:] + each[:-1]) / 2 for each in edges]
    centres[2:] = [each[len(each) // 2 :][:1] for each in centres[2:]]
    mesh = np.meshgrid(*centres, indexing="ij")
    values = map_.at([each.ravel() for each in mesh], factor.map_set.interpolated, factor.map_set.least).reshape(
        mesh[0].shape[:2]
    )
    values = np.where(values > 0, values, np.nan)
    labels = [_NAMES.get(name.lower(), plain(name)) for name in names]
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
    return ", ".join(f"at {name} = {each[0]:.3g}" for name, each in zip(names[2:], centres[2:], strict=True))
