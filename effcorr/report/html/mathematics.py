"""Typesets the $...$ in metadata, as the figures do. The words around it stay text."""

import functools
import re
from dataclasses import dataclass

from markupsafe import Markup

from effcorr.report.html.gallery import svg_address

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
