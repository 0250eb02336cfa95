"""The panels, labels and titles that all figures share, and the rendering of a figure to files."""

import io
import logging
import math
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from effcorr.errors import ConfigError, reason
from effcorr.files.output import is_stream
from effcorr.files.text import printable
from effcorr.report.plots.layout import LAYOUT, inches
from effcorr.report.symbols import quantity_text, replace_mathematics

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_MARKERS = "osD^vP*X"
MAX_PANELS = 48

#: The letter and the subscript of the usual variables.
_SYMBOLS = {"y": ("y", ""), "eta": (r"\eta", ""), "phi": (r"\phi", ""), "pt": ("p", "T"), "vz": ("v", "z")}
_TITLE_WIDTH = 62  # in characters
_MAX_TICK_LABELS = 40
#: In print, a panel has at least this share of its width on a screen.
_LEAST_PRINTED_SCALE = 0.42
#: matplotlib's warning starts like this when the labels take up the whole figure.
_NO_ROOM = "constrained_layout not applied"
#: The file metadata for each ending. It has no date, so that one figure always gives the same bytes.
_FORMATS: dict[str, dict[str, Any]] = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


class _StyledFigure(Figure):
    """A figure that is saved in the style in which it was made, since matplotlib reads the font type only then."""

    def __init__(self, size: tuple[float, float]) -> None:
        super().__init__(size, layout="constrained")
        self._style = {name: matplotlib.rcParams[name] for name in LAYOUT.get().rc_params()}

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(self._style):
            super().savefig(*arguments, **options)


def check_figure_paths(paths: Sequence[Path], pipe_form: str | None = None) -> None:
    """Raise ConfigError unless each path has a known ending, or is a pipe whose format is given as `pipe_form`."""
    without_ending = [path for path in paths if path.suffix.lower() not in _FORMATS]
    for path in without_ending:
        if not is_stream(path):
            raise ConfigError(f"{path}: a figure's name must end in .png, .pdf or .svg.")
        if not pipe_form:
            raise ConfigError(f"cannot tell what to write to {path}. Give --format png, pdf or svg.")
    if pipe_form and not without_ending:
        raise ConfigError("--format is for a pipe. A file's kind is taken from its ending.")


def rendered(
    draw: Callable[[], Figure],
    paths: Sequence[Path],
    pipe_form: str | None = None,
    *,
    warn: Callable[[str], None] | None = None,
) -> dict[Path, bytes]:
    """Call `draw` in the current layout's style, and return the bytes of its figure for each path.

    If the labels leave no room for the panels, `warn` is told. Without `warn`, that is a ConfigError.
    """
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    with LAYOUT.get().applied(), warnings.catch_warnings():
        warnings.filterwarnings("error", _NO_ROOM)
        figure = draw()
        try:
            return {path: _file_bytes(figure, path, pipe_form) for path in paths}
        except UserWarning as warning:
            if not str(warning).startswith(_NO_ROOM):
                raise
            message = "the figure's labels leave no room for its panels. Use shorter names."
            if warn is None:
                raise ConfigError(message) from warning
            warn(message)
        warnings.filterwarnings("ignore", _NO_ROOM)
        return {path: _file_bytes(figure, path, pipe_form) for path in paths}


def _file_bytes(figure: Figure, path: Path, pipe_form: str | None) -> bytes:
    ending = path.suffix.lower() if path.suffix.lower() in _FORMATS else f".{pipe_form}"
    buffer = io.BytesIO()
    try:
        figure.savefig(buffer, format=ending[1:], metadata=_FORMATS[ending])
    except ValueError as error:
        raise ConfigError(f"cannot draw a title or label: {reason(error)}") from error
    return buffer.getvalue()


