"""Writes a HEPData submission: for each observable, a table of the quantities and tables of their covariances."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import yaml

from effcorr.config.schema.analysis_keys import Metadata
from effcorr.report.description import Description, scan_axis
from effcorr.report.result import Result, Row
from effcorr.report.symbols import NPART, quantity_text, short_scan_name

#: An earlier export may have left such files in the folder, which the next one does not replace.
OPTIONAL_FILE = re.compile(r"table_[0-9]+(_(scan_)?covariance|(_(scan_)?covariance)?_part_[0-9]+)\.yaml")
#: HEPData's limits in bytes, for a table and for the archive.
LARGEST_FILE, LARGEST_UPLOAD = 10 << 20, 52_000_000
#: The most bytes that a covariance takes, a value, a source's error, and the independent cells and headers for a line.
_COVARIANCE_BYTES, _VALUE_BYTES, _SOURCE_BYTES, _LINE_BYTES = 36, 180, 70, 500

_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)

_Column = dict[str, Any]
#: the independent and the dependent columns
_Table = tuple[list[_Column], list[_Column]]


def submission_files(result: Result) -> dict[str, bytes]:
    """Return the content of each file of the submission, by its name."""
    about = Description(result)
    comment = f"Efficiency-corrected cumulants, computed with effcorr.{about.data_sentence()}"
    if result.partial:
        comment += " From a partial sample."
    documents: list[dict[str, Any]] = [{"comment": comment}]
    files = {}
    for number, observable in enumerate(dict.fromkeys(row.observable for row in result.rows), 1):
        for name, caption, table in _tables(about, observable, f"Table {number}"):
            file = name.lower().replace(" ", "_") + ".yaml"
            files[file] = _table_yaml(table, _qualifiers(observable, about.metadata))
            entry = {"name": name, "description": caption}
            documents.append({**entry, "keywords": _keywords(about.metadata), "data_file": file})
            del table  # before the next is built
    return {"submission.yaml": yaml.safe_dump_all(documents, sort_keys=False).encode(), **files}


def _table_yaml(table: _Table, qualifiers: list[dict[str, Any]]) -> bytes:
    """Return a table's file. It is dumped column by column, since PyYAML needs a kilobyte for each cell."""
    independent, dependent = table
    dependent = [column | {"qualifiers": qualifiers} for column in dependent]
    pieces = []
    for key, columns in (("independent_variables", independent), ("dependent_variables", dependent)):
        pieces += [f"{key}:\n", *(yaml.dump([column], Dumper=_DUMPER, sort_keys=False) for column in columns)]
    return "".join(pieces).encode()


def size_warnings(files: dict[str, bytes]) -> Iterator[str]:
    """Yield a warning for each of HEPData's limits that the submission exceeds."""
    remedy = "Export fewer quantities, with --quantity."
    for name, content in files.items():
        if len(content) > LARGEST_FILE:
            yield f"{name} is above HEPData's limit of {LARGEST_FILE >> 20} MB. {remedy}"
    if sum(len(zlib.compress(content)) for content in files.values()) > LARGEST_UPLOAD:
        yield f"even as a .zip, the submission is above HEPData's limit of {LARGEST_UPLOAD / 1e6:.0f} MB. {remedy}"


def zipped(files: dict[str, bytes]) -> bytes:
    """Return a zip archive of the files, whose bytes depend only on their names and content."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)  # ZipInfo has no time stamp
    return buffer.getvalue()


def _tables(about: Description, observable: str, name: str) -> Iterator[tuple[str, str, _Table]]:
    """Yield the name, caption and columns of an observable's table of values, and then of those of covariances."""
    shown = about.metadata.observables.get(observable, observable)
    caption = f"Efficiency-corrected cumulants of {shown}, and their ratios."
    if about.is_derived(observable):
        caption = "Quantities derived from efficiency-corrected cumulants."
    caption += about.corrections_sentence() + about.data_sentence()
    rows = about.result.select(observable=observable)
    points = list(dict.fromkeys((row.centrality, row.scan) for row in rows))
    value_bytes = _VALUE_BYTES + sum(_SOURCE_BYTES + len(ascii(source)) for source in about.source_errors(rows[0]))
    for suffix, part in _parts(points, value_bytes * len({row.quantity for row in rows})):
        yield name + suffix, caption, _value_columns(about, rows, part)
    matrices = [block for block in about.result.covariance if block["observable"] == observable]
    for between, title, entries in (("quantity", name, "quantities"), ("scan", f"{name} scan", "scan points")):
        blocks = [block for block in matrices if block["between"] == between and len(block["names"]) > 1]
        lines = [(block, index) for block in blocks for index in range(len(block["names"]))]
        width = len({name for block in blocks for name in block["names"]})
        caption = f"Statistical covariance between the {entries} of {name}."
        for suffix, part in _parts(lines, _COVARIANCE_BYTES * width, together=width):
            yield f"{title} covariance{suffix}", caption, _covariance_columns(about, part, between)


