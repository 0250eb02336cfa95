"""Lists of numbers, such as those of bad runs."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError
from effcorr.expressions.whole import narrowest
from effcorr.files.text import listed_lines, read_text

#: 12,345 or 1 003. A list such as 101,102 looks the same, but keeps its length and has no leading zeros.
_GROUPED_DIGITS = re.compile(
    r"(?<![\d,])([1-9]\d?(,\d{3})+|[1-9]\d{0,2}([, \xa0\u202f]\d{3})*?[, \xa0\u202f]0\d\d(,\d{3})*)(?!,?\d)"
    r"|(?<!\d)[1-9]\d{0,2},0\d\d(?!\d)"
)
#: 123,456 or 12 345, which are as likely to be two numbers
_PERHAPS_GROUPED = re.compile(r"[1-9]\d{0,2}([,\s])\d{3}(\1\d{3})?")


def number_array(numbers: list[Any]) -> Array:
    """Whole numbers stay whole."""
    if all(isinstance(number, int) for number in numbers):
        return narrowest(np.array(numbers, object))
    return np.array(numbers, float)


def read_number_list(path: Path) -> tuple[list[int], list[str]]:
    """The whole numbers in a text file, in their order, and the warnings about it."""
    numbers = []
    warnings: list[str] = []
    for line_number, line in listed_lines(read_text(path)):
        where, text = f"{path}, line {line_number}", line.partition("#")[0]
        grouped = _GROUPED_DIGITS.search(text)
        if grouped:
            raise ConfigError(
                f'{where}: "{grouped[0]}" may be one number with its thousands set apart. Write it with digits alone, '
                "or put several numbers on lines of their own."
            )
        if not warnings and _PERHAPS_GROUPED.fullmatch(text.strip()):
            warnings.append(
                f'{where}: "{text.strip()}" is read as several numbers. If it is one with its thousands set apart, '
                "write it with digits alone. If not, put each on a line of its own."
            )
        for item in re.findall(r"[^\s,;]+", text):
            if not re.fullmatch(r"[-+]?[0-9]{1,20}", item) or not -(1 << 63) <= int(item) < 1 << 64:
                raise ConfigError(f'{where}: "{item}" is not a whole number.')
            numbers.append(int(item))
    return numbers, warnings
