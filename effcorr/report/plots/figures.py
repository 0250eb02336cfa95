"""The look that all figures share, and turning one into files."""

import io
import logging
import math
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
import mplhep
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from effcorr.config.schema.analysis_keys import Metadata
from effcorr.errors import ConfigError, reason
from effcorr.files.output import is_stream
from effcorr.files.text import printable
from effcorr.report.symbols import symbol

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "osD^vP*X"
MAX_PANELS = 48

#: how matplotlib says that the labels take up the whole figure
_NO_ROOM = "constrained_layout not applied"
_NO_TIME_STAMP: dict[str, dict[str, Any]] = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
_STYLE = {
    "font.size": 14,
    "axes.labelsize": 16,
    "axes.titlesize": 13,
    "axes.linewidth": 1.1,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.1,
    "figure.titlesize": 17,
    "figure.labelsize": 16,
    "legend.fontsize": 14,
    "mathtext.fontset": "stixsans",
    "mathtext.default": "it",
    "svg.hashsalt": "effcorr",
    "xaxis.labellocation": "center",
    "yaxis.labellocation": "center",
    **{
        f"{axis}tick.{key}": value
        for axis in "xy"
        for key, value in (("labelsize", 13), ("major.size", 6), ("minor.size", 3))
    },
}


def check_figure_paths(paths: Sequence[Path], pipe_form: str | None = None) -> None:
    """`pipe_form` is the format for a pipe whose name has no ending."""
    unnamed = [path for path in paths if path.suffix.lower() not in _NO_TIME_STAMP]
    for path in unnamed:
        if not is_stream(path):
            raise ConfigError(f"{path}: a figure's name must end in .png, .pdf or .svg.")
        if not pipe_form:
            raise ConfigError(f"cannot tell what to write to {path}. Give --format png, pdf or svg.")
    if pipe_form and not unnamed:
        raise ConfigError("--format is for a pipe. A file's kind is taken from its ending.")


def rendered(
    draw: Callable[[], Figure],
    paths: Sequence[Path],
    pipe_form: str | None = None,
    *,
    warn: Callable[[str], None] | None = None,
) -> dict[Path, bytes]:
    """The figure in the format of each path. If its labels do not fit, `warn` is told; without one, it is an error."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    with matplotlib.style.context([mplhep.style.ROOT, _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it shows as a box
        warnings.filterwarnings("error", _NO_ROOM)
        matplotlib.rcParams["font.family"] = ["TeX Gyre Heros", "DejaVu Sans"]
        figure = draw()
        try:
            return {path: _saved(figure, path, pipe_form) for path in paths}
        except UserWarning as warning:
            if not str(warning).startswith(_NO_ROOM):
                raise
            message = "the figure's labels leave no room for its panels. Use shorter names."
            if warn is None:
                raise ConfigError(message) from warning
            warn(message)
        warnings.filterwarnings("ignore", _NO_ROOM)
        return {path: _saved(figure, path, pipe_form) for path in paths}


def _saved(figure: Figure, path: Path, pipe_form: str | None) -> bytes:
    ending = path.suffix.lower()
    if ending not in _NO_TIME_STAMP:
        ending = f".{pipe_form}"
    buffer = io.BytesIO()
    try:
        figure.savefig(buffer, format=ending[1:], dpi=120, metadata=_NO_TIME_STAMP[ending])
    except ValueError as error:
        raise ConfigError(f"cannot draw a title or label: {reason(error)}") from error
    return buffer.getvalue()


def _columns_for(count: int) -> int:
    if count <= 3:
        return count
    return {4: 2, 5: 3, 6: 3, 9: 3}.get(count, 4)


def panels(count: int, columns: int | None = None, size: tuple[float, float] = (3.9, 3.2)) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, each of `size` inches."""
    if count > MAX_PANELS:
        raise ConfigError(f"{count} panels are above the limit of {MAX_PANELS} for one figure.")
    columns = columns or _columns_for(count)
    rows = math.ceil(count / columns)
    figure = Figure((max(size[0] * columns, 7.5), max(size[1] * rows + 1.3, 5.5)), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def plain(name: str) -> str:
    """A user's name, which matplotlib must take neither for mathematics nor for a hidden legend entry."""
    text = printable(name).replace("$", r"\$")
    if text.startswith("_"):
        return f" {text}"
    return text


def quantity_label(quantity: str, with_alias: bool = True) -> str:
    """The quantity's symbol as mathematics, or else its name."""
    if symbol(quantity):
        return f"${symbol(quantity, with_alias)}$"
    return plain(quantity)


def category_ticks(axes: Axes, labels: Sequence[str], room: int = 26) -> None:
    """Labels at 0, 1, 2, ..., slanted if they need more than `room` characters."""
    crowded = len(labels) * (max(map(len, labels)) + 1) > room
    slant: dict[str, Any] = {"rotation": 40 if len(labels) <= 9 else 90, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(range(len(labels)), labels, **(slant if crowded else {}))
    axes.set_xlim(-0.6, len(labels) - 0.4)
    axes.tick_params(axis="x", which="minor", bottom=False, top=False)


def finish(figure: Figure, title: str, legend: dict[str, Any]) -> Figure:
    """Add the title and the legend."""
    figure.suptitle(title, wrap="$" not in title)  # matplotlib would break a line inside mathematics
    if legend:
        columns = max(1, int(figure.get_figwidth() / (0.11 * max(map(printed_length, legend)) + 0.8)))
        figure.legend(
            legend.values(), legend, loc="outside lower center", ncols=min(columns, len(legend)), frameon=False
        )
    return figure


ENERGY = r"$\sqrt{s_{\mathrm{NN}}}$"
_LINE_LENGTH = 62


def typeset(text: str) -> str:
    """A user's text in which $...$ is mathematics."""
    shown = printable(text)
    if shown.startswith("_"):  # matplotlib would hide such a legend entry
        return f" {shown}"
    return shown


def collision_parts(metadata: Metadata, with_energy: bool = True) -> list[str]:
    """The experiment, the system and the energy, as far as they are stated."""
    parts = [typeset(text) for text in (metadata.experiment, metadata.system) if text]
    if with_energy and metadata.energy:
        if metadata.energy >= 1000:
            parts.append(f"{ENERGY} = {metadata.energy / 1000:g} TeV")
        else:
            parts.append(f"{ENERGY} = {metadata.energy:g} GeV")
    return parts


def label_parts(metadata: Metadata) -> list[str]:
    """The further labels, such as the acceptance."""
    return [typeset(text) for text in metadata.labels]


def shared_parts(lists: Sequence[Sequence[str]]) -> list[str]:
    """Those that every list holds. Only they may stand above a figure."""
    return [part for part in lists[0] if all(part in other for other in lists)]


def heading(*groups: Iterable[str | None]) -> str:
    """A line for each group of parts. A long one is broken between parts, and so never inside mathematics."""
    lines: list[str] = []
    for group in groups:
        for number, part in enumerate(filter(None, group)):
            if number and printed_length(f"{lines[-1]}, {part}") <= _LINE_LENGTH:
                lines[-1] += f", {part}"
            else:
                lines.append(part)
    return "\n".join(lines)


def printed_length(text: str) -> int:
    """About how many characters wide the text is, once its mathematics is typeset."""
    pieces = re.split(r"(?<!\\)\$", text)
    for place in range(1, len(pieces), 2):
        bare = re.sub(r"\\math[a-z]+|[{}_^]", "", pieces[place])
        pieces[place] = re.sub(r"\\[A-Za-z]+", "x", bare)
    return len("".join(pieces))