def _parts(lines: list[Any], line_bytes: int, together: int = 1) -> Iterator[tuple[str, list[Any]]]:
    """Yield the suffix of the name and the lines of each part of a table, so that all are within HEPData's limit.

    A part holds a multiple of `together` lines if that many fit, so that a matrix stays whole.
    """
    count = max(1, LARGEST_FILE // (line_bytes + _LINE_BYTES))
    if count > together > 0:
        count -= count % together
    for number, start in enumerate(range(0, len(lines), count), 1):
        yield f" part {number}" if start else "", lines[start : start + count]


def _keywords(metadata: Metadata) -> list[dict[str, Any]]:
    keywords: list[dict[str, Any]] = [{"name": "phrases", "values": ["Cumulants", "Event-by-event fluctuations"]}]
    if metadata.energy:
        keywords.append({"name": "cmenergies", "values": [metadata.energy]})
    return keywords


def _qualifiers(observable: str, metadata: Metadata) -> list[dict[str, Any]]:
    shown = metadata.observables.get(observable, observable)
    qualifiers: list[dict[str, Any]] = [{"name": "Observable", "value": shown}]
    if metadata.system:
        qualifiers.append({"name": "System", "value": metadata.system})
    if metadata.energy:
        qualifiers.append({"name": "SQRT(S)/NUCLEON", "value": metadata.energy, "units": "GeV"})
    return qualifiers


def _value_columns(about: Description, rows: list[Row], points: list[tuple[str, str | None]]) -> _Table:
    """Return the independent and dependent columns of a table with a line for each of these (class, scan point)."""
    row_at = {(row.quantity, row.centrality, row.scan): row for row in rows}
    independent = _point_columns(about, points)
    if about.metadata.npart:
        independent.append(_column(NPART, [about.metadata.npart.get(name) for name, _ in points]))
    dependent = []
    for quantity in dict.fromkeys(row.quantity for row in rows):
        values = [_value(about, row_at.get((quantity, *point))) for point in points]
        dependent.append({"header": {"name": quantity_text(quantity)}, "values": values})
    return independent, dependent


def _covariance_columns(about: Description, part: list[tuple[dict[str, Any], int]], between: str) -> _Table:
    """Return the independent and dependent columns of a table with a line for each (matrix, index of its row)."""
    keys = [block | {between: block["names"][index]} for block, index in part]
    lines = [dict(zip(block["names"], block["matrix"][index], strict=True)) for block, index in part]
    independent = _point_columns(about, [(key["centrality"], key["scan"]) for key in keys])
    independent.append(_column("Quantity", [quantity_text(key["quantity"]) for key in keys]))
    dependent = []
    for name in dict.fromkeys(name for line in lines for name in line):
        shown = quantity_text(name) if between == "quantity" else short_scan_name(name)
        dependent.append(_column(f"Covariance with {shown}", [line.get(name) for line in lines]))
    return independent, dependent


def _column(name: str, values: list[Any]) -> _Column:
    return {"header": {"name": name}, "values": [{"value": "-" if value is None else value} for value in values]}


def _point_columns(about: Description, points: list[tuple[str, str | None]]) -> list[_Column]:
    """Return the column of the classes of these (class, scan point), and that of the scan if there is one."""
    columns = [_centrality_column(about, [name for name, _ in points])]
    scans = [scan or "" for _, scan in points]
    if axis := scan_axis(scans, about.scan_values):
        columns.append(_column(axis.title, [axis.x[scan] for scan in scans]))
    elif any(scans):
        columns.append(_column("Scan point", scans))
    return columns


def _centrality_column(about: Description, names: list[str]) -> _Column:
    """Return the column of these classes. HEPData wants a range as two numbers, and refuses one written as text."""
    ranges = [about.class_range(name) for name in names]
    axis = about.multiplicity_axis()
    in_percent = any(ranges) and all(edges.in_percent for edges in ranges if edges)
    values: list[dict[str, Any]] = []
    for name, edges in zip(names, ranges, strict=True):
        if edges and edges.in_percent == in_percent:
            values.append({"low": edges.low, "high": edges.high})
        else:
            values.append({"value": axis.x[name] if axis else name})
    header = {"name": "Centrality", "units": "%"} if in_percent else {"name": axis.title if axis else "Centrality"}
    return {"header": header, "values": values}


def _value(about: Description, row: Row | None) -> dict[str, Any]:
    if row is None or row.value is None:
        return {"value": "-"}
    if not row.stat and not row.sys:  # HEPData refuses errors that are all 0
        return {"value": row.value}
    # HEPData adds up all errors of a value, so the sources stand in place of their total, and never for a part of it.
    sources = about.source_errors(row) if row.sys is not None else {}
    sizes = {"stat": row.stat} if sources else {"stat": row.stat, "sys": row.sys}
    for name, size in sources.items():
        reads_as_total = name.lower().startswith("tot")
        sizes[f"sys,from {name}" if reads_as_total else f"sys,{name}"] = size
    errors = [{"symerror": size, "label": label} for label, size in sizes.items() if size is not None]
    return {"value": row.value, "errors": errors}
