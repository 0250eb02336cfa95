"""Chooses and draws the pictures in a report: its figures, and the $...$ of the metadata.

Each is an SVG image in a data: URL. As an image, an SVG file can neither run scripts nor load anything.
"""

import base64
import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser

from effcorr.analysis.building.fingerprints import species_digests
from effcorr.config import Config
from effcorr.errors import ConfigError, listing
from effcorr.files import is_url
from effcorr.files.text.yaml import leaves
from effcorr.report.description import Description
from effcorr.report.plots.figures import rendered
from effcorr.report.plots.histograms import histograms_figure
from effcorr.report.plots.maps import maps_figure, nominal_analysis
from effcorr.report.plots.results import systematics_figure, values_figure
from effcorr.report.plots.view import Against, View, choose_view
from effcorr.report.result import Result
from effcorr.report.symbols import class_title, joined, split_mathematics

_FONT_POINTS = 40.0
_BY_SOURCE = ", systematic errors by source"
#: the keys of a config whose files are not opened to draw its maps
_UNREAD_KEYS = ("input", "output", "metadata", "systematics")


@dataclass(frozen=True)
class Picture:
    """A text, and the URL of its picture if it has one. A formula's height and depth are in units of the font size."""

    text: str
    address: Markup | None = None
    height: float = 0.0
    depth: float = 0.0


@dataclass
class Gallery:
    """The figures of a report, and notes about those that are missing."""

    values: list[Picture] = field(default_factory=list)
    breakdowns: list[Picture] = field(default_factory=list)
    histograms: list[Picture] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, pictures: list[Picture], caption: str, draw: Callable[[], Figure]) -> None:
        """Add the figure to one of the lists, or else a note on why it could not be drawn."""
        try:
            pictures.append(Picture(caption, _svg_address(draw)))
        except ConfigError as error:
            self.notes.append(f'the figure "{caption}" could not be drawn: {error}')


def draw_gallery(result: Result, source: Path, most: int) -> Gallery:
    """Return at most `most` figures of values, and unless that is 0, those of the maps and the histograms.

    Every observable gets its first figure before any gets its second. `source` is the result's file.
    """
    observables = dict.fromkeys(row.observable for row in result.nominal().rows)
    by_observable = [list(_figures_of(result, observable)) for observable in observables]
    by_priority = [choice for same_rank in itertools.zip_longest(*by_observable) for choice in same_rank if choice]
    chosen = [choice for choice in itertools.chain(*by_observable) if choice in by_priority[:most]]
    gallery = Gallery()
    for caption, draw in chosen:
        gallery.add(gallery.breakdowns if caption.endswith(_BY_SOURCE) else gallery.values, caption, draw)
    if most and _uses_maps(result):
        caption = (
            "maps" if "species" in result.inputs else "maps as they are now, which may differ from those of the run"
        )
        gallery.add(gallery.values, caption, functools.partial(_maps_of_run, result, source))
    for name in result.histograms if most else ():
        gallery.add(gallery.histograms, name, functools.partial(histograms_figure, result, [name]))
    if len(by_priority) > most:
        gallery.notes.append(
            f"the report has {most} of {len(by_priority)} figures, and all of the tables. "
            f"--figures {len(by_priority)} draws every figure."
        )
    return gallery


def _uses_maps(result: Result) -> bool:
    try:
        settings = Description(result).settings
    except ConfigError:  # the notes on the other figures say why
        return False
    species = settings.model_dump(include={"species"}) if settings else {}
    return any(key[-1] == "map" and value for key, value in leaves(species))


def _maps_of_run(result: Result, source: Path) -> Figure:
    """Return the figure of the maps, which are read again. Raise ConfigError if they are gone or have changed."""
    if any(is_url(str(value)) for key, value in leaves(result.config) if key[0] not in _UNREAD_KEYS):
        raise ConfigError("the config names a URL, and a report opens none. `effcorr plot CONFIG` draws the maps.")
    recorded = result.inputs.get("species") or {}
    faults = []
    # A result does not say where its config was, which is often beside or above the result or the data.
    nearby = [source, *(Path(file["path"]) for file in result.inputs.get("files", ())[:1])]
    for folder in dict.fromkeys([Path.cwd(), *(folder for path in nearby for folder in path.absolute().parents)]):
        config = Config(result.config, "the result's config", folder=folder)
        try:
            analysis = nominal_analysis(config)
        except ConfigError as error:
            faults.append(f"{error} Paths start from the config's folder, so run `effcorr report` there.")
            continue
        found = species_digests(analysis.description.signature, recorded)
        changed = [name for name in found if found[name] != recorded[name]]
        if not changed:
            return maps_figure(config, None, analysis)
        faults.insert(0, f"the maps or lists of {listing(changed)} in {folder} have changed since the run.")
    raise ConfigError(faults[0])


def _figures_of(result: Result, observable: str) -> Iterator[tuple[str, Callable[[], Figure]]]:
    """Yield the caption of each figure of an observable, and a function that draws it.

    A figure shows one class against the scan, starting with the most central, or the widest (last) scan point.
    """
    rows = result.select(observable=observable, variation="nominal")
    classes = list(dict.fromkeys(row.centrality for row in rows))
    points = list(dict.fromkeys(row.scan for row in rows if row.scan))
    choices: list[tuple[list[str], list[str]]] = [([name], []) for name in classes if len(points) > 1]
    if len(choices) != 1:
        choices.insert(1, ([], points[-1:]))

    def draw(figure_of: Callable[[View], Figure], classes: list[str], points: list[str]) -> Figure:
        against: Against = "scan" if classes else "centrality"
        return figure_of(choose_view([("the result", result)], observable, (), against, classes, points))

    for classes, points in choices:
        caption = joined(observable, *map(class_title, classes), *points)
        yield caption, functools.partial(draw, values_figure, classes, points)
        if any(entry["observable"] == observable for entry in result.systematics):
            yield caption + _BY_SOURCE, functools.partial(draw, systematics_figure, classes, points)


def spans(text: str) -> list[Picture]:
    """Return the words and formulas of a text in order. Only the formulas have pictures."""
    return [_formula(f"${piece}$") if is_inside else Picture(piece) for piece, is_inside in split_mathematics(text)]


@functools.cache
def _formula(formula: str) -> Picture:
    """Return the formula typeset as in the figures, or without a picture if matplotlib cannot typeset it."""
    sizes: list[float] = []

    def draw() -> Figure:
        font = FontProperties(size=_FONT_POINTS)
        width, height, depth, *_ = MathTextParser("path").parse(formula, dpi=72, prop=font)
        width, height, depth = width + 2, height + 2, depth + 1  # a margin, so that no stroke is cut
        sizes.extend([height / _FONT_POINTS, depth / _FONT_POINTS])
        figure = Figure((width / 72, height / 72))
        figure.text(1 / width, depth / height, formula, fontproperties=font)
        return figure

    try:
        address = _svg_address(draw)
    except (ValueError, RecursionError):
        return Picture(formula)
    return Picture(formula, address, *sizes)


def _svg_address(draw: Callable[[], Figure]) -> Markup:
    (svg,) = rendered(draw, [Path("figure.svg")]).values()
    return Markup("data:image/svg+xml;base64,") + base64.b64encode(svg).decode()
