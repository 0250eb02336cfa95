"""What a figure shows: series of points, along an x axis."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from effcorr.arrays import Array
from effcorr.config.schema.analysis_keys import Metadata
from effcorr.errors import ConfigError, listing, suggest
from effcorr.report.description import metadata_of
from effcorr.report.plots.figures import (
    ENERGY,
    category_ticks,
    collision_parts,
    heading,
    label_parts,
    plain,
    shared_parts,
    typeset,
)
from effcorr.report.result import Result, Row
from effcorr.report.symbols import scan_number

Against = Literal["centrality", "scan", "npart", "energy"]


@dataclass(frozen=True)
class Origin:
    """A result, with the name by which messages call it."""

    name: str
    result: Result
    metadata: Metadata


@dataclass(frozen=True)
class Point:
    """One class at one scan point of one result."""

    origin: Origin
    centrality: str
    scan: str
    #: by quantity
    rows: dict[str, Row]


@dataclass(frozen=True)
class Series:
    """The points of one legend entry, and the x of each."""

    label: str
    points: list[Point]
    x: Array

    def column(self, quantity: str, name: str) -> Array:
        """A field of each point's row. NaN where it is undefined."""
        return np.array([getattr(point.rows.get(quantity), name, None) for point in self.points], float)


@dataclass(frozen=True)
class XAxis:
    """What the points are drawn against."""

    against: Against
    label: str
    #: the names that stand at 0, 1, 2, ..., or none on an axis of numbers
    categories: Sequence[str] = ()
    #: the name of the scanned number
    variable: str = ""

    @property
    def is_measured(self) -> bool:
        """Whether x is a property of the collisions, so that points stand exactly at it."""
        return self.against in ("npart", "energy")


@dataclass(frozen=True)
class View:
    """What a figure shows, picked from the rows of results."""

    observable: str
    quantities: list[str]
    series: list[Series]
    axis: XAxis
    title: str
    notes: list[str]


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


def axis_for(against: Against, classes: list[str], scans: list[str]) -> XAxis:
    """The axis for these classes and scan points."""
    if against == "npart":
        return XAxis(against, r"$\langle N_{\mathrm{part}}\rangle$")
    if against == "energy":
        return XAxis(against, f"{ENERGY} (GeV)")
    if against == "centrality":
        return XAxis(against, "Centrality", classes)
    numbers = list(filter(None, map(scan_number, scans)))
    if len(numbers) == len(scans) and len({name for name, _ in numbers}) == 1:
        return XAxis(against, variable_label(numbers[0][0]), variable=numbers[0][0])
    return XAxis(against, "Scan point", scans)


def x_of(point: Point, axis: XAxis) -> float:
    """Raises ConfigError if the result does not state it."""
    if axis.against == "npart":
        return _npart(point)
    if axis.against == "energy":
        if point.origin.metadata.energy is None:
            raise ConfigError(f"{point.origin.name} states no energy. {remedy(point.origin, 'metadata.energy')}")
        return point.origin.metadata.energy
    if axis.against == "centrality":
        return axis.categories.index(point.centrality)
    number = scan_number(point.scan)
    if number and not axis.categories:
        return number[1]
    return axis.categories.index(point.scan)


def remedy(origin: Origin, keys: str) -> str:
    """The sentence that tells how a result comes by these config keys."""
    if not origin.result.config:
        return f"Draw the JSON result, of a config with {keys}: a CSV file holds the rows alone."
    return f"Give {keys} in its config."


def _npart(point: Point) -> float:
    origin, stated = point.origin, point.origin.metadata.npart
    if stated:
        if point.centrality not in stated:
            raise ConfigError(
                f'{origin.name}: metadata.npart lacks the class "{point.centrality}". It has: {listing(stated)}. '
                "Add it, or choose classes with --centrality."
            )
        return stated[point.centrality]
    for entry in origin.result.classes:
        is_own = (entry["name"], entry["scan"] or "", entry["variation"]) == (point.centrality, point.scan, "nominal")
        if is_own and "sources" in entry:
            if entry["sources"] is None:
                raise ConfigError(
                    f'{origin.name}: the mean number of sources of the class "{point.centrality}" is undefined. '
                    "Choose classes with --centrality."
                )
            return float(entry["sources"])
    raise ConfigError(
        f'{origin.name} has no <Npart> for the class "{point.centrality}". '
        + remedy(origin, "metadata.npart or volume.sources")
    )


def variable_label(name: str) -> str:
    """A scanned name as mathematics, if it is a usual one.

    >>> print(variable_label("eta_max"))
    $\\eta_{\\mathrm{max}}$
    """
    symbols = {"y": "y", "eta": r"\eta", "pt": r"p", "vz": "v"}
    match = re.fullmatch(r"([a-z]+)_(max|min)", name)
    if match and match[1] in symbols:
        index = {"pt": "T,", "vz": "z,"}.get(match[1], "")
        return rf"${symbols[match[1]]}_{{\mathrm{{{index}{match[2]}}}}}$"
    return plain(name)


class Ruler:
    """Distances along an axis in steps. A step is the room of one point, and on a log axis it is a factor."""

    def __init__(self, axis: XAxis, own: Sequence[Array], overlaid: Sequence[Array] = ()) -> None:
        self.axis = axis
        self._is_log = axis.against == "energy"
        every = np.concatenate([*own, *overlaid])
        self._low, self._high = every.min(), every.max()
        if axis.categories:
            self._step = 1.0
        elif self._is_log:
            self._step = max(np.log(self._high / self._low), 0.5) / 8
        elif axis.is_measured:
            self._step = self._high / 8
        else:
            self._step = min(np.diff(np.unique(np.concatenate(own))), default=1.0)

    def narrow_to(self, x: Array) -> None:
        """Make a step no longer than the least distance between these places, so that bars do not overlap."""
        places = np.unique(np.log(x) if self._is_log else x)
        self._step = min(self._step, np.diff(places).min(initial=np.inf))

    def moved(self, x: Array, steps: float) -> Array:
        """The places this many steps to the right."""
        if self._is_log:
            return x * np.exp(steps * self._step)
        return x + steps * self._step

    def mark(self, axes: Axes, room: int) -> None:
        """Set the scale, limits and ticks. `room` is the width of the panel in characters."""
        if self.axis.categories:
            category_ticks(axes, [plain(name.replace("define.", "")) for name in self.axis.categories], room)
            return
        low, high = float(self.moved(self._low, -0.6)), float(self.moved(self._high, 0.6))
        if self._is_log:
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(FixedLocator(_log_ticks(low, high, most=room // 4 + 1)))
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.xaxis.set_minor_locator(LogLocator(subs=range(1, 10), numticks=99))
            axes.xaxis.set_minor_formatter(NullFormatter())
        else:
            axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        if self.axis.against == "npart":
            low = 0
        axes.set_xlim(low, high)


def _log_ticks(low: float, high: float, most: int) -> list[float]:
    """
    >>> _log_ticks(6, 250, 7), _log_ticks(2.5, 6000, 7), _log_ticks(2.9, 4.6, 7)
    ([10.0, 20.0, 50.0, 100.0, 200.0], [3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0], [3.0, 3.5, 4.0, 4.5])
    """
    if high < 5 * low:
        even = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
        return [float(tick) for tick in even if low <= tick <= high]
    decades = range(int(np.floor(np.log10(low))), int(np.log10(high)) + 1)
    for multiples in ((1, 2, 5), (1, 3), (1,)):
        ticks = [each * 10.0**decade for decade in decades for each in multiples]
        ticks = [tick for tick in ticks if low <= tick <= high]
        if len(ticks) <= most:
            break
    return ticks
