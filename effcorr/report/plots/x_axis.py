"""Where points stand along the x axis, and how that axis looks."""

import re
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from effcorr.arrays import Array
from effcorr.errors import ConfigError, listing
from effcorr.report.plots.figures import category_ticks, plain
from effcorr.report.plots.headings import ENERGY
from effcorr.report.plots.series import Against, Origin, Point, XAxis
from effcorr.report.symbols import scan_number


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
