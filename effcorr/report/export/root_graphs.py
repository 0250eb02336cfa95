"""A result as graphs for ROOT: their names, titles and points."""

import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import uproot

from effcorr.errors import OutputError, reason
from effcorr.files.output.guard import MARK, mark_as_result
from effcorr.report.description import data_lines, metadata_of, replace_mathematics
from effcorr.report.result import Result, Row
from effcorr.report.symbols import class_range, scan_number, symbol

_OPERATORS = {"/": "_over_", "**": "_pow_", "^": "_pow_", "*": "_times_", "+": "_plus_", "-": "_minus_"}
# TLatex spells these otherwise, or lacks them. Any other command only has # in place of its backslash.
_TLATEX = {"langle": "#LT", "rangle": "#GT", "le": "#leq", "ge": "#geq", "ln": "ln", "exp": "exp"}
_TLATEX |= {"cdot": "#upoint", "rm": "", ",": " ", ";": " ", " ": " ", "%": "%"}


@dataclass(frozen=True)
class XAxis:
    """The title is TLatex."""

    title: str
    #: the x of each class or scan point
    places: dict[str, float]


@dataclass(frozen=True)
class Graph:
    """The titles are TLatex."""

    path: str
    title: str
    y_title: str
    x: list[float]
    y: list[float]
    #: None if no point has one
    errors: list[float] | None


class Graphs:
    """The nominal rows against the scan if there is one, and against the classes otherwise."""

    def __init__(self, result: Result, reserved: Sequence[str]) -> None:
        """No folder gets one of the `reserved` names."""
        self._result = result
        self._metadata = metadata_of(result)
        rows = result.select(variation="nominal")
        self._has_scan = any(row.scan for row in rows)
        places = list(dict.fromkeys(map(self._place, rows)))
        self.axis = _scan_axis(places) if self._has_scan else self._class_axis(places)
        #: the points that a graph cannot hold, in words
        self.left_out: list[str] = []
        self.graphs: list[Graph] = []
        folders = _distinct_names((row.observable for row in rows), reserved)
        classes = _distinct_names(row.centrality for row in rows)
        quantities = _distinct_names((row.quantity for row in rows), is_formula=True)
        series: dict[str, list[Row]] = {}
        for row in rows:
            folder = folders[row.observable]
            if self._has_scan:
                folder += f"/{classes[row.centrality]}"
            series.setdefault(f"{folder}/{quantities[row.quantity]}", []).append(row)
        for path, members in series.items():
            self.graphs += self._graphs(path, members)

    def _place(self, row: Row) -> str:
        return row.scan or row.centrality

    def _class_axis(self, names: list[str]) -> XAxis:
        """The first kind of x that all classes have."""
        ranges = {name: class_range(name) for name in names}
        middles = {name: (edges.low + edges.high) / 2 for name, edges in ranges.items() if edges and edges.in_percent}
        nominal = [entry for entry in self._result.classes if entry["variation"] == "nominal"]
        means = {entry["name"]: entry["mean"] for entry in nominal if entry["mean"] is not None}
        sources = {entry["name"]: entry["sources"] for entry in nominal if entry.get("sources") is not None}
        variable = (self._result.config.get("centrality") or {}).get("by")
        candidates = [
            ("#LTN_{part}#GT", self._metadata.npart or sources),
            ("Centrality (%)", middles),
            (f"Mean {variable}", means),
        ]
        with_values = {row.centrality for row in self._result.select(variation="nominal") if row.value is not None}
        for title, places in candidates:
            if places and with_values <= set(places):
                return XAxis(title, {name: places[name] for name in names if name in places})
        return _numbered("Centrality class", names)

    def _graphs(self, path: str, rows: list[Row]) -> Iterator[Graph]:
        valued = [row for row in rows if row.value is not None]
        self.left_out += [f"{path}: {self._place(row)} has no value" for row in rows if row.value is None]
        valued.sort(key=lambda row: self.axis.places[self._place(row)])
        if not valued:
            return
        yield self._graph(path, valued, "stat")
        if any(row.sys is not None for row in valued):
            yield self._graph(f"{path}_sys", valued, "sys")

    def _graph(self, path: str, rows: list[Row], kind: str) -> Graph:
        """An error of 0 must not stand in for one that is unknown."""
        errors = None
        if any(getattr(row, kind) is not None for row in rows):
            lacking = [row for row in rows if getattr(row, kind) is None]
            self.left_out += [f"{path}: {self._place(row)} has no {kind} error" for row in lacking]
            rows = [row for row in rows if row not in lacking]
            errors = [getattr(row, kind) for row in rows]
        quantity = rows[0].quantity
        mathematics = symbol(quantity)
        return Graph(
            path=path,
            title=self._title(rows[0]),
            y_title=_tlatex(mathematics) if mathematics else quantity,
            x=[self.axis.places[self._place(row)] for row in rows],
            y=[row.value for row in rows if row.value is not None],
            errors=errors,
        )

    def _title(self, row: Row) -> str:
        parts = [self._metadata.observables.get(row.observable, row.observable)]
        if self._has_scan and row.centrality != "all":
            parts.append(row.centrality)
        parts += data_lines(self._metadata)
        if self._result.partial:
            parts.append("partial sample")
        return ", ".join(replace_mathematics(part, _tlatex, str) for part in parts)


