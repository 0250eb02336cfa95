"""Writes the nominal rows as a ROOT file of graphs: against the scan if there is one, and else against the classes."""

import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import uproot

from effcorr.errors import OutputError, reason
from effcorr.files.output.guard import MARK, mark_as_result
from effcorr.report.description import Description, NumberAxis, scan_axis
from effcorr.report.export.root_histograms import root_histogram
from effcorr.report.result import Result, Row
from effcorr.report.symbols import replace_mathematics, symbol

_NOTES, _HISTOGRAMS = "notes", "histograms"
_AUTOMATIC_LIMIT = -1111  # uproot's limits of the y axis would cut off the error bars
_FULL_CIRCLE = 20
_OPERATORS = {"/": "_over_", "**": "_pow_", "^": "_pow_", "*": "_times_", "+": "_plus_", "-": "_minus_"}
# TLatex spells these commands differently, or lacks them. Any other only has # instead of its backslash.
_TLATEX = {"langle": "#LT", "rangle": "#GT", "le": "#leq", "ge": "#geq", "ln": "ln", "exp": "exp"}
_TLATEX |= {"cdot": "#upoint", "rm": "", ",": " ", ";": " ", " ": " ", "%": "%"}


class Model_TGraphErrors_v3(uproot.models.TGraph.Model_TGraphErrors_v3):  # type: ignore[misc]
    """A TGraphErrors that uproot can write. uproot takes the ROOT class from this name, so it must stay."""

    def serialize(self, name: str | None = None) -> bytes:
        """Return the bytes of the TGraph, and then those of the errors of x and of y."""
        content: bytes = self.bases[0].serialize(name)
        for member in self.member_names:
            content += b"\x01" + np.array(self.members[member], ">f8").tobytes()  # 1 says that the array is there
        header: bytes = uproot.serialization.numbytes_version(len(content), self.class_version)
        return header + content


def graph_file_bytes(result: Result) -> bytes:
    """Return the content of the ROOT file, with the mark by which effcorr knows that it may replace it."""
    objects = _file_objects(Description(result))
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "result.root")
            with path.open("w+b") as file, uproot.recreate(file) as output:
                output.update(objects)
            mark_as_result(path)
            return path.read_bytes()
    except OSError as error:
        raise OutputError(f"cannot put the ROOT file together in a temporary folder: {reason(error)}.") from error


def _file_objects(about: Description) -> dict[str, Any]:
    """Return the graphs, the histograms and the text of the notes, by their paths in the file."""
    nominal = about.result.select(variation="nominal")
    histograms = about.result.histograms
    objects = {f"{_HISTOGRAMS}/{name}": root_histogram(histogram) for name, histogram in histograms.items()}
    axis = about.multiplicity_axis()
    if axis:  # with a scan, the two swap roles: the bins are the points, and each scan point is a folder
        nominal = [replace(row, centrality=row.scan, scan=row.centrality) if row.scan else row for row in nominal]
    axis = axis or _x_axis(about, nominal)
    notes = [f"x = {x:.15g}: {name}" for name, x in axis.x.items()]
    notes += [f"left out of {_HISTOGRAMS}/{name}: {one.nan} NaN" for name, one in histograms.items() if one.nan]
    reserved = (MARK, _NOTES, _HISTOGRAMS) if histograms else (MARK, _NOTES)
    for path, rows in _rows_by_path(nominal, reserved).items():
        notes += [f"left out of {path}: {_point_name(row)} has no value" for row in rows if row.value is None]
        defined = sorted((row for row in rows if row.value is not None), key=lambda row: axis.x[_point_name(row)])
        for error, name in (("stat", path), ("sys", f"{path}_sys")):
            with_error = [row for row in defined if getattr(row, error) is not None]
            if with_error:
                # A point without an error is left out, since an error of 0 would be a wrong number.
                lacking = [row for row in defined if getattr(row, error) is None]
                notes += [f"left out of {name}: {_point_name(row)} has no {error} error" for row in lacking]
                objects[name] = _graph_with_errors(about, axis, with_error, error)
            elif defined and error == "stat":
                objects[name] = _graph(about, axis, defined)
    notes += [f"warning: {warning}" for warning in about.result.warnings]
    return objects | {_NOTES: _encodable("\n".join(notes))}


def _point_name(row: Row) -> str:
    return row.scan or row.centrality


