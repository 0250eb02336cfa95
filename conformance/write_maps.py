"""Run with real ROOT: writes a matrix of maps, and beside it what ROOT looks up in them after reading them back."""

import gzip
import itertools
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import ROOT

#: a count with two limits for even bins, or edges
Binning = tuple[int, float, float] | np.ndarray
#: the row of the table, and an object
Case = tuple[str, Any]

BINNINGS: dict[str, Binning] = {
    "tenths": (18, 0.2, 2.0),
    "through_zero": (6, -0.3, 0.3),
    "float_limits": (7, float(np.float32(0.2)), float(np.float32(1.6))),
    "far_from_zero": (5, 1e9, 1e9 + 1),
    "uneven": np.array([0.2, 0.5, 1.0, 2.0]),
    "float_edges": np.array([0.2, 0.4, 0.6, 0.7, 0.8, 1.1, 1.6], np.float32).astype(float),
    "summed_edges": np.cumsum([0.1] * 9),
    "logarithmic": np.logspace(-2, 2, 7),
    "open_ended": np.array([0.15, 0.25, 1.5, 1e30]),
    "tiny": np.array([1e-20, 3e-20, 1e-15, 1.0]),
}
EVEN: list[Binning] = [(3, 0.1, 0.4), (2, -0.7, 0.7), (2, -30.0, 30.0)]
UNEVEN: list[Binning] = [BINNINGS["uneven"], np.array([-0.9, 0.1, 0.3], np.float32).astype(float), np.cumsum([0.1] * 3)]
RNG = np.random.default_rng(12)
NUMBERS = itertools.count()
#: objects that own others, and so must outlive them
KEPT: list[Any] = []
#: in C++, since Python would pass cell 0 to another overload, as a null pointer
CONTENT_AT = """
double content_at(THnBase& histogram, const double* point) {
    const Long64_t cell = histogram.GetBin(point, false);
    return cell < 0 ? 0 : histogram.GetBinContent(cell);
}
"""


def book(kind: str, name: str, binnings: list[Binning], *more: float) -> Any:
    arguments: list[Any] = []
    for binning in binnings:
        arguments += binning if isinstance(binning, tuple) else [len(binning) - 1, binning]
    return getattr(ROOT, kind)(f"{kind}_{name}_{next(NUMBERS)}", "", *arguments, *more)


def edges_of(binning: Binning) -> np.ndarray:
    if isinstance(binning, tuple):
        return np.linspace(binning[1], binning[2], binning[0] + 1)
    return binning


def entries(binnings: list[Binning], count: int) -> list[list[float]]:
    """Points in all bins alike, some on edges, and some beyond them."""
    columns = []
    for edges in map(edges_of, binnings):
        wider = np.concatenate([[edges[0] - 1], edges, [edges[-1] + 1]])
        inside = np.interp(RNG.uniform(0.8, len(edges) + 0.2, count), np.arange(len(wider)), wider)
        columns.append(np.where(RNG.random(count) < 0.2, RNG.choice(edges, count), inside))
    return np.transpose(columns).tolist()


def numbered(histogram: Any) -> Any:
    """Neighbours differ, so that a wrong bin shows."""
    for cell in range(histogram.GetNcells()):
        histogram.SetBinContent(cell, 1.1 + cell % 101)
    return histogram


def filled(histogram: Any, binnings: list[Binning], count: int = 60) -> Any:
    for point in entries(binnings, count):
        if "TProfile" in histogram.ClassName():
            point.append(RNG.uniform(0, 1))
        histogram.Fill(*point, RNG.uniform(0.5, 2.5))
    return histogram


def histograms(compact: bool) -> Iterator[Case]:
    for name, binning in BINNINGS.items():
        yield "Histograms with awkward edges", numbered(book("TH1D", name, [binning]))
    for _ in range(3 if compact else 200):
        low = round(RNG.uniform(-3, 1), 1)
        binning = (int(RNG.integers(1, 40)), low, round(low + RNG.integers(1, 60) / 10, 1))
        yield "Histograms with awkward edges", numbered(book("TH1D", "random", [binning]))
    for dimensions, storage, binnings in itertools.product((1, 2, 3), "CSILFD", (EVEN, UNEVEN)):
        if not compact or binnings is EVEN or storage == "F":
            histogram = book(f"TH{dimensions}{storage}", "plain", binnings[:dimensions])
            yield "TH1, TH2 and TH3 of each storage type", numbered(histogram)
    for kind, binnings in itertools.product(enumerate(("TProfile", "TProfile2D", "TProfile3D"), 1), (EVEN, UNEVEN)):
        own = binnings[: kind[0]]
        yield "Profiles", filled(book(kind[1], "plain", own), own)


