"""Maps from ROOT histograms, profiles, efficiencies, graphs and functions."""

import re
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError, listing
from effcorr.files.root import reading
from effcorr.maps.axis import Axis, checked_edges, tidy_edges
from effcorr.maps.cell_errors import CellErrors
from effcorr.maps.map import Grid, Map
from effcorr.maps.readers.choose import choose
from effcorr.maps.readers.function import function_curve, read_function
from effcorr.maps.readers.histogram import read_histogram
from effcorr.maps.readers.root_objects import RootObjects
from effcorr.maps.readers.tefficiency import read_tefficiency
from effcorr.maps.readers.thn import read_thn

MAP_CLASSES = re.compile(
    r"TH[123][CSILFD]|TProfile([23]D)?|THn(Sparse)?T<.+>|TEfficiency|TGraph(Errors|AsymmErrors)?|TF[12]"
)


def read_root_map(objects: RootObjects, name: str | None, estimate: str | None = None) -> Map:
    """The object of this name, or the file's only map. `estimate` is for a TEfficiency."""
    file = objects.file
    path = (name or "").strip("/").partition(";")[0]
    kind = objects.class_of(name or "")
    if kind is None:
        classes = objects.classes_near(path)
        name = path = choose(file.location, name, [key for key, kind in classes.items() if MAP_CLASSES.fullmatch(kind)])
        kind = classes[path]
    name = str(name)
    label = f"{file.location}:{name}"
    if not MAP_CLASSES.fullmatch(kind):
        advice = "A map can be a TH1, TH2, TH3, THn, THnSparse, TProfile, TEfficiency, TGraph, TF1 or TF2."
        inside = [key for key, kind in objects.classes_inside(path).items() if MAP_CLASSES.fullmatch(kind)]
        if inside:
            advice = f"Name one of the maps in it: {listing(inside)}."
        raise ConfigError(f"{label} is a {kind}. {advice}")
    if estimate and kind != "TEfficiency":
        raise ConfigError(f'"estimate" is for a TEfficiency, and {label} is a {kind}.')
    if kind in ("TF1", "TF2") and objects.is_key(name):
        return read_function(label, file, name)
    stored = objects.get(name)
    with reading(label):
        if kind in ("TF1", "TF2"):
            return function_curve(label, stored)
        if kind.startswith("THn"):
            return read_thn(label, stored)
        if kind == "TEfficiency":
            return read_tefficiency(label, stored, estimate)
        if kind.startswith("TGraph"):
            return _graph(label, stored)
        return read_histogram(label, stored)


def _graph(label: str, stored: Any) -> Grid:
    """Each point's x errors give its bin. A gap between bins is a cell without a value."""
    order = np.argsort(stored.member("fX"))

    def member(*names: str) -> Array:
        found = next((name for name in names if stored.has_member(name)), None)
        if found:
            return np.asarray(stored.member(found), float)[order]
        return np.zeros(len(order))

    x, y = member("fX"), member("fY")
    if not len(x) or (np.diff(x) <= 0).any():
        raise ConfigError(f"{label}: a graph needs points, and only one at each x.")
    lows, highs = x - member("fEXlow", "fEX"), x + member("fEXhigh", "fEX")
    variances = ((member("fEYlow", "fEY") + member("fEYhigh", "fEY")) / 2) ** 2
    gaps = lows[1:] - highs[:-1]
    tolerance = 1e-5 * (highs - lows)[1:]
    if (highs <= lows).any() or (gaps < -tolerance).any():
        edges = np.concatenate([lows[:1], (x[1:] + x[:-1]) / 2, highs[-1:]])
        axis = Axis(checked_edges(edges, label), points=x)
        return Grid(label, [axis], y, needs_interpolation=True, stored_errors=_graph_errors(variances))
    after_gap = np.flatnonzero(gaps > tolerance) + 1
    edges = tidy_edges(np.append(np.insert(lows, after_gap, highs[after_gap - 1]), highs[-1]))
    points = np.insert(x, after_gap, (highs[after_gap - 1] + lows[after_gap]) / 2)
    errors = _graph_errors(np.insert(variances, after_gap, 0))
    return Grid(label, [Axis(edges, points=points)], np.insert(y, after_gap, np.nan), stored_errors=errors)


def _graph_errors(variances: Array) -> CellErrors:
    if not variances.any():
        return CellErrors(lack="its points have no y errors")
    return CellErrors(variances)
