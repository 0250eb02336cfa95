"""Reads tables of other people's numbers: HEPData's YAML and CSV, and plain CSV."""

import csv
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from effcorr.errors import ConfigError, reason
from effcorr.files.text import read_text
from effcorr.files.yaml import read_yaml

_MISSING = ("", "-", "nan")
_SYMMETRIC = ("stat", "sys", "syst", "error", "total")
_EDGES = ("low", "high")
_LIKE_AN_ERROR = re.compile(r"(?i:err|^stat|^sys|uncert)|^(sigma|[de][xy])$")
#: but not a spreadsheet's mark of an error, whose row must not vanish
_COMMENT = re.compile(r"#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)")


@dataclass(frozen=True)
class Uncertainty:
    """One source's two signed shifts, as written: numbers, or percentages of the value."""

    label: str
    plus: str
    minus: str


@dataclass
class Cell:
    """One row of a column, as written."""

    value: str = ""
    low: str = ""
    high: str = ""
    errors: list[Uncertainty] = field(default_factory=list)


@dataclass
class Column:
    """A variable of a table. `name` ends with its units in square brackets, if it has any."""

    name: str
    cells: list[Cell]
    qualifiers: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class PublishedTable:
    """Columns of equal length."""

    independent: list[Column]
    dependent: list[Column]


def read_table(path: Path) -> PublishedTable:
    """The table in a .yaml or .csv file. Raises ConfigError."""
    try:
        if path.suffix.lower() in (".yaml", ".yml"):
            table = _from_yaml(read_yaml(path).data)
        else:
            table = _from_csv(read_text(path))
    except (ValueError, KeyError, TypeError, AttributeError, csv.Error) as error:
        what = f"it lacks {error}" if isinstance(error, KeyError) else reason(error)
        raise ConfigError(f"{path} is no HEPData table or CSV file of points: {what}.") from error
    if not table.independent or not table.dependent:
        raise ConfigError(f"{path} needs a column of x and a column of values. In a CSV file, commas separate them.")
    if len({len(column.cells) for column in table.independent + table.dependent}) > 1:
        raise ConfigError(f"{path}: its columns differ in length.")
    return table


def number_in(text: str, percent_of: float | None = None) -> float:
    """NaN for a missing number. Raises ValueError for other text.

    >>> number_in("-5%", percent_of=-40), number_in("1e-3")
    (2.0, 0.001)
    """
    bare = text.strip().replace("\u2212", "-")
    if bare.lower() in _MISSING:
        return math.nan
    scale = 1.0
    if percent_of is not None and bare.endswith("%"):
        bare, scale = bare[:-1], percent_of / 100
    try:
        number = float(bare)
    except ValueError:
        raise ValueError(f'"{text:.30}" is no number') from None
    if math.isinf(number):
        raise ValueError(f'"{text:.30}" is not finite')
    return number * scale


def _symmetric(label: str, size: str) -> Uncertainty:
    bare = size.strip().lstrip("+-\u2212")
    return Uncertainty(label, bare, bare if bare.lower() in _MISSING else f"-{bare}")


def _from_yaml(data: Any) -> PublishedTable:
    if not isinstance(data, dict):
        raise ValueError("it holds no mapping")
    return PublishedTable(
        [_yaml_column(variable) for variable in data["independent_variables"]],
        [_yaml_column(variable) for variable in data["dependent_variables"]],
    )


def _yaml_column(variable: dict[str, Any]) -> Column:
    cells = []
    for entry in variable["values"]:
        errors = [_yaml_error(error) for error in entry.get("errors") or []]
        cells.append(Cell(_text(entry.get("value")), _text(entry.get("low")), _text(entry.get("high")), errors))
    qualifiers = [f"{_with_units(each)} {each['value']}" for each in variable.get("qualifiers") or []]
    return Column(_with_units(variable["header"]), cells, qualifiers)


def _yaml_error(error: dict[str, Any]) -> Uncertainty:
    label = _text(error.get("label"))
    if "asymerror" in error:
        return Uncertainty(label, _text(error["asymerror"]["plus"]), _text(error["asymerror"]["minus"]))
    return _symmetric(label, _text(error["symerror"]))


def _with_units(header: dict[str, Any]) -> str:
    if header.get("units"):
        return f"{header['name']} [{header['units']}]"
    return str(header["name"])


def _text(value: Any) -> str:
    return "" if value is None else str(value)


