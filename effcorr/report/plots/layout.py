"""The options that any figure takes: its size and style, its panel letters, and the ranges and scales of its axes."""

import math
import os
import re
import string
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import matplotlib
import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from effcorr.errors import ConfigError, listing, reason

#: "LOW:HIGH" or (low, high). An end that is empty or None follows the data.
Limits = str | tuple[float | None, float | None]

_COLUMN_WIDTHS = {"one-column": "8.6cm", "two-column": "17.8cm"}  # as in Physical Review
_PER_INCH = {"cm": 2.54, "mm": 25.4, "in": 1.0, "pt": 72.27}  # TeX's point, in which LaTeX shows \columnwidth
#: Sizes in points, on a screen and in print.
_SIZES = {
    "font.size": (14, 8),
    "axes.labelsize": (16, 9),
    "axes.titlesize": (13, 8),
    "axes.labelpad": (4, 2),
    "axes.linewidth": (1.1, 0.6),
    "figure.titlesize": (17, 8),
    "figure.labelsize": (16, 9),
    "legend.fontsize": (14, 8),
    "lines.linewidth": (1.4, 0.8),
    "lines.markersize": (6.5, 3.8),
    "lines.markeredgewidth": (1, 0.6),
    **{f"{axis}tick.labelsize": (13, 8) for axis in "xy"},
    **{f"{axis}tick.major.pad": (6, 3) for axis in "xy"},
    **{f"{axis}tick.major.size": (6, 3.5) for axis in "xy"},
    **{f"{axis}tick.minor.size": (3, 1.8) for axis in "xy"},
    **{f"{axis}tick.major.width": (0.8, 0.6) for axis in "xy"},
    **{f"{axis}tick.minor.width": (0.6, 0.5) for axis in "xy"},
}
_COMMON_STYLE = {
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "mathtext.default": matplotlib.rcParamsDefault["mathtext.default"],  # italic letters and upright digits
    "svg.hashsalt": "effcorr",
    "xaxis.labellocation": "center",
    "yaxis.labellocation": "center",
}
_SCREEN_STYLE = {name: sizes[0] for name, sizes in _SIZES.items()} | {
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.1,
    "font.family": ["TeX Gyre Heros", "DejaVu Sans"],
    "mathtext.fontset": "stixsans",
    "savefig.dpi": 120,
}
_PRINT_STYLE = {name: sizes[1] for name, sizes in _SIZES.items()} | {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # Type 42 needs TrueType fonts, and TeX Gyre Heros is not one
    "mathtext.fontset": "stix",
    "figure.constrained_layout.w_pad": 0.05,
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "savefig.dpi": 600,
}


@dataclass(frozen=True)
class Layout:
    """The options of `effcorr plot` that have these names. Without a `width`, the figure is made for a screen."""

    width: str | None = None
    height: str | None = None
    columns: int | None = None
    letters: bool = False
    xlim: Limits | None = None
    ylim: Limits | Sequence[str] | Mapping[str, Limits] = ()
    logx: bool = False
    logy: bool = False
    style: str | os.PathLike[str] | None = None

    def rc_params(self) -> dict[Any, Any]:
        """Return matplotlib's settings for the figure, with those of the user's style file on top."""
        settings = mplhep.style.ROOT | _COMMON_STYLE | (_PRINT_STYLE if self.width else _SCREEN_STYLE)
        if self.style:
            try:
                settings |= matplotlib.rc_params_from_file(self.style, fail_on_error=True, use_default_template=False)
            except (OSError, ValueError) as error:
                raise ConfigError(f"{self.style} cannot be read as a matplotlib style: {reason(error)}") from error
        if self.width:
            settings["savefig.bbox"] = "standard"  # "tight" would change the width
        return dict(settings)

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Make this the layout and style of the figures that are drawn inside the `with` block."""
        token = LAYOUT.set(self)
        try:
            with matplotlib.rc_context(self.rc_params()), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")  # it shows as a box
                yield
        finally:
            LAYOUT.reset(token)

    def adjust(self, grid: Sequence[Axes], warn: Callable[[str], None]) -> None:
        """Set the scales, ranges and letters of the finished panels."""
        letters = [*string.ascii_lowercase, *(2 * letter for letter in string.ascii_lowercase)][: len(grid)]
        y_limits = self._y_limits()
        names = [*filter(None, (str(axes.get_label()) for axes in grid)), *letters]
        if unknown := y_limits.keys() - {"", *names}:
            raise ConfigError(f"--ylim: the figure has no panel {listing(sorted(unknown))}. It has: {listing(names)}.")
        for axes, letter in zip(grid, letters, strict=True):
            ylim = y_limits.get(letter) or y_limits.get(str(axes.get_label())) or y_limits.get("")
            if self.logx:
                _use_log_scale(axes, "x", letter, warn)
            if self.logy:
                _use_log_scale(axes, "y", letter, warn)
            if self.letters:
                _add_letter(axes, letter)
            _set_limits(axes, "x", self.xlim)
            _set_limits(axes, "y", ylim)
            if self.xlim or ylim:
                _tell_what_is_cut_off(axes, letter, warn)
            for axis, is_changed in ((axes.xaxis, self.logx or self.xlim), (axes.yaxis, self.logy or ylim)):
                low, high = axis.get_view_interval()
                if is_changed and axis.get_scale() == "log" and high < 1e4 * low:  # powers of ten suit a wider range
                    label_log_axis(axis, most=6)
        figure = grid[0].figure
        with suppress(ValueError):  # saving reports mathematics that cannot be typeset
            texts = [*figure.texts, *figure.legends] if self.width else []
            if any(text.get_window_extent().width > figure.bbox.width for text in texts):
                warn("the title or the legend is wider than the figure. Give a shorter --title or --label.")

    def _y_limits(self) -> dict[str, Any]:
        """Return `ylim` by the name or letter of the panel. The limits for all other panels are under ""."""
        if isinstance(self.ylim, Mapping):
            return dict(self.ylim)
        entries: Sequence[Any] = [self.ylim] if isinstance(self.ylim, str) else self.ylim or ()
        if all(isinstance(entry, str) for entry in entries):
            return dict(entry.rpartition("=")[::2] for entry in entries)
        return {"": self.ylim}


#: The layout of the figure that is being drawn. Like matplotlib's own style, it holds for all that draws into it.
LAYOUT = ContextVar("LAYOUT", default=Layout())  # noqa: B039  (it is frozen)


def inches(length: str) -> float:
    """Return a length such as "8.6cm" or "two-column" in inches."""
    match = re.fullmatch(r"([0-9]*\.?[0-9]+) ?(cm|mm|in|pt)", _COLUMN_WIDTHS.get(length, str(length)))
    if not match or not 1 <= float(match[1]) / _PER_INCH[match[2]] <= 20:
        raise ConfigError(
            f'"{length}" is not a size for a figure. Give one-column, two-column, '
            "or a length from 1in to 20in with its unit: cm, mm, in or pt."
        )
    return float(match[1]) / _PER_INCH[match[2]]


def label_log_axis(axis: Axis, most: int) -> None:
    """Label a log axis with plain round numbers, if possible at most `most`."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(FixedLocator(_log_ticks(low, high, most)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(LogLocator(subs=range(1, 10), numticks=99))
    axis.set_minor_formatter(NullFormatter())