def rebinned() -> Iterator[Case]:
    """TAxis::Set leaves the array of contents as long as it was."""
    for kind, dimensions in {"TH1D": 1, "TH2F": 2, "TH3D": 3, "TProfile": 1, "TProfile2D": 2}.items():
        histogram = book(kind, "rebinned", [(7, 0.0, 1.0)] * dimensions)
        axes = [histogram.GetXaxis(), histogram.GetYaxis(), histogram.GetZaxis()]
        for axis, edges in zip(axes, UNEVEN[:dimensions], strict=False):
            axis.Set(len(edges) - 1, edges)
        yield "Histograms after `TAxis::Set`", filled(histogram, UNEVEN[:dimensions])


def buffered(compact: bool) -> Iterator[Case]:
    group = "Histograms and profiles with a fill buffer"
    kinds = {f"TH{count}{storage}": count for count in (1, 2, 3) for storage in ("FI" if compact else "CSILFD")}
    kinds |= {"TProfile": 1, "TProfile2D": 2, "TProfile3D": 3}
    for (kind, dimensions), history in itertools.product(kinds.items(), ("waiting", "late", "shown", "overrun")):
        if compact and history != "waiting" and kind not in ("TH2F", "TProfile"):
            continue
        binnings = (UNEVEN if history == "late" else EVEN)[:dimensions]
        histogram = book(kind, history, binnings)
        if history == "late":
            filled(histogram, binnings, 20)
        histogram.SetBuffer(100)
        filled(histogram, binnings, 110 if history == "overrun" else 40)
        if history == "shown":
            histogram.BufferEmpty(0)
        yield group, histogram
    for kind, dimensions in (("TProfile", 1), ("TProfile2D", 2)):
        limited = book(kind, "limited", EVEN[:dimensions], 0.2, 0.7)
        limited.SetBuffer(100)
        yield group, filled(limited, EVEN[:dimensions])
    for kind in ("TH1D", "TProfile"):
        yield group, filled(book(kind, "automatic", [(4, 0.0, 0.0)]), EVEN[:1])
        growing = book(kind, "growing", EVEN[:1])
        growing.SetCanExtend(ROOT.TH1.kAllAxes)
        growing.SetBuffer(100)
        yield group, filled(growing, EVEN[:1])


def efficiencies(compact: bool) -> Iterator[Case]:
    statistics = ("frequentist", "uniform", "jeffrey", "prior", "bin_prior")
    for dimensions, statistic, mode, weighted in itertools.product((1, 2, 3), statistics, (False, True), (False, True)):
        if compact and (dimensions != 2 or statistic == "uniform"):
            continue
        binnings = (UNEVEN if mode else EVEN)[:dimensions]
        efficiency = book("TEfficiency", statistic + "_mode" * mode + "_weighted" * weighted, binnings)
        efficiency.SetDirectory(ROOT.nullptr)
        if weighted:
            efficiency.SetUseWeightedEvents()
        for point in entries(binnings, 25):
            if weighted:
                efficiency.FillWeighted(bool(RNG.random() < 0.7), RNG.uniform(0.5, 2), *point)
            else:
                efficiency.Fill(bool(RNG.random() < 0.7), *point)
        if statistic in ("prior", "bin_prior"):
            efficiency.SetBetaAlpha(2.5)
            efficiency.SetBetaBeta(0.75)
        options = {"frequentist": "kFCP", "uniform": "kBUniform", "jeffrey": "kBJeffrey"}
        efficiency.SetStatisticOption(getattr(ROOT.TEfficiency, options.get(statistic, "kBBayesian")))
        if statistic == "bin_prior":
            for cell in range(0, efficiency.GetTotalHistogram().GetNcells(), 2):
                efficiency.SetBetaBinParameters(cell, *RNG.uniform(0.5, 4, 2).tolist())
        efficiency.SetPosteriorMode(mode)
        yield "TEfficiency, with `estimate: root`", efficiency


