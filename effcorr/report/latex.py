"""LaTeX tables that compile with plain pdflatex, whatever characters the names hold."""

import itertools
import re
import unicodedata

from effcorr.report.console import rounded
from effcorr.report.result import Result, Row
from effcorr.report.symbols import symbol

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
    if match := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        name = match[2].lower().replace("lamda", "lambda")
        if _GREEK.fullmatch(name := name.capitalize() if match[1] == "CAPITAL" else name):
            return rf"$\{name}$"
    return f"[U+{ord(character):04X}]"


def latex_tables(result: Result, fragment: bool = False) -> str:
    """One longtable for each observable."""
    observables = dict.fromkeys(row.observable for row in result.rows)
    body = "\n".join(_table(name, result.select(observable=name), result.partial) for name in observables)
    if fragment:
        return f"% needs \\usepackage{{longtable}}\n{body}"
    return f"\\documentclass{{article}}\n\\usepackage{{longtable}}\n\\begin{{document}}\n{body}\\end{{document}}\n"


def _number(text: str) -> str:
    return "--" if text == "-" else "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text) + "$"


def _table(observable: str, rows: list[Row], partial: bool) -> str:
    has_scan, has_sys = any(row.scan for row in rows), any(row.sys is not None for row in rows)
    header = ["Centrality", *["Scan point"] * has_scan, "Quantity", "Value", "Stat.", *["Sys."] * has_sys]
    caption = f"Efficiency-corrected cumulants of {escaped(observable)}{', from a partial sample' * partial}."
    lines = [
        rf"\begin{{longtable}}{{{'l' * (2 + has_scan)}{'r' * (2 + has_sys)}}}",
        rf"\caption{{{caption}}} \\",
        rf"\hline {' & '.join(header)} \\ \hline \endfirsthead",
        rf"\hline {' & '.join(header)} \\ \hline \endhead",
    ]
    for (centrality, scan), group in itertools.groupby(rows, lambda row: (row.centrality, row.scan)):
        # The braces keep a leading [ or * from being read as an argument of the line break before it.
        place = [f"{{{escaped(text.replace('define.', ''))}}}" for text in (centrality, *[scan or ""] * has_scan)]
        for row in group:
            name = f"${symbol(row.quantity)}$" if symbol(row.quantity) else escaped(row.quantity)
            numbers = map(_number, rounded(row.value, row.stat, *[row.sys] * has_sys))
            lines.append(" & ".join([*place, name, *numbers]) + r" \\")
            place = [""] * len(place)
        lines.append(r"\hline")
    return "\n".join([*lines, r"\end{longtable}", ""])
