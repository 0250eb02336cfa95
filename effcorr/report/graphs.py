"""A result as graphs for ROOT: their names, titles and points."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from effcorr.report.captions import data_lines, metadata_of, replace_mathematics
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