def panels(count: int, columns: int | None = None, size: tuple[float, float] = (3.9, 3.2)) -> tuple[Figure, list[Axes]]:
    """Return a figure and its `count` panels. `size` is the width and height of one on a screen, in inches."""
    if count > MAX_PANELS:
        raise ConfigError(f"{count} panels are above the limit of {MAX_PANELS} for one figure.")
    layout = LAYOUT.get()
    if layout.columns is not None and layout.columns < 1:
        raise ConfigError(f"columns must be 1 or more, not {layout.columns}.")
    columns = columns or {1: 1, 2: 2, 3: 3, 4: 2, 5: 3, 6: 3, 9: 3}.get(count, 4)
    if layout.width:
        width = inches(layout.width)
        fitting = max(1, int(width / (_LEAST_PRINTED_SCALE * size[0])))
        if count <= 3 and width < 4:  # in one column, a few panels are stacked
            fitting = 1
        columns = min(layout.columns or min(4 if count == 4 <= fitting else columns, fitting), count)
        rows = math.ceil(count / columns)
        tallest = max(1.3, min(2.6, (7 if width > 4 else 4) / rows))  # this leaves room on the page for a caption
        height = min(width / columns * size[1] / size[0], tallest) * rows + 0.6
    else:
        columns = min(layout.columns or columns, count)
        rows = math.ceil(count / columns)
        width, height = max(size[0] * columns, 7.5), max(size[1] * rows + 1.3, 5.5)
    figure = _StyledFigure((width, inches(layout.height) if layout.height else height))
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def colour_of(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def point_style(number: int) -> dict[str, Any]:
    """Return matplotlib's keyword arguments for the points of the series with this number."""
    return {"marker": _MARKERS[number % len(_MARKERS)], "linestyle": "none", "color": colour_of(number)}


def typeset(text: str) -> str:
    """Return a user's text in a form that matplotlib shows. What stands between a pair of $ is mathematics."""
    shown = printable(text)
    return f" {shown}" if shown.startswith("_") else shown  # matplotlib hides a legend entry that starts with _


def plain(name: str) -> str:
    """Return a user's name in a form that matplotlib shows letter by letter."""
    return typeset(name).replace("$", r"\$")


def variable_label(name: str) -> str:
    """Return the usual symbol of a variable such as pt or of a limit such as eta_max, or else its name."""
    usual = re.fullmatch(r"(y|eta|phi|pt|vz)(?:_(max|min))?", name.lower())
    if not usual:
        return plain(name)
    letter, subscript = _SYMBOLS[usual[1]]
    subscripts = ",".join(filter(None, (subscript, usual[2])))
    return rf"${letter}_{{\mathrm{{{subscripts}}}}}$" if subscripts else f"${letter}$"


def quantity_label(quantity: str, with_alias: bool = True) -> str:
    """Return the quantity's symbol as mathematics, or else its name."""
    return quantity_text(quantity, plain, with_alias)


def category_ticks(axes: Axes, labels: Sequence[str], room: int = 26) -> None:
    """Put the labels at x = 0, 1, 2, ... They are slanted if they need more than `room` characters."""
    crowded = len(labels) * (max(map(len, labels)) + 1) > room
    slant: dict[str, Any] = {"rotation": 40 if len(labels) <= 9 else 90, "ha": "right", "rotation_mode": "anchor"}
    step = math.ceil(len(labels) / max(room // 2, 1)) if len(labels) > _MAX_TICK_LABELS and room else 1
    axes.set_xticks(range(0, len(labels), step), labels[::step], **(slant if crowded else {}))
    axes.set_xlim(-0.6, len(labels) - 0.4)
    axes.tick_params(axis="x", which="minor", bottom=False, top=False)


def finish(figure: Figure, title: str, legend: dict[str, Any]) -> Figure:
    """Add the title and the legend, which has an artist for each label, and return the figure."""
    if title:
        figure.suptitle(title, wrap="$" not in title)  # matplotlib would break a line inside mathematics
    if legend:
        entry_inches = (0.55 * max(map(_printed_length, legend)) + 4) * matplotlib.rcParams["font.size"] / 72
        rows = math.ceil(len(legend) / max(1, int(figure.get_figwidth() / entry_inches)))
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=math.ceil(len(legend) / rows))
        if LAYOUT.get().width and not LAYOUT.get().height:  # the legend must not squeeze the panels
            figure.set_figheight(figure.get_figheight() + 0.17 * rows)
    return figure


def heading(*groups: Iterable[str | None]) -> str:
    """Return a title with a line for each group of parts. A long line breaks between parts, never in mathematics."""
    lines: list[str] = []
    for group in groups:
        for index, part in enumerate(map(typeset, filter(None, group))):
            if index and _printed_length(f"{lines[-1]}, {part}") <= _TITLE_WIDTH:
                lines[-1] += f", {part}"
            else:
                lines.append(part)
    return "\n".join(lines)


def _printed_length(text: str) -> int:
    """Return about how many characters wide the text is, once its mathematics is typeset."""

    def printed(mathematics: str) -> str:
        without_markup = re.sub(r"\\math[a-z]+|[{}_^]", "", mathematics)
        return re.sub(r"\\[A-Za-z]+", "x", without_markup)  # a command such as \eta prints one character

    return len(replace_mathematics(text, printed))
