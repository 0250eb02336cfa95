"""Reads tables of published numbers, to draw them over a result: HEPData's YAML and CSV, and plain CSV.

Cells stay text, since a column may hold labels, and an error may be a percentage of its value.
"""

import csv
import itertools
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from effcorr.errors import ConfigError, listing, reason
from effcorr.files.text import read_text
from effcorr.files.text.tables import (
    MAX_TITLE_LINES,
    MINUS_SIGN,
    SEPARATORS,
    SPACES,
    Line,
    Row,
    check_width,
    decimal_mark,
    is_comment,
    is_number,
    numbered,
    possible_headers,
    read_number,
    rows_below,
)
from effcorr.files.text.yaml import read_yaml

_MISSING = ("", "-", "nan")
_SYMMETRIC_ERRORS = ("stat", "sys", "syst", "error", "total")
_EDGES = ("low", "high")
_LIKE_AN_ERROR = re.compile(r"err|^stat|^sys|uncert|^(sigma|[de][xy])$", re.IGNORECASE)


@dataclass(frozen=True)
class Uncertainty:
    """The two signed shifts from one source of error, each a number or a percentage of the value."""

    label: str
    plus: str
    minus: str


@dataclass
class Cell:
    """The value of a variable in one row, with the edges of its bin or band, and its errors."""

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
    """The independent and the dependent variables of a table, in columns of equal length. `notes` are warnings."""

    independent: list[Column]
    dependent: list[Column]
    notes: list[str] = field(default_factory=list)


def read_table(path: Path) -> PublishedTable:
    """Return the table in a .yaml or .csv file, or raise ConfigError."""
    try:
        if path.suffix.lower() in (".yaml", ".yml"):
            table = _from_yaml(read_yaml(path).data)
        else:
            text = read_text(path)
            table = _from_hepdata_csv(text) if text.startswith("#:") else _from_plain_csv(text)
    except (ValueError, KeyError, TypeError, AttributeError, csv.Error) as error:
        what = f"it lacks {error}" if isinstance(error, KeyError) else reason(error)
        raise ConfigError(f"{path} cannot be read as a HEPData table or a CSV file of points: {what}.") from error
    if not table.independent or not table.dependent:
        raise ConfigError(f"{path} needs a column of x and one of values, separated by commas, semicolons or spaces.")
    if len({len(column.cells) for column in table.independent + table.dependent}) > 1:
        raise ConfigError(f"{path}: its columns differ in length.")
    return table


def number_in(text: str, percent_of: float | None = None) -> float:
    """Return the number in a cell, or NaN if it is missing. Raise ValueError for other text.

    >>> number_in("-5%", percent_of=-40), number_in("1e-3")
    (2.0, 0.001)
    """
    cell = text.strip().replace(MINUS_SIGN, "-")
    if cell.lower() in _MISSING:
        return math.nan
    scale = 1.0
    if percent_of is not None and cell.endswith("%"):
        cell, scale = cell[:-1].strip(), percent_of / 100
    try:
        number = read_number(cell, ".")
    except ValueError as error:
        raise ValueError(f'"{text:.30}" {error}') from None
    if math.isinf(number):
        raise ValueError(f'"{text:.30}" is not finite')
    return number * scale


def _symmetric(label: str, size: str) -> Uncertainty:
    plus = size.strip().lstrip(f"+-{MINUS_SIGN}")
    minus = plus if plus.lower() in _MISSING else f"-{plus}"
    return Uncertainty(label, plus, minus)


def _from_yaml(data: Any) -> PublishedTable:
    if not isinstance(data, dict):
        raise ValueError("it lacks the keys independent_variables and dependent_variables")
    return PublishedTable(
        [_yaml_column(variable) for variable in data["independent_variables"]],
        [_yaml_column(variable) for variable in data["dependent_variables"]],
    )


def _yaml_column(variable: dict[str, Any]) -> Column:
    cells = []
    for entry in variable["values"]:
        errors = [_yaml_error(error) for error in entry.get("errors") or []]
        cells.append(Cell(_text(entry.get("value")), _text(entry.get("low")), _text(entry.get("high")), errors))
    qualifiers = [f"{_with_units(item)} {item['value']}" for item in variable.get("qualifiers") or []]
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


