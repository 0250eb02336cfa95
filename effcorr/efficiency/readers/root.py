"""Maps from ROOT histograms, profiles, efficiencies, graphs and functions."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import uproot

from effcorr.arrays import Array
from effcorr.efficiency.grid import Axis, Curve, Grid, Map, check_size, checked_edges, tidy_edges
from effcorr.efficiency.readers.choose import choose
from effcorr.errors import ConfigError
from effcorr.events.chunk import Chunk, Column
from effcorr.expressions.frame import Frame
from effcorr.expressions.nodes import Expression, ExpressionError
from effcorr.expressions.scope import standalone
from effcorr.files.root import RootFile, reading

MAP_CLASSES = re.compile(r"TH[123][CSILFD]|TProfile([23]D)?|TEfficiency|TGraph(Errors|AsymmErrors)?|TF1")


def read_root_map(file: RootFile, name: str | None) -> Map:
    classes = file.classnames()
    path = (name or "").strip("/").partition(";")[0]
    if path not in classes:
        name = path = choose(file.location, name, [key for key, kind in classes.items() if MAP_CLASSES.fullmatch(kind)])
    label, kind = f"{file.location}:{name}", classes[path]
    if not MAP_CLASSES.fullmatch(kind):
        raise ConfigError(f"{label} is a {kind}. A map can be a TH1, TH2, TH3, TProfile, TEfficiency, TGraph or TF1.")
    if kind == "TF1":
        return _function(label, file, str(name))
    stored = file.get(str(name))
    with reading(label):
        if kind == "TEfficiency":
            passed, total = (_histogram(label, stored.member(f"f{part}Histogram")) for part in ("Passed", "Total"))
            return Grid(label, total.axes, passed.divided_by(total).values)
        return _graph(label, stored) if kind.startswith("TGraph") else _histogram(label, stored)


def _histogram(label: str, stored: Any) -> Grid:
    dimensions = int(next(iter(re.findall(r"\d", stored.classname)), 1))
    axes = []
    for letter in "XYZ"[:dimensions]:
        axis = stored.member(f"f{letter}axis")
        edges = np.asarray(axis.member("fXbins"), float)
        if not len(edges):
            edges = np.linspace(axis.member("fXmin"), axis.member("fXmax"), axis.member("fNbins") + 1)
        axes.append(Axis(checked_edges(tidy_edges(edges), label), title=str(axis.member("fTitle"))))
    check_size(label, [len(axis.edges) - 1 for axis in axes])
    contents = np.asarray(stored.base(uproot.models.TArray.Model_TArray)[0], float)
    if stored.classname.startswith("TProfile"):
        entries = np.asarray(stored.member("fBinEntries"), float)
        contents = np.divide(contents, entries, out=np.full_like(contents, np.nan), where=entries != 0)
    with_flow = contents.reshape([len(axis.edges) + 1 for axis in reversed(axes)]).T
    return Grid(label, axes, with_flow[(slice(1, -1),) * dimensions])


def _graph(label: str, stored: Any) -> Grid:
    """Each point's x errors give its bin. A gap between bins is a cell without a value."""
    order = np.argsort(stored.member("fX"))

    def member(*names: str) -> Array:
        found = next((name for name in names if stored.has_member(name)), None)
        return np.asarray(stored.member(found), float)[order] if found else np.zeros(len(order))

    x, y = member("fX"), member("fY")
    if not len(x) or (np.diff(x) <= 0).any():
        raise ConfigError(f"{label}: a graph needs points, and only one at each x.")
    lows, highs = x - member("fEXlow", "fEX"), x + member("fEXhigh", "fEX")
    gaps, tolerance = lows[1:] - highs[:-1], 1e-5 * (highs - lows)[1:]
    if (highs <= lows).any() or (gaps < -tolerance).any():
        edges = np.concatenate([lows[:1], (x[1:] + x[:-1]) / 2, highs[-1:]])
        return Grid(label, [Axis(checked_edges(edges, label), points=x)], y, needs_interpolation=True)
    after_gap = np.flatnonzero(gaps > tolerance) + 1
    edges = tidy_edges(np.append(np.insert(lows, after_gap, highs[after_gap - 1]), highs[-1]))
    points = np.insert(x, after_gap, (highs[after_gap - 1] + lows[after_gap]) / 2)
    return Grid(label, [Axis(edges, points=points)], np.insert(y, after_gap, np.nan))


@dataclass
class _Formula:
    expression: Expression

    def __call__(self, x: Array) -> Array:
        return Frame(Chunk({"x": Column(x)}, np.arange(len(x)), len(x))).per_event(self.expression).data


def _function(label: str, file: RootFile, name: str) -> Curve:
    advice = (
        'Print it in ROOT with GetExpFormula("P"), write that with your variable in place of x, and give it as '
        "an expression, such as {value: 0.85 * exp(-pow(0.2 / pt, 3))}."
    )
    try:
        stored = file.directory[name]
        formula = stored.member("fFormula")
        text, values = str(formula.member("fFormula")), formula.member("fClingParameters")
        places = {str(key): int(place) for key, place in formula.member("fParams").items()}
        text = re.sub(r"\[([^\]]+)\]", lambda m: f"({float(values[places[m[1]]])!r})", text.replace("x[0]", "x"))
    except Exception as error:  # compiled code, or a version that uproot cannot read
        raise ConfigError(f"{label}: this TF1 holds no formula that can be read. {advice}") from error
    # C++ would divide two whole numbers as whole numbers, and the result should not be a guess.
    if re.search(r"(?<![\w.])\d+\s*/\s*\d+(?![\w.])", text) or stored.member("fNormalized", none_if_missing=True):
        raise ConfigError(f'{label}: "{text}" is normalised or divides whole numbers. {advice}')
    try:
        expression = standalone(text, label)
        if set(expression.node.columns) - {"x"}:
            raise ExpressionError("it has variables other than x.")
    except (ExpressionError, ConfigError) as error:
        raise ConfigError(f'{label}: cannot evaluate "{text}" ({error}) {advice}') from error
    axis = Axis(checked_edges([stored.member("fXmin"), stored.member("fXmax")], label))
    return Curve(label, [axis], _Formula(expression), repr(expression))
