"""A HEPData submission: one table for each observable, with a column for each quantity."""

import io
import re
import zipfile
from typing import Any

import yaml

from effcorr.report.captions import further_corrections, holds_derived
from effcorr.report.result import Result, Row
from effcorr.report.symbols import scan_number, symbol

_RANGE = re.compile(
    r"\s*([-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)\s*-\s*([-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)\s*(%?)\s*"
)


def submission_files(result: Result) -> dict[str, bytes]:
    """The content of each file, by name."""
    comment = "Efficiency-corrected cumulants, computed with effcorr."
    if result.partial:
        comment += " From a partial sample."
    documents: list[dict[str, Any]] = [{"comment": comment}]
    tables = {}
    for number, observable in enumerate(dict.fromkeys(row.observable for row in result.rows), 1):
        name = f"table_{number}.yaml"
        tables[name] = _table(result.select(observable=observable))
        description = f"Efficiency-corrected cumulants of {observable}, and their ratios."
        if holds_derived(result, observable):
            description = "Quantities derived from efficiency-corrected cumulants."
        documents.append(
            {
                "name": f"Table {number}",
                "description": description + further_corrections(result),
                "keywords": [{"name": "phrases", "values": ["Cumulants", "Event-by-event fluctuations"]}],
                "data_file": name,
            }
        )
    files = {"submission.yaml": yaml.safe_dump_all(documents, sort_keys=False).encode()}
    for name, table in tables.items():
        files[name] = yaml.safe_dump(table, sort_keys=False).encode()
    return files


def zipped(files: dict[str, bytes]) -> bytes:
    """A zip archive that depends on nothing but the files' names and content."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)  # ZipInfo has no time stamp
    return buffer.getvalue()


def _table(rows: list[Row]) -> dict[str, Any]:
    places = list(dict.fromkeys((row.centrality, row.scan) for row in rows))
    by_place = {(row.quantity, row.centrality, row.scan): row for row in rows}
    independent = [_centrality([name for name, _ in places])]
    if any(scan for _, scan in places):
        numbers = list(filter(None, (scan_number(scan) for _, scan in places)))
        points = numbers if len(numbers) == len(places) else [("Scan point", scan) for _, scan in places]
        independent.append({"header": {"name": points[0][0]}, "values": [{"value": value} for _, value in points]})
    dependent = [
        {
            "header": {"name": f"${symbol(quantity)}$" if symbol(quantity) else quantity},
            "qualifiers": [{"name": "Observable", "value": rows[0].observable}],
            "values": [_value(by_place.get((quantity, *place))) for place in places],
        }
        for quantity in dict.fromkeys(row.quantity for row in rows)
    ]
    return {"independent_variables": independent, "dependent_variables": dependent}


def _centrality(names: list[str]) -> dict[str, Any]:
    """HEPData wants a range as two numbers, and refuses one that is written as text."""
    ranges = [_RANGE.fullmatch(name) for name in names]
    percent = all(match and match[3] for match in ranges)
    values: list[dict[str, Any]] = []
    for name, match in zip(names, ranges, strict=True):
        if match and (percent or not match[3]):
            values.append({"low": float(match[1]), "high": float(match[2])})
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