def _from_hepdata_csv(text: str) -> PublishedTable:
    """Return the table in HEPData's CSV, which has a block for each dependent variable, below its qualifiers."""
    # A description may span lines that have no # in front. Keep their line breaks, for the line numbers in messages.
    text = re.sub(r"(?ms)^#: description:.*?(?=^#: data_file:)", lambda match: "\n" * match[0].count("\n"), text)
    table = PublishedTable([], [])
    qualifiers: list[str] = []
    for kind, lines in itertools.groupby(numbered(text.split("\n")), _kind_of_line):
        if kind == "comment":
            matches = [re.fullmatch(r"#: ([^:,]+),+(.*)", line.text) for line in lines]
            qualifiers += [f"{match[1]} {match[2]}" for match in matches if match]
        elif kind == "row":
            *independent, dependent = _csv_columns(list(lines))
            dependent.qualifiers, qualifiers = qualifiers, []
            if any(column.cells[0].errors for column in independent):
                raise ValueError("it has several dependent variables side by side. Use the table's YAML form")
            if not table.dependent:
                table.independent.extend(independent)
            if independent != table.independent:
                raise ValueError(f'the block of "{dependent.name}" has other independent variables than the first')
            table.dependent.append(dependent)
    return table


def _kind_of_line(line: Line) -> str:
    if line.text.startswith("#"):
        return "comment"
    return "row" if line.text.strip() else "blank"


def _from_plain_csv(text: str) -> PublishedTable:
    """Return the table in a CSV file that has x in its first column."""
    lines = [line for line in numbered(text.split("\n")) if not is_comment(line.text)]
    x, *dependent = _csv_columns(lines)
    notes = []
    if x.cells[0].errors:
        early = listing(error.label for error in x.cells[0].errors)
        if len(dependent) != 1:
            raise ValueError(f"the errors {early} stand before any values. Put each right after its value")
        notes.append(f'the errors {early} stand before "{dependent[0].name}", and are taken to belong to it.')
        for x_cell, cell in zip(x.cells, dependent[0].cells, strict=True):
            cell.errors, x_cell.errors = x_cell.errors + cell.errors, []
    for column in dependent:
        if _LIKE_AN_ERROR.search(column.name):  # Read as values, it would leave the points without this error.
            raise ValueError(f'call the errors in "{column.name}" stat, sys or error, or give "NAME +" and "NAME -"')
        labels = [error.label.lower() for error in column.cells[0].errors]
        if len(set(labels)) < len(labels):
            raise ValueError(f'"{column.name}" is followed by two errors of one name. Put each right after its value')
        if "error" in labels and len(labels) > 1:
            raise ValueError(f'"error" beside other errors of "{column.name}" is unclear. Call it stat, sys or total')
        for cell in column.cells:
            cell.errors = [_with_lower_sign(error) for error in cell.errors]
    return PublishedTable([x], dependent, notes)


def _with_lower_sign(error: Uncertainty) -> Uncertainty:
    """Return the error with a minus sign on its lower shift, which tables outside HEPData often leave out."""
    if (error.plus.lower() in _MISSING) != (error.minus.lower() in _MISSING):
        raise ValueError(f'a row gives only one side of the error "{error.label}". Write 0 if the other is 0')
    if re.match(r"[0-9.]", error.minus) and not error.plus.startswith(("-", MINUS_SIGN)):
        return Uncertainty(error.label, error.plus, f"-{error.minus}")
    return error