def _log_ticks(low: float, high: float, most: int) -> list[float]:
    """Return round numbers between `low` and `high` for the ticks of a log axis, if possible at most `most`.

    >>> _log_ticks(6, 250, 7), _log_ticks(2.5, 6000, 7), _log_ticks(2.9, 4.6, 7)
    ([10.0, 20.0, 50.0, 100.0, 200.0], [3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0], [3.0, 3.5, 4.0, 4.5])
    """
    if high < 5 * low:
        even = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
        return [float(tick) for tick in even if low <= tick <= high]
    for multiples in ((1, 2, 5), (1, 3), (1,)):
        round_numbers = LogLocator(subs=multiples, numticks=99).tick_values(low, high)
        ticks = [float(tick) for tick in round_numbers if low <= tick <= high]
        if len(ticks) <= most:
            break
    return ticks


def _set_limits(axes: Axes, name: str, limits: Limits | None) -> None:
    """Set the range of the axis "x" or "y"."""
    if limits is None:
        return
    ends = limits.split(":") if isinstance(limits, str) else limits
    try:
        pairs = zip(ends, getattr(axes, f"get_{name}lim")(), strict=True)
        low, high = (automatic if end in ("", None) else float(end) for end, automatic in pairs)
    except (TypeError, ValueError) as error:
        raise ConfigError(f'--{name}lim takes LOW:HIGH, such as 0:1.5 or 0:, and not "{limits}".') from error
    least = 0 if getattr(axes, f"get_{name}scale")() == "log" else -math.inf
    if not least < low < high < math.inf:
        raise ConfigError(f"--{name}lim: the range {low:g}:{high:g} must rise, and on a log axis lie above 0.")
    axes.set(**{f"{name}lim": (low, high)})


def _tell_what_is_cut_off(axes: Axes, letter: str, warn: Callable[[str], None]) -> None:
    """Tell if the range of x holds nothing, or if points in it lie above or below the panel."""
    view, drawn = axes.viewLim, axes.dataLim
    if view.x1 < drawn.x0 or drawn.x1 < view.x0:
        warn(f"--xlim leaves panel ({letter}) empty. Its x runs from {drawn.x0:g} to {drawn.x1:g}.")
    points = [point for line in axes.lines if line.get_marker() != "None" for point in np.asarray(line.get_xydata())]
    if any(view.containsx(x) and (y < view.y0 or y > view.y1) for x, y in points):
        warn(f"points lie above or below the range of panel ({letter}).")


def _use_log_scale(axes: Axes, name: str, letter: str, warn: Callable[[str], None]) -> None:
    """Make the axis "x" or "y" logarithmic, and tell if that hides points, errors, bands or bins."""
    axis = getattr(axes, f"{name}axis")
    if axis.get_scale() == "log":
        return
    if isinstance(axis.get_major_formatter(), FuncFormatter):
        warn(f"the {name} axis of panel ({letter}) stays linear, since its bins have names.")
        return
    lowest, highest = getattr(axes.dataLim, f"interval{name}")
    if not highest > 0:
        raise ConfigError(f"--log{name}: panel ({letter}) has no value above 0.")
    rises_from_zero = name == "y" and axes.patches and not axes.lines  # as steps and bars do
    if lowest < 0 or (lowest == 0 and not rises_from_zero):
        warn(f"the log axis of panel ({letter}) leaves out values, or parts of errors or bins, that are not above 0.")
    axes.set(**{f"{name}scale": "log"})
    axes.autoscale(axis="x" if name == "x" else "y")


def _add_letter(axes: Axes, letter: str) -> None:
    """Put the letter into new room above the points, or into the title of a panel that has one."""
    if axes.get_title():
        axes.set_title(f"({letter}) {axes.get_title()}")
        return
    bottom, top = axes.get_ylim()
    axes.set_ylim(top=top * (top / bottom) ** 0.12 if axes.get_yscale() == "log" else top + 0.12 * (top - bottom))
    axes.annotate(f"({letter})", (0, 1), (0.7, -0.7), xycoords="axes fraction", textcoords="offset fontsize", va="top")
