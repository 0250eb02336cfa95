"""A result as a ROOT file of graphs."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import uproot

from effcorr.errors import OutputError, reason
from effcorr.files.authorship import MARK, mark_as_result
from effcorr.report.graphs import Graph, Graphs
from effcorr.report.result import Result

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