def _x_axis(about: Description, rows: list[Row]) -> NumberAxis:
    """Return the first kind of x that all points have, with a title in TLatex."""
    names = list(dict.fromkeys(map(_point_name, rows)))
    numbered = {name: float(number) for number, name in enumerate(names, 1)}
    if any(row.scan for row in rows):
        return scan_axis(names, about.scan_values) or NumberAxis("Scan point number", numbered)
    ranges = {name: about.class_range(name) for name in names}
    middles = {name: (edges.low + edges.high) / 2 for name, edges in ranges.items() if edges and edges.in_percent}
    means = {entry["name"]: entry["mean"] for entry in about.result.classes if entry["variation"] == "nominal"}
    variable = (about.result.config.get("centrality") or {}).get("by")
    candidates: dict[str, Mapping[str, float | None]] = {
        "#LTN_{part}#GT": about.participants(),
        "Centrality (%)": middles,
        f"Mean {variable}": means,
    }
    needed = {row.centrality for row in rows if row.value is not None}
    for title, values in candidates.items():
        known = {name: x for name, x in values.items() if x is not None}
        if known and needed <= set(known):
            return NumberAxis(title, {name: known[name] for name in names if name in known})
    return NumberAxis("Centrality class number", numbered)


def _rows_by_path(rows: list[Row], reserved: Sequence[str]) -> dict[str, list[Row]]:
    """Return the rows of each graph by its path: observable/quantity, or with a scan observable/class/quantity."""
    observables = _root_names((row.observable for row in rows), reserved)
    classes = _root_names(row.centrality for row in rows)
    quantities = _root_names((row.quantity for row in rows), is_formula=True)
    graphs: dict[str, list[Row]] = {}
    for row in rows:
        folder = observables[row.observable]
        if row.scan:
            folder += f"/{classes[row.centrality]}"
        graphs.setdefault(f"{folder}/{quantities[row.quantity]}", []).append(row)
    return graphs


def _graph(about: Description, axis: NumberAxis, rows: list[Row]) -> Any:
    """Return a TGraph of the rows' values."""
    x = np.array([axis.x[_point_name(row)] for row in rows], float)
    y = np.array([row.value for row in rows], float)
    mathematics = symbol(rows[0].quantity)
    titles = {
        "title": _title(about, rows[0]),
        "xAxisLabel": axis.title,
        "yAxisLabel": _tlatex(mathematics) if mathematics else rows[0].quantity,
    }
    titles = {key: _encodable(text.replace(";", ",")) for key, text in titles.items()}  # ROOT splits a title at ;
    limits = {"minY": _AUTOMATIC_LIMIT, "maxY": _AUTOMATIC_LIMIT}
    return uproot.as_TGraph({"x": x, "y": y}, **titles, **limits, markerStyle=_FULL_CIRCLE)


def _graph_with_errors(about: Description, axis: NumberAxis, rows: list[Row], error: str) -> Any:
    """Return a TGraphErrors whose errors in y are the rows' field `error`."""
    graph = Model_TGraphErrors_v3.empty()
    graph.bases.append(_graph(about, axis, rows))
    graph.members.update(fEX=np.zeros(len(rows)), fEY=np.array([getattr(row, error) for row in rows]))
    return graph


def _title(about: Description, row: Row) -> str:
    parts = [about.metadata.observables.get(row.observable, row.observable)]
    if row.scan and row.centrality != "all":
        parts.append(row.centrality)
    parts += about.data_parts()
    if about.result.partial:
        parts.append("partial sample")
    return ", ".join(replace_mathematics(part, _tlatex) for part in parts)


def _tlatex(mathematics: str) -> str:
    """Return LaTeX mathematics in ROOT's TLatex, which has no upright font and needs braces after _ and ^."""
    without_fonts = re.sub(r"\\(?:mathrm|text)\{([^{}]*)\}", r"\1", mathematics)
    braced = re.sub(r"([_^])(\\[A-Za-z]+|[^{\\])", r"\1{\2}", without_fonts)
    return re.sub(r"\\([A-Za-z]+|.)", lambda command: _TLATEX.get(command[1], f"#{command[1]}"), braced)


def _root_names(texts: Iterable[str], reserved: Sequence[str] = (), is_formula: bool = False) -> dict[str, str]:
    """Return a name of letters, digits and _ for each text. The names stay distinct when _sys is added to any."""
    names = {}
    taken = set(reserved)
    for text in dict.fromkeys(texts):
        spelled = text
        if is_formula:
            for operator, word in _OPERATORS.items():
                spelled = spelled.replace(operator, word)
        stem = re.sub(r"[^A-Za-z0-9]+", "_", spelled).strip("_") or "unnamed"
        name, number = stem, 1
        while taken & {name, f"{name}_sys"}:
            number += 1
            name = f"{stem}_{number}"
        taken |= {name, f"{name}_sys"}
        names[text] = name
    return names


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
