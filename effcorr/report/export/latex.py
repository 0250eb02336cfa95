"""LaTeX tables that compile with plain pdflatex, whatever characters the names hold."""

import itertools
import re
import unicodedata

from effcorr.config.schema.analysis_keys import Metadata
from effcorr.report.description import (
    data_sentence,
    further_corrections,
    holds_derived,
    metadata_of,
    replace_mathematics,
)
from effcorr.report.result import Result, Row
from effcorr.report.symbols import symbol
from effcorr.report.terminal.tables import rounded_value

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
_TOKEN = re.compile(r"\\[ -~]|.", re.DOTALL)
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0308": '"', "\u030c": "v"}
_GREEK = re.compile(  # the letters that LaTeX has a command for
    "alpha|beta|[gG]amma|[dD]elta|epsilon|zeta|eta|[tT]heta|iota|kappa|[lL]ambda|mu|nu|[xX]i|[pP]i|rho|[sS]igma|tau"
    "|[uU]psilon|[pP]hi|chi|[pP]si|[oO]mega"
)


def escaped(text: str) -> str:
    r"""A character that LaTeX has no command for is shown by its code.

    >>> print(escaped("0-5% Λ_é 中"))
    0-5\% $\Lambda$\_\'{e} [U+4E2D]
    """
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _character(character: str) -> str:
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
    """One longtable for each observable."""
    observables = dict.fromkeys(row.observable for row in result.rows)
    metadata = metadata_of(result)
    body = "\n".join(
        _table(_caption(result, name, metadata), result.select(observable=name), metadata.npart) for name in observables
    )
    if fragment:
        return f"% needs \\usepackage{{longtable}}\n{body}"
    return f"\\documentclass{{article}}\n\\usepackage{{longtable}}\n\\begin{{document}}\n{body}\\end{{document}}\n"


def _number(text: str) -> str:
    if text == "-":
        return "--"
    return "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text) + "$"


def _with_mathematics(text: str) -> str:
    """For the texts of `metadata`, in which $...$ is the user's own LaTeX."""
    return replace_mathematics(text, lambda inner: f"${''.join(map(_in_mathematics, _TOKEN.findall(inner)))}$", escaped)


def _in_mathematics(token: str) -> str:
    if token in ("%", "#", "&") or not token.isascii():
        return rf"\mbox{{{escaped(token)}}}"
    return token


def _caption(result: Result, observable: str, metadata: Metadata) -> str:
    shown = escaped(observable)
    if observable in metadata.observables:
        shown = _with_mathematics(metadata.observables[observable])
    caption = f"Efficiency-corrected cumulants of {shown}"
    if holds_derived(result, observable):
        caption = "Quantities derived from efficiency-corrected cumulants"
    if result.partial:
        caption += ", from a partial sample"
    return f"{caption}.{further_corrections(result)}{_with_mathematics(data_sentence(metadata))}"


def _table(caption: str, rows: list[Row], npart: dict[str, float]) -> str:
    has_scan = any(row.scan for row in rows)
    has_sys = any(row.sys is not None for row in rows)
    name_columns = ["Centrality", "Scan point", "Quantity"] if has_scan else ["Centrality", "Quantity"]
    if npart:
        name_columns.insert(1, r"$\langle N_{\mathrm{part}}\rangle$")
    number_columns = ["Value", "Stat.", "Sys."] if has_sys else ["Value", "Stat."]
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
        place = [f"{{{escaped(text.replace('define.', ''))}}}" for text in texts]
        if npart:
            place.insert(1, _number(f"{npart[centrality]:.15g}" if centrality in npart else "-"))
        for row in group:
            name = f"${symbol(row.quantity)}$" if symbol(row.quantity) else escaped(row.quantity)
            numbers = map(_number, rounded_value(row, has_sys))
            lines.append(" & ".join([*place, name, *numbers]) + r" \\")
            place = [""] * len(place)
        lines.append(r"\hline")
    return "\n".join([*lines, r"\end{longtable}", ""])
