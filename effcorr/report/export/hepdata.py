"""A HEPData submission: for each observable, a table with a column for each quantity, and its covariance."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from effcorr.config.schema.analysis_keys import Metadata
from effcorr.report.description import data_sentence, further_corrections, holds_derived, metadata_of
from effcorr.report.result import Result, Row
from effcorr.report.symbols import class_range, scan_number, symbol

#: the files that one result has and the next may lack
COVARIANCE_FILE = re.compile(r"table_[0-9]+_(scan_)?covariance\.yaml")
#: in bytes
LARGEST_FILE = 10 << 20

_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)

_Column = dict[str, Any]


@dataclass(frozen=True)
class _Table:
    name: str
    description: str
    independent: list[_Column]
    dependent: list[_Column]


def submission_files(result: Result) -> dict[str, bytes]:
    """The content of each file, by name."""
    metadata = metadata_of(result)
    comment = f"Efficiency-corrected cumulants, computed with effcorr.{data_sentence(metadata)}"
    if result.partial:
        comment += " From a partial sample."
    documents: list[dict[str, Any]] = [{"comment": comment}]
    files = {}
    for table in _tables(result, metadata):
        name = table.name.lower().replace(" ", "_") + ".yaml"
        content = {"independent_variables": table.independent, "dependent_variables": table.dependent}
        files[name] = yaml.dump(content, Dumper=_DUMPER, sort_keys=False).encode()
        documents.append(
            {"name": table.name, "description": table.description, "keywords": _keywords(metadata), "data_file": name}
        )
    return {"submission.yaml": yaml.safe_dump_all(documents, sort_keys=False).encode(), **files}


def zipped(files: dict[str, bytes]) -> bytes:
    """A zip archive that depends on nothing but the files' names and content."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)  # ZipInfo has no time stamp
    return buffer.getvalue()


def _tables(result: Result, metadata: Metadata) -> Iterator[_Table]:
    for number, observable in enumerate(dict.fromkeys(row.observable for row in result.rows), 1):
        name = f"Table {number}"
        shown = metadata.observables.get(observable, observable)
        description = f"Efficiency-corrected cumulants of {shown}, and their ratios."
        if holds_derived(result, observable):
            description = "Quantities derived from efficiency-corrected cumulants."
        description += further_corrections(result) + data_sentence(metadata)
        tables = [_Table(name, description, *_value_columns(result.select(observable=observable), metadata))]
        for between, title, what in (("quantity", "", "quantities"), ("scan", " scan", "scan points")):
            blocks = [
                block
                for block in result.covariance
                if block["observable"] == observable and block["between"] == between and len(block["names"]) > 1
            ]
            if blocks:
                description = f"Statistical covariance between the {what} of {name}."
                tables.append(_Table(f"{name}{title} covariance", description, *_covariance_columns(blocks, between)))
        for table in tables:
            for column in table.dependent:
                column["qualifiers"] = _qualifiers(shown, metadata)
        yield from tables


def _keywords(metadata: Metadata) -> list[dict[str, Any]]:
    keywords: list[dict[str, Any]] = [{"name": "phrases", "values": ["Cumulants", "Event-by-event fluctuations"]}]
    if metadata.energy:
        keywords.append({"name": "cmenergies", "values": [metadata.energy]})
    return keywords


def _qualifiers(observable: str, metadata: Metadata) -> list[dict[str, Any]]:
    qualifiers: list[dict[str, Any]] = [{"name": "Observable", "value": observable}]
    if metadata.system:
        qualifiers.append({"name": "System", "value": metadata.system})
    if metadata.energy:
        qualifiers.append({"name": "SQRT(S)/NUCLEON", "value": metadata.energy, "units": "GeV"})
    return qualifiers


def _value_columns(rows: list[Row], metadata: Metadata) -> tuple[list[_Column], list[_Column]]:
    places = list(dict.fromkeys((row.centrality, row.scan) for row in rows))
    by_place = {(row.quantity, row.centrality, row.scan): row for row in rows}
    independent = [_centrality([name for name, _ in places]), *_scan([scan for _, scan in places])]
    if metadata.npart:
        npart = [metadata.npart.get(name, "-") for name, _ in places]
        independent.append(_column(r"$\langle N_{\mathrm{part}}\rangle$", npart))
    dependent = [
        {
            "header": {"name": _quantity_name(quantity)},
            "values": [_value(by_place.get((quantity, *place))) for place in places],
        }
        for quantity in dict.fromkeys(row.quantity for row in rows)
    ]
    return independent, dependent


def _covariance_columns(blocks: list[dict[str, Any]], between: str) -> tuple[list[_Column], list[_Column]]:
    """The matrices, one below the other."""
    places, lines = [], []
    for block in blocks:
        for name, numbers in zip(block["names"], block["matrix"], strict=True):
            places.append(block | {between: name})
            lines.append(dict(zip(block["names"], numbers, strict=True)))
    independent = [
        _centrality([place["centrality"] for place in places]),
        *_scan([place["scan"] for place in places]),
        _column("Quantity", [_quantity_name(place["quantity"]) for place in places]),
    ]
    dependent = []
    for name in dict.fromkeys(place[between] for place in places):
        shown = _quantity_name(name) if between == "quantity" else name.replace("define.", "")
        numbers = [line.get(name) for line in lines]
        dependent.append(_column(f"Covariance with {shown}", ["-" if each is None else each for each in numbers]))
    return independent, dependent


def _column(name: str, values: list[Any]) -> _Column:
    return {"header": {"name": name}, "values": [{"value": value} for value in values]}


def _quantity_name(quantity: str) -> str:
    mathematics = symbol(quantity)
    return f"${mathematics}$" if mathematics else quantity


def _scan(labels: list[str | None]) -> list[_Column]:
    """One column, or none without a scan."""
    if not any(labels):
        return []
    numbers = list(filter(None, map(scan_number, labels)))
    if len(numbers) < len(labels):
        return [_column("Scan point", labels)]
    return [_column(numbers[0][0], [value for _, value in numbers])]


def _centrality(names: list[str]) -> _Column:
    """HEPData wants a range as two numbers, and refuses one that is written as text."""
    ranges = list(map(class_range, names))
    found = list(filter(None, ranges))
    percent = bool(found) and all(edges.in_percent for edges in found)
    values: list[dict[str, Any]] = []
    for name, edges in zip(names, ranges, strict=True):
        if edges and edges.in_percent == percent:
            values.append({"low": edges.low, "high": edges.high})
        else:
            values.append({"value": name})
    header = {"name": "Centrality"}
    if percent:
        header["units"] = "%"
    return {"header": header, "values": values}


def _value(row: Row | None) -> dict[str, Any]:
    if row is None or row.value is None:
        return {"value": "-"}
    if not row.stat and not row.sys:  # HEPData refuses errors that are all 0
        return {"value": row.value}
    errors = [
        {"symerror": error, "label": label}
        for label, error in (("stat", row.stat), ("sys", row.sys))
        if error is not None
    ]
    return {"value": row.value, "errors": errors}
