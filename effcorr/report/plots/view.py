"""Decides which rows of which results a figure shows, and what it calls them."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from effcorr.errors import ConfigError, listing, suggest
from effcorr.report.captions import metadata_of
from effcorr.report.plots.figures import plain
from effcorr.report.plots.headings import collision_parts, heading, label_parts, shared_parts, typeset
from effcorr.report.plots.series import Against, Origin, Point, Series, View, XAxis
from effcorr.report.plots.x_axis import axis_for, variable_label, x_of
from effcorr.report.result import Result, Row
from effcorr.report.symbols import scan_number

__all__ = ["View", "choose_view"]

_RATIOS = ("C2/C1", "C3/C2", "C4/C2", "C5/C1", "C6/C2", "C2/Ntot", "C1_1/C2_0", "C1_1/C0_2")
#: the field of a row that changes along each axis
_ALONG = {"centrality": "centrality", "npart": "centrality", "scan": "scan", "energy": None}


def choose_view(
    results: Sequence[tuple[str, Result]],
    observable: str | None = None,
    quantities: Sequence[str] = (),
    against: Against | None = None,
    classes: Sequence[str] = (),
    points: Sequence[str] = (),
    title: str | None = None,
    xlabel: str | None = None,
    labels: Sequence[str] = (),
) -> View:
    """Pick the rows to draw from named results. Raises ConfigError for a name that they lack.

    The legend calls the results by `labels`, or else by what differs in their metadata, or else by their names.
    """
    origins = [Origin(name, result.nominal(), metadata_of(result)) for name, result in results]
    rows = [row for origin in origins for row in origin.result.rows]
    observable = _chosen("observable", [observable] if observable else [], rows)[0]
    rows = [row for row in rows if row.observable == observable]
    has_scan = any(row.scan for row in rows)
    if against == "scan" and not has_scan:
        raise ConfigError("the result has no scan to plot against.")
    against = against or ("scan" if has_scan else "centrality")
    axis = axis_for(against, _chosen("centrality", classes, rows), _chosen("scan", points, rows))

    described = [
        collision_parts(origin.metadata, against != "energy") + label_parts(origin.metadata) for origin in origins
    ]
    common = shared_parts(described)
    legend = [plain(label) for label in labels] or _default_labels(origins, described, against)
    groups: dict[tuple[int, str], list[Point]] = {}
    for number, origin in enumerate(origins):
        # Against energy, the results of one label make one series.
        owner = legend.index(legend[number]) if against == "energy" else number
        for point in _points(origin, observable, against, {"centrality": classes, "scan": points}):
            groups.setdefault((owner, _group_name(point, against)), []).append(point)

    group_names = {name for _, name in groups}
    common_group = group_names.pop() if len(group_names) == 1 else None
    series = []
    for (owner, name), members in groups.items():
        parts = [legend[owner], "" if name == common_group else name]
        series.append(_series(", ".join(filter(None, parts)), members, axis))

    notes = [f"{origin.name} is a partial result." for origin in origins if origin.result.partial]
    further = [part for part in common if part in label_parts(origins[0].metadata)]
    collision = [part for part in common if part not in further]
    made_title = heading(
        [*collision, _display_name(origins, observable), common_group, "partial sample" if notes else None],
        further,
    )
    shown = _chosen("quantity", quantities, rows)
    if not quantities:
        shown = _default_quantities(shown, against)
    return View(observable, shown, series, replace(axis, label=xlabel or axis.label), title or made_title, notes)


def _points(origin: Origin, observable: str, against: Against, wanted: dict[str, Sequence[str]]) -> list[Point]:
    own = origin.result.select(observable=observable)
    names = {}
    # By default the first class, which is the most central, and the last scan point, which is the widest.
    for field, default in (("centrality", slice(1)), ("scan", slice(-1, None))):
        known = _chosen(field, (), own)
        if field == _ALONG[against]:
            names[field] = [name for name in known if name in (wanted[field] or known)]
        else:
            names[field] = list(dict.fromkeys(wanted[field])) or known[default]
            for name in names[field]:
                if name not in known:
                    raise ConfigError(f'{origin.name} has no rows of "{observable}" for the {field} "{name}".')
    tables: dict[tuple[str, str], dict[str, Row]] = {}
    for row in own:
        tables.setdefault((row.centrality, row.scan or ""), {})[row.quantity] = row
    places = [(name, scan) for name in names["centrality"] for scan in names["scan"] if (name, scan) in tables]
    if not places:
        raise ConfigError(f'{origin.name} has no rows of "{observable}" to draw against {against}.')
    return [Point(origin, *place, tables[place]) for place in places]


def _series(label: str, points: list[Point], axis: XAxis) -> Series:
    x = [x_of(point, axis) for point in points]
    for place, energy in enumerate(x):
        if axis.against == "energy" and energy in x[:place]:
            both = f"{points[x.index(energy)].origin.name} and {points[place].origin.name}"
            raise ConfigError(f"{both} are both at {energy:g} GeV. Give them different --label.")
    return Series(label, points, np.array(x, float))


def _default_labels(origins: list[Origin], described: list[list[str]], against: Against) -> list[str]:
    common = shared_parts(described)
    differences = [", ".join(part for part in parts if part not in common) for parts in described]
    if len(origins) == 1 or against == "energy":
        return differences
    if all(differences) and len(set(differences)) == len(origins):
        return differences
    return [
        ", ".join(filter(None, (plain(origin.name), difference)))
        for origin, difference in zip(origins, differences, strict=True)
    ]


def _display_name(origins: list[Origin], observable: str) -> str:
    for origin in origins:
        if observable in origin.metadata.observables:
            return typeset(origin.metadata.observables[observable])
    return plain(observable)


def _chosen(field: str, wanted: Sequence[str], rows: list[Row]) -> list[str]:
    known = list(dict.fromkeys(getattr(row, field) or "" for row in rows))
    for name in wanted:
        if name not in known:
            hint = suggest(name, known) if field == "observable" else f" There are: {listing(known, 40) or 'none'}."
            raise ConfigError(f'the results have no {field} "{name}".{hint}')
    return list(dict.fromkeys(wanted)) or known


def _default_quantities(known: list[str], against: Against) -> list[str]:
    ratios = [name for name in _RATIOS if name in known]
    if against == "energy" and ratios:
        return ratios
    cumulants = [name for name in known if re.fullmatch(r"C[1-6]|C[12](_[12])+", name)]
    return cumulants + ratios or known


def _group_name(point: Point, against: Against) -> str:
    """The class and the scan point, unless the axis tells them."""
    parts = []
    if _ALONG[against] != "centrality" and point.centrality != "all":
        parts.append(plain(f"centrality {point.centrality}"))
    if _ALONG[against] != "scan" and point.scan:
        number = scan_number(point.scan)
        if number:
            parts.append(f"{variable_label(number[0])} = {number[1]:.12g}")
        else:
            parts.append(plain(point.scan.replace("define.", "")))
    return ", ".join(parts)