def _from_csv(text: str) -> PublishedTable:
    if not text.startswith("#:"):
        columns = _csv_columns([line for line in text.splitlines() if line.strip() and not _COMMENT.match(line)])
        return _plain_table(columns)
    # HEPData writes a block for each dependent variable, below its qualifiers. A description may span lines.
    text = re.sub(r"(?ms)^#: description:.*?(?=^#: data_file:)", "", text)
    table = PublishedTable([], [])
    for comments, block in re.findall(r"(?m)((?:^#.*\n\s*)*)((?:^[^#\n].*\n)+)", "\n".join(text.splitlines()) + "\n"):
        *independent, dependent = _csv_columns(block.splitlines())
        if any(column.cells[0].errors for column in independent):
            raise ValueError("it has several dependent variables side by side. Use the table's YAML form")
        for name, value in re.findall(r"(?m)^#: ([^:,\n]+),+(.*)$", comments):
            dependent.qualifiers.append(f"{name} {value}")
        if not table.dependent:
            table.independent.extend(independent)
        if independent != table.independent:
            raise ValueError(f'the block of "{dependent.name}" has other independent variables than the first')
        table.dependent.append(dependent)
    return table


def _plain_table(columns: list[Column]) -> PublishedTable:
    for column in columns[1:]:
        if _LIKE_AN_ERROR.search(column.name):  # or its points would lose this error
            raise ValueError(f'call the errors in "{column.name}" stat, sys or error, or give "NAME +" and "NAME -"')
        labels = [error.label.lower() for error in column.cells[0].errors]
        if len(set(labels)) < len(labels):
            raise ValueError(f'"{column.name}" is followed by two errors of one name. Put each right after its value')
        if "error" in labels and len(labels) > 1:
            raise ValueError(f'"error" beside other errors of "{column.name}" is unclear. Call it stat, sys or total')
        for cell in column.cells:
            cell.errors = [_pointing_apart(error) for error in cell.errors]
    return PublishedTable(columns[:1], columns[1:])


def _pointing_apart(error: Uncertainty) -> Uncertainty:
    """Outside HEPData, the lower error is often written without its sign."""
    if (error.plus.lower() in _MISSING) != (error.minus.lower() in _MISSING):
        raise ValueError(f'a row gives only one side of the error "{error.label}". Write 0 if the other is 0')
    if re.match(r"[0-9.]", error.minus) and not error.plus.startswith(("-", "\u2212")):
        return Uncertainty(error.label, error.plus, f"-{error.minus}")
    return error


def _csv_columns(lines: list[str]) -> list[Column]:
    """Columns of errors and edges belong to the variable before them."""
    if len(lines) < 2:
        raise ValueError("it needs a header, and rows below it")
    header, *rows = ([cell.strip() for cell in row] for row in csv.reader(lines, skipinitialspace=True))
    for number, row in enumerate(rows, 1):
        if len(row) != len(header):
            raise ValueError(f"row {number} has {len(row)} cells, and the header has {len(header)}")
    columns: list[Column] = []
    for place, name in enumerate(header):
        texts = [row[place] for row in rows]
        if name.lower() in _EDGES and len(columns) == 1:  # a band without a middle
            columns.append(Column("value", [Cell() for _ in rows]))
        if not columns or not _is_attribute(name, columns[-1].name):
            columns.append(Column(name, [Cell(each) for each in texts]))
        elif name.endswith(" +"):
            if header[place + 1 : place + 2] != [f"{name[:-2]} -"]:
                raise ValueError(f'the column "{name}" must be followed by "{name[:-2]} -"')
            for cell, row in zip(columns[-1].cells, rows, strict=True):
                cell.errors.append(Uncertainty(name[:-2], row[place], row[place + 1]))
        elif name.endswith(" -"):
            if header[place - 1] != f"{name[:-2]} +":
                raise ValueError(f'the column "{name}" must follow "{name[:-2]} +"')
        else:
            _attach(columns[-1], name.lower(), texts)
    return columns


def _is_attribute(name: str, variable: str) -> bool:
    is_edge = name.lower().removeprefix(f"{variable.lower()} ") in _EDGES
    return is_edge or name.lower() in _SYMMETRIC or name.endswith((" +", " -"))


def _attach(column: Column, name: str, texts: list[str]) -> None:
    for cell, text in zip(column.cells, texts, strict=True):
        if name in _SYMMETRIC:
            cell.errors.append(_symmetric(name, text))
        elif name.endswith("low"):
            cell.low = text
        else:
            cell.high = text
