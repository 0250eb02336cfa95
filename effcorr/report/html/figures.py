"""Chooses the figures of a report, and draws them."""

import base64
import functools
import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from markupsafe import Markup

from effcorr.errors import ConfigError
from effcorr.report.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Picture:
    """A drawn figure."""

    caption: str
    #: a data: URL. As an image, an SVG file can neither run scripts nor load anything.
    address: Markup


@dataclass
class Gallery:
    """The figures of a report."""

    values: list[Picture] = field(default_factory=list)
    breakdowns: list[Picture] = field(default_factory=list)
    #: about figures that are not there
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Subject:
    observable: str
    against: Literal["centrality", "scan"]
    #: the one class of a figure against the scan, or the one scan point of a figure against centrality
    classes: tuple[str, ...] = ()
    points: tuple[str, ...] = ()
    is_breakdown: bool = False

    @property
    def caption(self) -> str:
        parts = [self.observable, *(f"centrality {name}" for name in self.classes if name != "all"), *self.points]
        if self.is_breakdown:
            parts.append("systematic errors by source")
        return ", ".join(parts)


def draw_gallery(result: Result, most: int) -> Gallery:
    """At most `most` figures. Every observable gets its first before any gets its second."""
    observables = dict.fromkeys(row.observable for row in result.nominal().rows)
    queues = [_subjects(result, observable) for observable in observables]
    subjects = [subject for turn in itertools.zip_longest(*queues) for subject in turn if subject]
    chosen = set(subjects[:most])
    gallery = Gallery()
    for subject in filter(chosen.__contains__, itertools.chain(*queues)):
        try:
            picture = _picture(result, subject)
        except ConfigError as error:
            gallery.notes.append(f'the figure "{subject.caption}" could not be drawn: {error}')
            continue
        if subject.is_breakdown:
            gallery.breakdowns.append(picture)
        else:
            gallery.values.append(picture)
    if len(subjects) > most:
        gallery.notes.append(
            f"the report has {most} of {len(subjects)} figures, and all of the tables. "
            f"--figures {len(subjects)} draws every figure."
        )
    return gallery


def svg_address(draw: Callable[[], "Figure"]) -> Markup:
    """The figure, in the style of all others, as a data: URL."""
    from effcorr.report.plots.figures import rendered

    (svg,) = rendered(draw, [Path("figure.svg")]).values()
    return Markup("data:image/svg+xml;base64,") + base64.b64encode(svg).decode()


def _subjects(result: Result, observable: str) -> list[_Subject]:
    """The most telling come first: the first class is the most central, and the last scan point the widest."""
    rows = result.select(observable=observable, variation="nominal")
    classes = list(dict.fromkeys(row.centrality for row in rows))
    points = list(dict.fromkeys(row.scan for row in rows if row.scan))
    if len(points) > 1:
        views = [_Subject(observable, "scan", classes=(name,)) for name in classes]
        if len(classes) > 1:
            views.insert(1, _Subject(observable, "centrality", points=(points[-1],)))
    else:
        views = [_Subject(observable, "centrality", points=tuple(points))]
    if not any(entry["observable"] == observable for entry in result.systematics):
        return views
    subjects = []
    for view in views:
        subjects += [view, _Subject(observable, view.against, view.classes, view.points, is_breakdown=True)]
    return subjects


def _picture(result: Result, subject: _Subject) -> Picture:
    from effcorr.report.plots.results import systematics_figure, values_figure
    from effcorr.report.plots.view import choose_view

    view = choose_view(
        [("the result", result)],
        observable=subject.observable,
        against=subject.against,
        classes=subject.classes,
        points=subject.points,
    )
    draw = partial(values_figure, view)
    if subject.is_breakdown:
        draw = partial(systematics_figure, view)
    return Picture(subject.caption, svg_address(draw))


_FORMULA = re.compile(r"((?<!\\)\$.+?(?<!\\)\$)")
_POINTS = 40.0


@dataclass(frozen=True)
class Span:
    """Words, or a formula with its picture."""

    text: str
    address: Markup | None = None
    #: of the picture, in units of the font size
    height: float = 0.0
    depth: float = 0.0


def spans(text: str) -> list[Span]:
    """The parts of a text in turn. A formula that cannot be typeset stays as it was written."""
    parts = []
    for place, part in enumerate(_FORMULA.split(text)):
        if place % 2:
            parts.append(_typeset(part))
        else:
            parts.append(Span(part.replace(r"\$", "$")))
    return parts


@functools.cache
def _typeset(formula: str) -> Span:
    from matplotlib.figure import Figure
    from matplotlib.font_manager import FontProperties
    from matplotlib.mathtext import MathTextParser

    sizes: list[float] = []

    def draw() -> Figure:
        font = FontProperties(size=_POINTS)
        width, height, depth, *_ = MathTextParser("path").parse(formula, dpi=72, prop=font)
        width, height, depth = width + 2, height + 2, depth + 1  # a margin, so that no stroke is cut
        sizes.extend([height / _POINTS, depth / _POINTS])
        figure = Figure((width / 72, height / 72))
        figure.text(1 / width, depth / height, formula, fontproperties=font)
        return figure

    try:
        address = svg_address(draw)
    except (ValueError, RecursionError):
        return Span(formula)
    return Span(formula, address, *sizes)
