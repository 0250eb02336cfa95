"""Decides which rows of which results a figure shows, at which x, and under which title and legend."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError, listing, suggest
from effcorr.report.description import Description, NumberAxis, collision_parts, label_parts, scan_axis
from effcorr.report.plots.figures import heading, plain, typeset, variable_label
from effcorr.report.result import Result, Row
from effcorr.report.symbols import ENERGY, NPART, class_title, joined, short_scan_name

Against = Literal["centrality", "scan", "npart", "energy"]

_USUAL_RATIOS = ("C2/C1", "C3/C2", "C4/C2", "C5/C1", "C6/C2", "C2/Ntot", "C1_1/C2_0", "C1_1/C0_2")
#: Above this number, classes stand on an axis of numbers if their names allow it.
_MAX_NAMED_CLASSES = 16
#: The field of a row that changes along each axis.
FIELD_ALONG = {"centrality": "centrality", "npart": "centrality", "scan": "scan", "energy": None}


class NamedResult(Description):
    """The nominal rows of a result and their description, with the name by which messages call the result."""

    def __init__(self, name: str, result: Result) -> None:
        super().__init__(result.nominal())
        self.name = name

    @cached_property
    def class_axis(self) -> NumberAxis | None:
        """The x of each class: its multiplicity or the middle of its range. It is None unless every class has one."""
        if axis := self.multiplicity_axis():
            return axis
        names = dict.fromkeys(row.centrality for row in self.result.rows)
        ranges = {
            name: edges for name in names if (edges := self.class_range(name) or self.class_range(f"{name}-{name}"))
        }
        units = {edges.in_percent for edges in ranges.values()}
        if len(ranges) < len(names) or len(units) > 1:
            return None
        middles = {name: (edges.low + edges.high) / 2 for name, edges in ranges.items()}
        return NumberAxis("Centrality (%)" if units.pop() else "Centrality class", middles)

    def lacks(self, problem: str, keys: str) -> ConfigError:
        """Return the error for a figure that needs these config keys. `problem` continues the result's name."""
        remedy = f"Give {keys} in its config."
        if not self.result.config:
            remedy = f"Draw the JSON result, of a config with {keys}: a CSV file holds the rows alone."
        return ConfigError(f"{self.name} {problem}. {remedy}")


@dataclass(frozen=True)
class Point:
    """The rows of one observable in one class at one scan point, by quantity. Without a scan, `scan` is ""."""

    source: NamedResult
    observable: str
    centrality: str
    scan: str
    rows: dict[str, Row]

    def number(self, quantity: str, field: str = "value") -> float:
        """Return a field of the quantity's row, or NaN if it is missing or undefined."""
        number = getattr(self.rows.get(quantity), field, None)
        return np.nan if number is None else number


@dataclass(frozen=True)
class Series:
    """The points of one legend entry, and their x with shape [point]."""

    label: str
    points: list[Point]
    x: Array

    def column(self, quantity: str, field: str) -> Array:
        """Return a field of the quantity's rows, with shape [point]. It is NaN where it is undefined."""
        return np.array([point.number(quantity, field) for point in self.points], float)


@dataclass(frozen=True)
class XAxis:
    """What the points are drawn against."""

    against: Against
    label: str
    #: The names that stand at 0, 1, 2, ... An axis of numbers has none.
    categories: Sequence[str] = ()
    #: The scanned variable or the measure of centrality, if x is its value.
    variable: str = ""

    @property
    def is_measured(self) -> bool:
        """Whether x is a property of the collisions, so that points must stand exactly at it."""
        return self.against in ("npart", "energy")


@dataclass(frozen=True)
class View:
    """What a figure shows: a panel for each quantity, with all the series in it. `notes` are warnings."""

    quantities: list[str]
    series: list[Series]
    axis: XAxis
    title: str
    notes: list[str]