def graphs() -> Iterator[Case]:
    for kind, order in itertools.product(("TGraph", "TGraphErrors", "TGraphAsymmErrors"), ("sorted", "shuffled")):
        x = np.array([0.25, 0.35, 0.45, 0.55, 0.65])
        if order == "shuffled":
            x = RNG.permutation(x)
        errors = [np.full(5, 0.05)] * {"TGraph": 0, "TGraphErrors": 2, "TGraphAsymmErrors": 4}[kind]
        graph = getattr(ROOT, kind)(5, x, RNG.uniform(0.2, 1, 5), *errors)
        graph.SetName(f"{kind}_{order}")
        yield "Graphs, interpolated", graph


def many_axes(compact: bool) -> Iterator[Case]:
    """With its two outer bins, an axis of 2, 6 or 14 bins is just where THnSparse needs another bit."""
    shapes = {
        "one": [BINNINGS["tenths"]],
        "mixed": [EVEN[0], UNEVEN[1], (6, -0.3, 0.3), (14, 0.0, 7.0), (1, 0.0, 1.0)],
        "wide": [(2, 0.0, 1.0), *[(1, 0.0, 1.0)] * 31, (5, 0.0, 1.0)],  # a cell's place takes over 64 bits
        "empty": EVEN,
    }
    for family, storage, (shape, binnings) in itertools.product(("THn", "THnSparse"), "CSILFD", shapes.items()):
        is_left_out = compact and storage != "F" and shape != "one"
        if is_left_out or (family, shape) == ("THn", "wide"):
            continue
        edges = list(map(edges_of, binnings))
        counts = np.array([len(each) - 1 for each in edges], np.int32)
        lows, highs = (np.array([each[end] for each in edges]) for end in (0, -1))
        chunk_size = [16] if family == "THnSparse" else []
        name = f"{family}{storage}_{shape}_{next(NUMBERS)}"
        histogram = getattr(ROOT, family + storage)(name, "", len(edges), counts, lows, highs, *chunk_size)
        for number, binning in enumerate(binnings):
            if not isinstance(binning, tuple):
                histogram.SetBinEdges(number, binning)
        if shape == "wide":
            points = RNG.uniform(0, 1, (12, len(edges))).tolist()
        else:
            points = entries(binnings, 0 if shape == "empty" else 60 * len(edges) ** 2)
        for point in points:
            histogram.Fill(np.array(point), RNG.uniform(1, 3))
        yield "THn and THnSparse of each storage type", histogram


def write_holders(file: Any) -> dict[str, str]:
    """Writes lists and fitted objects. Returns the row of the table for the path of each map in them."""
    paths = []
    for outer_kind, inner_kind in itertools.product(("TList", "THashList", "TObjArray"), repeat=2):
        outer, inner = getattr(ROOT, outer_kind)(), getattr(ROOT, inner_kind)()
        inner.SetName("inner")
        direct, deep = (
            numbered(book("TH2F", "listed", EVEN[:2])),
            filled(book("TH1D", "listed", UNEVEN[:1]), UNEVEN[:1]),
        )
        note = ROOT.TObjString("no map")
        if inner_kind == "TObjArray":
            inner.AddAt(deep, 2)  # after empty places
        else:
            inner.Add(deep)
        for member in (note, direct, inner):
            outer.Add(member)
        key = f"{outer_kind}_of_{inner_kind}"
        file.WriteTObject(outer, key)
        paths += [f"{key}/{direct.GetName()}", f"{key}/inner/{deep.GetName()}"]
        outer.Clear("nodelete")
        inner.Clear("nodelete")
    groups = dict.fromkeys(paths, "In a TList, THashList or TObjArray, also nested")

    histogram = filled(book("TH1D", "fitted", [BINNINGS["tenths"]]), [BINNINGS["tenths"]], 500)
    graph = ROOT.TGraph(5, np.linspace(0.2, 2, 5), RNG.uniform(0.2, 1, 5))
    graph.SetName("TGraph_fitted")
    fitted = ROOT.TList()
    for each in (histogram, graph):
        each.Fit("pol2", "Q0")
        each.Fit("expo", "Q0+")
        fitted.Add(each)
        file.WriteTObject(each)
        for start, fit in itertools.product(("", "fitted/"), ("pol2", "expo")):
            groups[f"{start}{each.GetName()}/{fit}"] = "Among the fits of a histogram or graph"
    file.WriteTObject(fitted, "fitted")
    fitted.Clear("nodelete")
    return groups


