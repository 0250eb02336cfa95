"""Decides which rows of which results a figure shows, and where."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from effcorr.errors import ConfigError, listing, suggest
from effcorr.report.plots.figures import plain
from effcorr.report.result import Result, Row
from effcorr.report.symbols import scan_number

_RATIOS = ("C2/C1", "C3/C2", "C4/C2", "C5/C1", "C6/C2", "C2/Ntot", "C1_1/C2_0", "C1_1/C0_2")


@dataclass(frozen=True)
class Series:
    """The points of one legend entry."""

    label: str
    result: Result
    #: by quantity, and by place along the x axis
    rows: dict[str, dict[str, Row]]


@dataclass(frozen=True)
class View:
    """What a figure shows, picked from the rows of results."""

    observable: str
    quantities: list[str]
    series: list[Series]
    #: the x of each centrality class or scan point
    places: dict[str, float]
    numeric: bool
    title: str
    xlabel: str
    notes: list[str]


def choose_view(
    results: Sequence[tuple[str, Result]],
    observable: str | None = None,
    quantities: Sequence[str] = (),
    against: str | None = None,
    classes: Sequence[str] = (),
    points: Sequence[str] = (),
    title: str | None = None,
    xlabel: str | None = None,
) -> View:
    """Pick the rows to draw from labelled results. Raises ConfigError for a name that they lack."""
    rows = [row for _, result in results for row in result.nominal().rows]
    observable = _chosen("observable", [observable] if observable else [], rows)[0]
    rows = [row for row in rows if row.observable == observable]
    has_scan = any(row.scan for row in rows)
    if against == "scan" and not has_scan:
        raise ConfigError("the result has no scan to plot against.")
    along = against or ("scan" if has_scan else "centrality")
    across = "centrality" if along == "scan" else "scan"
    wanted = {"centrality": classes, "scan": points}
    names = _chosen(along, wanted[along], rows)

    series = []
    notes = []
    for label, result in results:
        own = result.select(observable=observable, variation="nominal")
        # By default the first class, which is the most central, or the last scan point, which is the widest.
        if wanted[across]:
            groups = _chosen(across, wanted[across], rows)
        elif across == "centrality":
            groups = _chosen(across, (), own)[:1]
        else:
            groups = _chosen(across, (), own)[-1:]
        for group in groups:
            table: dict[str, dict[str, Row]] = {}
            for row in (row for row in own if (getattr(row, across) or "") == group and getattr(row, along) in names):
                table.setdefault(row.quantity, {})[getattr(row, along)] = row
            if not table:
                raise ConfigError(f'{label} has no rows of "{observable}" to draw against {along}.')
            series.append((label if results[1:] else "", _group_name(across, group), result, table))
        if result.partial:
            notes.append(f"{label} is a partial result.")

    shared = {group for _, group, _, _ in series}
    common = None
    if len(shared) == 1:
        common = shared.pop()
    numbers = []
    if along == "scan":
        numbers = list(filter(None, map(scan_number, names)))
    numeric = len(numbers) == len(names) and len({name for name, _ in numbers}) == 1
    if numeric:
        axis_name = _axis_name(numbers[0][0])
    elif along == "centrality":
        axis_name = "Centrality"
    else:
        axis_name = "Scan point"
    heading = [observable, common, "partial sample" if notes else None]
    return View(
        observable,
        _chosen("quantity", quantities, rows) if quantities else _default_quantities(_chosen("quantity", (), rows)),
        [
            Series(plain(", ".join(filter(None, (name, "" if common is not None else group)))), result, table)
            for name, group, result, table in series
        ],
        {name: numbers[place][1] if numeric else place for place, name in enumerate(names)},
        numeric,
        title or plain(", ".join(filter(None, heading))),
        xlabel or axis_name,
        notes,
    )


def _chosen(field: str, wanted: Sequence[str], rows: list[Row]) -> list[str]:
    known = list(dict.fromkeys(getattr(row, field) or "" for row in rows))
    for name in wanted:
        if name not in known:
            hint = suggest(name, known) if field == "observable" else f" There are: {listing(known, 40) or 'none'}."
            raise ConfigError(f'the results have no {field} "{name}".{hint}')
    return list(wanted) or known


def _default_quantities(known: list[str]) -> list[str]:
    cumulants = [name for name in known if re.fullmatch(r"C[1-6]|C[12](_[12])+", name)]
    return cumulants + [name for name in _RATIOS if name in known] or known


def _group_name(field: str, name: str) -> str:
    if field == "scan":
        return name.replace("define.", "")
    if name == "all":
        return ""
    return f"centrality {name}"


def _axis_name(name: str) -> str:
    """
    >>> print(_axis_name("eta_max"))
    $\\eta_{\\mathrm{max}}$
    """
    symbols = {"y": "y", "eta": r"\eta", "pt": r"p", "vz": "v"}
    match = re.fullmatch(r"([a-z]+)_(max|min)", name)
    if match and match[1] in symbols:
        index = {"pt": "T,", "vz": "z,"}.get(match[1], "")
        return rf"${symbols[match[1]]}_{{\mathrm{{{index}{match[2]}}}}}$"
    return plain(name)