def choose_view(
    results: Sequence[tuple[str, Result]],
    observable: str | Sequence[str] | None = None,
    quantities: Sequence[str] = (),
    against: Against | None = None,
    classes: Sequence[str] = (),
    points: Sequence[str] = (),
    title: str | None = None,
    xlabel: str | None = None,
    labels: Sequence[str] = (),
    axis: XAxis | None = None,
) -> View:
    """Return the view of these (name, result). Raises ConfigError for a choice that they lack.

    The legend calls the results by `labels`, or else by what differs in their metadata, or else by their names.
    With the `axis` of another view, x is NaN for the points that it lacks.
    """
    sources = [NamedResult(name, result) for name, result in results]
    rows = [row for source in sources for row in source.result.rows]
    wanted = [observable] if isinstance(observable, str) else observable
    observables = _chosen("observable", wanted or [rows[0].observable], rows)
    rows = [row for row in rows if row.observable in observables]
    has_scan = any(row.scan for row in rows)
    if against == "scan" and not has_scan:
        raise ConfigError("the result has no scan to plot against.")
    against = against or ("scan" if has_scan else "centrality")
    if against not in FIELD_ALONG:
        raise ConfigError(f'cannot plot against "{against}". Choose one of: {listing(FIELD_ALONG)}.')
    axis = axis or _x_axis(against, _chosen("centrality", classes, rows), _chosen("scan", points, rows), sources)

    # What all results have in common goes into the title, and what differs goes into the legend.
    facts = [collision_parts(source.metadata, against != "energy") + label_parts(source.metadata) for source in sources]
    shared = [fact for fact in facts[0] if all(fact in others for others in facts)]
    differences = [joined(*(typeset(fact) for fact in stated if fact not in shared)) for stated in facts]
    legend = [plain(label) for label in labels] or _default_labels(sources, differences, against)

    groups: dict[tuple[int, str, str], list[Point]] = {}
    for (index, source), name in itertools.product(enumerate(sources), observables):
        entry = legend.index(legend[index]) if against == "energy" else index  # energies of one label form one series
        for point in _points(source, name, against, {"centrality": classes, "scan": points}):
            groups.setdefault((entry, name, _group_name(point, against)), []).append(point)
    group_names = {group for _, _, group in groups}
    shared_name = group_names.pop() if len(group_names) == 1 else ""
    observable_labels = {name: _observable_label(sources, name) for name in observables}
    shared_observable = observable_labels.pop(observables[0]) if len(observables) == 1 else ""
    series = [
        _series(joined(legend[entry], observable_labels.get(name), "" if shared_name else group), members, axis)
        for (entry, name, group), members in groups.items()
    ]

    notes = [f"{source.name} is a partial result." for source in sources if source.result.partial]
    second_line = [fact for fact in shared if fact in sources[0].metadata.labels]
    first_line = [fact for fact in shared if fact not in second_line]
    first_line += [shared_observable, shared_name, "partial sample" if notes else ""]
    shown = _chosen("quantity", quantities, rows)
    if not quantities:
        shown = _default_quantities(shown, against)
    for name in observables:
        if not any(row.observable == name and row.quantity in shown for row in rows):
            raise ConfigError(f'"{name}" has none of the quantities {listing(shown)}. Choose others with --quantity.')
    axis = replace(axis, label=xlabel or axis.label)
    return View(shown, series, axis, heading(first_line, second_line) if title is None else title, notes)


def _chosen(field: str, wanted: Sequence[str], rows: list[Row]) -> list[str]:
    """Return the `wanted` values of a field of the rows, or all that occur if none is wanted."""
    known = list(dict.fromkeys(getattr(row, field) or "" for row in rows))
    for name in wanted:
        if name not in known:
            hint = suggest(name, known) if field == "observable" else f" There are: {listing(known, 40) or 'none'}."
            raise ConfigError(f'the results have no {field} "{name}".{hint}')
    return list(dict.fromkeys(wanted)) or known


def _points(source: NamedResult, observable: str, against: Against, wanted: dict[str, Sequence[str]]) -> list[Point]:
    """Return one result's points. `wanted` has the user's choices of "centrality" and "scan"."""
    rows = source.result.select(observable=observable)
    names = {}
    for field in ("centrality", "scan"):
        known = _chosen(field, (), rows)
        if field == FIELD_ALONG[against]:
            names[field] = [name for name in known if name in (wanted[field] or known)]
            continue
        # The first class is the most central, and the last scan point is the widest.
        default = known[:1] if field == "centrality" else known[-1:]
        names[field] = list(dict.fromkeys(wanted[field])) or default
        for name in names[field]:
            if name not in known:
                raise ConfigError(f'{source.name} has no rows of "{observable}" for the {field} "{name}".')
    rows_at: dict[tuple[str, str], dict[str, Row]] = {}
    for row in rows:
        rows_at.setdefault((row.centrality, row.scan or ""), {})[row.quantity] = row
    keys = [(name, scan) for name in names["centrality"] for scan in names["scan"] if (name, scan) in rows_at]
    if not keys:
        raise ConfigError(f'{source.name} has no rows of "{observable}" to draw against {against}.')
    return [Point(source, observable, *key, rows_at[key]) for key in keys]