def _csv_cells(lines: list[Line]) -> tuple[list[str], list[Row]]:
    """Return the names in the header, and the rows below it, whose numbers all have decimal points."""
    header = _header(lines)
    rows = rows_below(header, lines)
    if not rows or all(map(is_number, header.cells)):
        raise ValueError("it needs a header, and rows below it")
    for row in rows:
        check_width(row, len(header.cells), len(header.cells))
    if header.separator != ",":
        _use_decimal_points(rows)
    filled = [index for index, name in enumerate(header.cells) if name or any(row.cells[index] for row in rows)]
    # x goes to the front, also where columns of errors stand before it.
    x = next((index for index in filled if not _is_error(header.cells[index])), filled[0])
    order = [x, *(index for index in filled if index != x)]
    header, *rows = (row._replace(cells=[row.cells[index] for index in order]) for row in (header, *rows))
    return header.cells, rows


def _header(lines: list[Line]) -> Row:
    """Return the first row of names that has a row of numbers right below it. Lines above it are titles."""
    first_lines = lines[: MAX_TITLE_LINES + 1]
    # Try the comma first, since it may be followed by a tab. Spaces come last, since names and titles have them too.
    marked = list(possible_headers(lines, (",", *SEPARATORS)))
    for candidates in (marked, possible_headers(lines, [SPACES])):
        for row in candidates:
            if len(row.cells) > 1 and all(map(is_number, row.cells)):
                break  # No row of the table may pass for a title.
            if any(row.cells[1:]) and not _has_number(row):
                below = rows_below(row, first_lines)
                if below and _has_number(below[0]) and len(below[0].cells) > 1:
                    return row
    if not marked:
        raise ValueError("it is empty")
    return next((row for row in marked if any(row.cells[1:]) and not _has_number(row)), marked[0])


def _has_number(row: Row) -> bool:
    return any(is_number(cell) or cell == "-" for cell in row.cells)


def _is_error(name: str) -> bool:
    return name.lower() in _SYMMETRIC_ERRORS or name.endswith((" +", " -"))


def _use_decimal_points(rows: list[Row]) -> None:
    """Replace decimal commas in place. Raise ValueError if a comma or a point may group thousands."""
    numbers = []
    for row in rows:
        cells = [cell.removesuffix("%").strip() for cell in row.cells]
        numbers += [(row, index, cell) for index, cell in enumerate(cells) if is_number(cell)]
    mark = decimal_mark((cell for _, _, cell in numbers), rows[0].separator)
    for row, index, cell in numbers:
        try:
            read_number(cell, mark)
        except ValueError as error:
            raise ValueError(f'line {row.line}: "{cell:.30}" {error}') from None
        row.cells[index] = row.cells[index].replace(",", ".")


def _csv_columns(lines: list[Line]) -> list[Column]:
    """Return a Column for each variable. The file's columns of errors and edges belong to the variable before them."""
    names, rows = _csv_cells(lines)
    lower = [name.lower() for name in names]
    columns = [Column(names[0], [Cell(row.cells[0]) for row in rows])]
    for index, name in enumerate(names[1:], 1):
        if name.lower() in _EDGES and len(columns) == 1:  # This is a band without a central value.
            columns.append(Column("value", [Cell() for _ in rows]))
        edge = name.lower().removeprefix(f"{columns[-1].name.lower()} ")
        cells_and_rows = zip(columns[-1].cells, rows, strict=True)
        if name.endswith(" +"):
            if lower[index + 1 : index + 2] != [f"{name[:-2]} -".lower()]:
                raise ValueError(f'the column "{name}" must be followed by "{name[:-2]} -"')
            for cell, row in cells_and_rows:
                cell.errors.append(Uncertainty(name[:-2], row.cells[index], row.cells[index + 1]))
        elif name.endswith(" -"):
            if lower[index - 1] != f"{name[:-2]} +".lower():
                raise ValueError(f'the column "{name}" must follow "{name[:-2]} +"')
        elif name.lower() in _SYMMETRIC_ERRORS:
            for cell, row in cells_and_rows:
                cell.errors.append(_symmetric(name.lower(), row.cells[index]))
        elif edge in _EDGES:
            for cell, row in cells_and_rows:
                if getattr(cell, edge):
                    raise ValueError(f'"{columns[-1].name}" is followed by two columns "{name}". Keep one')
                setattr(cell, edge, row.cells[index])
        else:
            columns.append(Column(name, [Cell(row.cells[index]) for row in rows]))
    return columns