def found_at(file: Any, path: str) -> Any:
    key, *names = path.split("/")
    found = file.Get(key)
    KEPT.append(found)
    for name in names:
        found = found.FindObject(name)
    return found


def probes(axis: Any) -> np.ndarray:
    """Each edge, its decimal and Float_t forms, the neighbours of these, and the centres; all within the axis."""
    edges = np.array([axis.GetBinLowEdge(place) for place in range(1, axis.GetNbins() + 2)])
    found = [(edges[1:] + edges[:-1]) / 2]
    for near in (edges, edges.round(10), edges.astype(np.float32)):
        found += [near, np.nextafter(near, np.inf), np.nextafter(near, -np.inf)]
    values = np.unique(np.concatenate(found))
    return values[[1 <= axis.FindFixBin(value) <= axis.GetNbins() for value in values.tolist()]]


def probe_points(axes: list[Any]) -> list[list[float]]:
    columns = [probes(axis) for axis in axes]
    count = max(map(len, columns)) * len(columns)
    return np.transpose([RNG.permutation(np.resize(column, count)) for column in columns]).tolist()


def looked_up(stored: Any) -> dict[str, Any]:
    """Points, ROOT's value at each, and whether its cell is without entries."""
    if stored.InheritsFrom("TGraph"):
        points = [[x] for x in np.linspace(0.25, 0.65, 17).tolist()]
        return {"points": points, "values": [stored.Eval(x) for (x,) in points], "empty": [False] * len(points)}
    if stored.InheritsFrom("TF1"):
        points = [[x] for x in np.linspace(0.25, 1.75, 13).tolist()]
        return {"points": points, "values": [stored.Eval(x) for (x,) in points], "empty": [False] * len(points)}
    if stored.InheritsFrom("THnBase"):
        points = probe_points([stored.GetAxis(number) for number in range(stored.GetNdimensions())])[:120]
        values = [ROOT.content_at(stored, np.array(point)) for point in points]
        return {"points": points, "values": values, "empty": [False] * len(points)}
    is_efficiency = stored.InheritsFrom("TEfficiency")
    histogram = stored.GetTotalHistogram() if is_efficiency else stored
    histogram.GetBinContent(0)  # empties the buffer, which may set the axes
    axes = [histogram.GetXaxis(), histogram.GetYaxis(), histogram.GetZaxis()][: histogram.GetDimension()]
    points = probe_points(axes)
    cells = [histogram.FindFixBin(*point) for point in points]
    if is_efficiency:
        values = [stored.GetEfficiency(cell) for cell in cells]
        empty = [histogram.GetBinContent(cell) == 0 for cell in cells]
    else:
        values = [stored.GetBinContent(cell) for cell in cells]
        empty = ["TProfile" in stored.ClassName() and stored.GetBinEntries(cell) == 0 for cell in cells]
    return {"points": points, "values": values, "empty": empty}


def main(folder: Path, compact: bool) -> None:
    ROOT.TH1.AddDirectory(False)
    ROOT.gErrorIgnoreLevel = ROOT.kWarning
    ROOT.gInterpreter.Declare(CONTENT_AT)
    path = str(folder / "maps.root")
    groups = {}
    with ROOT.TFile(path, "RECREATE") as file:
        kinds = histograms(compact), buffered(compact), efficiencies(compact), graphs(), many_axes(compact)
        for group, each in itertools.chain(*kinds):
            groups[each.GetName()] = group
            file.WriteTObject(each)
        groups |= write_holders(file)
        for group, each in rebinned():
            groups[each.GetName()] = group
            file.WriteTObject(each)
    with ROOT.TFile(path) as file:
        cases = [{"name": name, "group": group} | looked_up(found_at(file, name)) for name, group in groups.items()]
    (folder / "maps.json.gz").write_bytes(gzip.compress(json.dumps(cases).encode(), mtime=0))


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--compact" in sys.argv)