def _scan_axis(labels: list[str]) -> XAxis:
    numbers = list(filter(None, map(scan_number, labels)))
    if len(numbers) < len(labels):
        return _numbered("Scan point", labels)
    return XAxis(numbers[0][0], {label: value for label, (_, value) in zip(labels, numbers, strict=True)})


def _numbered(title: str, names: list[str]) -> XAxis:
    return XAxis(f"{title} number", {name: float(number) for number, name in enumerate(names, 1)})


def _tlatex(mathematics: str) -> str:
    upright = re.sub(r"\\(?:mathrm|text)\{([^{}]*)\}", r"\1", mathematics)
    braced = re.sub(r"([_^])(\\[A-Za-z]+|[^{\\])", r"\1{\2}", upright)
    return re.sub(r"\\([A-Za-z]+|.)", lambda command: _TLATEX.get(command[1], f"#{command[1]}"), braced)


def _distinct_names(texts: Iterable[str], reserved: Sequence[str] = (), is_formula: bool = False) -> dict[str, str]:
    """For each text, a name of letters, digits and _. It stays distinct when _sys is added to any of them."""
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


_NOTES = "notes"
_AUTOMATIC_LIMIT = -1111  # uproot's own limits of the y axis would cut off the error bars
_FULL_CIRCLE = 20


class Model_TGraphErrors_v3(uproot.models.TGraph.Model_TGraphErrors_v3):  # type: ignore[misc]
    """uproot describes this class to ROOT, but cannot write its members. It takes the ROOT class from this name."""

    def serialize(self, name: str | None = None) -> bytes:
        """The TGraph, and then the errors of x and of y, each after a byte that says that the array is there."""
        content: bytes = self.bases[0].serialize(name)
        for member in self.member_names:
            content += b"\x01" + np.array(self.members[member], ">f8").tobytes()
        header: bytes = uproot.serialization.numbytes_version(len(content), self.class_version)
        return header + content


def graph_file_bytes(result: Result) -> bytes:
    """The content of the file, which is marked as effcorr's own."""
    graphs = Graphs(result, reserved=(MARK, _NOTES))
    objects = {graph.path: _tgraph(graph, graphs.axis.title) for graph in graphs.graphs}
    objects[_NOTES] = _notes(result, graphs)
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "result.root")
            with path.open("w+b") as file, uproot.recreate(file) as output:
                output.update(objects)
            mark_as_result(path)
            return path.read_bytes()
    except OSError as error:
        raise OutputError(f"cannot put the ROOT file together in a temporary folder: {reason(error)}.") from error


def _tgraph(graph: Graph, x_title: str) -> Any:
    columns = {"x": np.array(graph.x, float), "y": np.array(graph.y, float)}
    title, x_label, y_label = (text.replace(";", ",") for text in (graph.title, x_title, graph.y_title))
    points = uproot.as_TGraph(
        columns,
        title=_encodable(title),
        xAxisLabel=_encodable(x_label),
        yAxisLabel=_encodable(y_label),
        minY=_AUTOMATIC_LIMIT,
        maxY=_AUTOMATIC_LIMIT,
        markerStyle=_FULL_CIRCLE,
    )
    if graph.errors is None:
        return points
    with_errors = Model_TGraphErrors_v3.empty()
    with_errors.bases.append(points)
    with_errors.members.update(fEX=np.zeros(len(graph.errors)), fEY=np.array(graph.errors))
    return with_errors


def _notes(result: Result, graphs: Graphs) -> str:
    lines = [f"x = {x:.15g}: {name}" for name, x in graphs.axis.places.items()]
    lines += [f"left out of {point}" for point in graphs.left_out]
    lines += [f"warning: {warning}" for warning in result.warnings]
    return _encodable("\n".join(lines))


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
