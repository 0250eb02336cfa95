"""Writes LaTeX tables that compile with plain pdflatex, whatever characters the names hold."""

import itertools
import re
import unicodedata

from effcorr.report.description import Description
from effcorr.report.result import Result, Row
from effcorr.report.symbols import NPART, quantity_text, replace_mathematics, short_scan_name
from effcorr.report.terminal.tables import rounded, rounded_value

_SPECIAL = {character: rf"\{character}" for character in "&%#_{}"}
_SPECIAL |= {
    "$": r"$\$$",
    "\\": r"$\backslash$",
    "~": r"\~{}",
    "^": r"\^{}",
    '"': "''",
    "\N{EN DASH}": "--",
    "ß": r"\ss{}",
}
_SPECIAL |= {character: f"${character}$" for character in "<>|"} | {"±": r"$\pm$", "≤": r"$\le$", "≥": r"$\ge$"}
#: A table has columns for so many sources of systematic errors, to fit a page. Further tables hold the rest.
_SOURCES_IN_TABLE = 3
_TOKEN = re.compile(r"\\[ -~]|.", re.DOTALL)
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0308": '"', "\u030c": "v"}
_GREEK = re.compile(  # the letters that LaTeX has a command for
    "alpha|beta|[gG]amma|[dD]elta|epsilon|zeta|eta|[tT]heta|iota|kappa|[lL]ambda|mu|nu|[xX]i|[pP]i|rho|[sS]igma|tau"
    "|[uU]psilon|[pP]hi|chi|[pP]si|[oO]mega"
)


def escaped(text: str) -> str:
    r"""Return plain text as LaTeX. A character that LaTeX has no command for is shown by its code.

    >>> print(escaped("0-5% Λ_é 中"))
    0-5\% $\Lambda$\_\'{e} [U+4E2D]
    """
    return "".join(map(_escaped_character, unicodedata.normalize("NFC", text)))


def _escaped_character(character: str) -> str:
    if character in _SPECIAL or " " <= character <= "~":
        return _SPECIAL.get(character, character)
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{base}}}"
    match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if match:
        name = match[2].lower().replace("lamda", "lambda")
        if match[1] == "CAPITAL":
            name = name.capitalize()
        if _GREEK.fullmatch(name):
            return rf"$\{name}$"
    return f"[U+{ord(character):04X}]"


def latex_tables(result: Result, fragment: bool = False) -> str:
    """Return a document with longtables of each observable's values and sources, or with `fragment` those alone."""
    about = Description(result)
    tables = []
    for observable, row in {row.observable: row for row in result.rows}.items():
        tables.append(_table(about, observable, []))
        sources = list(about.source_errors(row))
        for first in range(0, len(sources), _SOURCES_IN_TABLE):
            tables.append(_table(about, observable, sources[first : first + _SOURCES_IN_TABLE]))
    body = "\n".join(tables)
    if fragment:
        return f"% needs \\usepackage{{longtable}}\n{body}"
    return f"\\documentclass{{article}}\n\\usepackage{{longtable}}\n\\begin{{document}}\n{body}\\end{{document}}\n"


def _number(text: str) -> str:
    """Return a number that was written as 1.5e-07, or as a dash, in LaTeX."""
    if text == "-":
        return "--"
    return "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text) + "$"


def _with_mathematics(text: str) -> str:
    """Return a text of the metadata as LaTeX. What stands between a pair of $ is LaTeX already."""
    return replace_mathematics(text, lambda mathematics: f"${_TOKEN.sub(_safe_token, mathematics)}$", escaped)


def _safe_token(match: re.Match[str]) -> str:
    """Return a character or command of the user's mathematics, boxed and escaped if it would break the table."""
    token = match[0]
    if token in ("%", "#", "&") or not token.isascii():
        return rf"\mbox{{{escaped(token)}}}"
    return token


def _caption(about: Description, observable: str) -> str:
    shown = escaped(observable)
    if observable in about.metadata.observables:
        shown = _with_mathematics(about.metadata.observables[observable])
    caption = f"Efficiency-corrected cumulants of {shown}"
    if about.is_derived(observable):
        caption = "Quantities derived from efficiency-corrected cumulants"
    if about.result.partial:
        caption += ", from a partial sample"
    return f"{caption}.{about.corrections_sentence()}{_with_mathematics(about.data_sentence())}"


def _table(about: Description, observable: str, sources: list[str]) -> str:
    """Return the table of an observable's values, or that of its systematic errors from these `sources`, if any."""
    rows, npart = about.result.select(observable=observable), about.metadata.npart
    has_scan = any(row.scan for row in rows)
    has_sys = any(row.sys is not None for row in rows)
    name_columns = ["Centrality", "Scan point", "Quantity"] if has_scan else ["Centrality", "Quantity"]
    if axis := about.multiplicity_axis():
        name_columns[0] = f"{{{escaped(axis.title)}}}"
    if npart:
        name_columns.insert(1, NPART)
    number_columns = ["Value", "Stat.", "Sys."] if has_sys else ["Value", "Stat."]
    caption = _caption(about, observable)
    if sources:
        number_columns = [*map(escaped, sources), "Total sys."]
        caption += " Systematic errors by source. All sources add in quadrature to the total."
    header = name_columns + number_columns
    alignment = "l" * len(name_columns) + "r" * len(number_columns)
    lines = [
        rf"\begin{{longtable}}{{{alignment}}}",
        rf"\caption{{{caption}}} \\",
        rf"\hline {' & '.join(header)} \\ \hline \endfirsthead",
        rf"\hline {' & '.join(header)} \\ \hline \endhead",
    ]
    for (centrality, scan), group in itertools.groupby(rows, lambda row: (row.centrality, row.scan)):
        # The braces keep a leading [ or * from being read as an argument of the line break before it.
        texts = [centrality, scan or ""] if has_scan else [centrality]
        first_cells = [f"{{{escaped(short_scan_name(text))}}}" for text in texts]
        if npart:
            first_cells.insert(1, _number(f"{npart[centrality]:.15g}" if centrality in npart else "-"))
        for row in group:
            numbers = map(_number, _source_cells(about, row, sources) if sources else rounded_value(row, has_sys))
            lines.append(" & ".join([*first_cells, quantity_text(row.quantity, escaped), *numbers]) + r" \\")
            first_cells = [""] * len(first_cells)  # only the first line of a group names its class and scan point
        lines.append(r"\hline")
    return "\n".join([*lines, r"\end{longtable}", ""])


def _source_cells(about: Description, row: Row, sources: list[str]) -> list[str]:
    """Return the errors from these sources and then the total of all, rounded alike in each of the row's tables."""
    errors = about.source_errors(row)
    _, total, *texts = rounded(row.value, row.sys, *errors.values())
    by_source = dict(zip(errors, texts, strict=True))
    return [*(by_source[name] for name in sources), total]