def _default_quantities(known: list[str], against: Against) -> list[str]:
    ratios = [name for name in _USUAL_RATIOS if name in known]
    if against == "energy" and ratios:
        return ratios
    cumulants = [name for name in known if re.fullmatch(r"C[1-6]|C[12](_[12])+", name)]
    return cumulants + ratios or known


def _x_axis(against: Against, classes: list[str], scans: list[str], sources: list[NamedResult]) -> XAxis:
    if against == "npart":
        return XAxis(against, NPART)
    if against == "energy":
        return XAxis(against, f"{ENERGY} (GeV)")
    if against == "centrality":
        titles = {source.class_axis.title if source.class_axis else "" for source in sources}
        is_numeric = len(classes) > _MAX_NAMED_CLASSES or sources[0].multiplicity_axis()
        if is_numeric and len(titles) == 1 and (title := titles.pop()):
            return XAxis(against, plain(title), variable=title)
        return XAxis(against, "Centrality", classes)
    if axis := scan_axis(scans, {name: value for source in sources for name, value in source.scan_values.items()}):
        return XAxis(against, variable_label(axis.title), variable=axis.title)
    return XAxis(against, "Scan point", scans)


def _series(label: str, points: list[Point], axis: XAxis) -> Series:
    x = [_x_of(point, axis) for point in points]
    for index, energy in enumerate(x):
        if axis.against == "energy" and energy in x[:index]:
            both = f"{points[x.index(energy)].source.name} and {points[index].source.name}"
            raise ConfigError(f"{both} are both at {energy:g} GeV. Give them different --label.")
    return Series(label, points, np.array(x, float))


def _x_of(point: Point, axis: XAxis) -> float:
    """Return the x of a point, or NaN if the axis lacks it. Raises ConfigError if its result has no x."""
    source = point.source
    if axis.categories:
        name = point.centrality if axis.against == "centrality" else point.scan
        return axis.categories.index(name) if name in axis.categories else np.nan
    if axis.against == "centrality":
        numbers = source.class_axis
        return numbers.x[point.centrality] if numbers and numbers.title == axis.variable else np.nan
    if axis.against == "scan":
        scanned = source.scan_values.get(point.scan)
        return scanned.value if scanned and scanned.variable == axis.variable else np.nan
    if axis.against == "energy":
        if source.metadata.energy is None:
            raise source.lacks("states no energy", "metadata.energy")
        return source.metadata.energy
    participants = source.participants(point.scan or None)
    the_class = f'the class "{point.centrality}"'
    if point.centrality not in participants:
        if not source.metadata.npart:
            raise source.lacks(f"has no <Npart> for {the_class}", "metadata.npart or volume.sources")
        raise ConfigError(
            f"{source.name}: metadata.npart lacks {the_class}. It has: {listing(participants)}. "
            "Add it, or choose classes with --centrality."
        )
    npart = participants[point.centrality]
    if npart is None:
        raise ConfigError(
            f"{source.name}: the mean number of sources of {the_class} is undefined. Choose classes with --centrality."
        )
    return npart


def _default_labels(sources: list[NamedResult], differences: list[str], against: Against) -> list[str]:
    """Return a legend entry for each result: what differs in its metadata, and its name if that is not enough."""
    tell_apart = all(differences) and len(set(differences)) == len(sources)
    if tell_apart or len(sources) == 1 or against == "energy":
        return differences
    return [joined(plain(source.name), difference) for source, difference in zip(sources, differences, strict=True)]


def _observable_label(sources: list[NamedResult], observable: str) -> str:
    for source in sources:
        if observable in source.metadata.observables:
            return typeset(source.metadata.observables[observable])
    return plain(observable)


def _group_name(point: Point, against: Against) -> str:
    """Return the point's class and scan point in words, without the one that the x axis shows."""
    parts = []
    if FIELD_ALONG[against] != "centrality":
        parts.append(plain(class_title(point.centrality)))
    if FIELD_ALONG[against] != "scan":
        if scanned := point.source.scan_values.get(point.scan):
            parts.append(f"{variable_label(scanned.variable)} = {scanned.value:.12g}")
        else:
            parts.append(plain(short_scan_name(point.scan)))
    return joined(*parts)
