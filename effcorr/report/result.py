"""A result, and its JSON and CSV forms."""

from __future__ import annotations

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from effcorr.compat import warning_from_text
from effcorr.config.loading.named_files import files_of_stored
from effcorr.errors import ConfigError, DataError, listing, reason
from effcorr.files.text import read_text
from effcorr.files.text.tables import read_cells
from effcorr.report.histograms import from_uhi, to_uhi
from effcorr.warning import AnalysisWarning, WarningGroup, grouped_warnings

FORMAT, FORMAT_VERSION = "effcorr-result", 1
KEY_FIELDS = ("observable", "centrality", "scan", "variation", "quantity")
NUMBER_FIELDS = ("value", "stat", "sys", "uncorrected", "uncorrected_stat", "events")

# A spreadsheet would run text that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


@dataclass(frozen=True)
class Row:
    """One quantity of one observable in one class, with its errors. An undefined number is None."""

    observable: str
    centrality: str
    scan: str | None
    variation: str
    quantity: str
    value: float | None
    stat: float | None
    sys: float | None
    uncorrected: float | None
    uncorrected_stat: float | None
    events: int

    @property
    def key(self) -> tuple[str | None, ...]:
        """What tells the row from all others of its result."""
        return tuple(getattr(self, name) for name in KEY_FIELDS)

    @property
    def label(self) -> str:
        """The key for people, without the parts that go without saying."""
        return ", ".join(part for part in self.key if part not in (None, "nominal", "all"))


def defined(number: float) -> float | None:
    """Return the number as a result holds it: None unless it is finite, and never -0.0."""
    return float(number) + 0.0 if math.isfinite(number) else None


@dataclass
class Result:
    """The keys of the JSON file, described in docs/formats.md. A CSV file holds the rows alone."""

    rows: list[Row]
    partial: bool = False
    systematics: list[dict[str, Any]] = field(default_factory=list)
    classes: list[dict[str, Any]] = field(default_factory=list)
    cutflow: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    inputs: dict[str, Any] = field(default_factory=dict)
    config: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    covariance: list[dict[str, Any]] = field(default_factory=list)
    #: the values that `warnings` are the texts of
    warning_details: list[AnalysisWarning] = field(default_factory=list)
    #: a boost_histogram.Histogram for each name under `histograms` in the config
    histograms: dict[str, Any] = field(default_factory=dict)

    def select(self, **wanted: str | None) -> list[Row]:
        """Return the rows whose fields have these values."""
        return [row for row in self.rows if all(getattr(row, name) == value for name, value in wanted.items())]

    def get(self, quantity: str, *, variation: str = "nominal", **wanted: str | None) -> Row:
        """Return the one row of this quantity. Name the observable, centrality or scan where there are several."""
        rows = self.select(quantity=quantity, variation=variation, **wanted)
        if len(rows) != 1:
            raise KeyError(f"{len(rows)} rows have the quantity {quantity}, the variation {variation} and {wanted}")
        return rows[0]

    def nominal(self, quantities: Sequence[str] = ()) -> Result:
        """Return a result with only the nominal rows, and only those of `quantities` if any are given."""
        rows = self.select(variation="nominal")
        known = dict.fromkeys(row.quantity for row in rows)
        for quantity in quantities:
            if quantity not in known:
                raise ConfigError(f'the result has no quantity "{quantity}". It has: {listing(known, 40)}.')
        if not rows:
            raise DataError("the result has no nominal rows.")
        if not quantities:
            return replace(self, rows=rows)
        chosen = [row for row in rows if row.quantity in quantities]
        return replace(self, rows=chosen, covariance=_covariances_among(self.covariance, quantities))

    def warning_groups(self) -> list[WarningGroup]:
        """Return the `warnings` gathered by kind. Those without details, as in earlier releases, go by their text."""
        classes = list(dict.fromkeys(row.centrality for row in self.rows))
        variants = dict.fromkeys((row.scan, row.variation) for row in self.rows)
        details = {warning.text: warning for warning in self.warning_details}
        warnings = [details.get(text) or warning_from_text(text, variants, classes) for text in self.warnings]
        return grouped_warnings(warnings, classes, [scan for scan, _ in variants])

    def named_files(self, source: Path, outputs: Iterable[Path]) -> Iterator[Path]:
        """Yield the result's own file `source` and the files that it names, which none of `outputs` may replace."""
        yield source
        yield from files_of_stored(self.config or {}, self.inputs, [source, *outputs])

    def to_json(self) -> str:
        """Return the text of the JSON file."""
        rest = {item.name: getattr(self, item.name) for item in fields(self)[1:]}
        document = {"format": FORMAT, "format_version": FORMAT_VERSION, "results": list(map(vars, self.rows)), **rest}
        document["warning_details"] = list(map(vars, self.warning_details))
        # Each covariance and histogram gets one line. Indenting would give a line to each of its numbers.
        blocks = ",".join(f"\n  {_json_line(block)}" for block in document.pop("covariance"))
        histograms = [f'\n  "{name}": {_json_line(to_uhi(one))}' for name, one in document.pop("histograms").items()]
        others = json.dumps(document, indent=1, allow_nan=False).removesuffix("\n}")
        if histograms:
            others += f',\n "histograms": {{{",".join(histograms)}\n }}'
        return f'{others},\n "covariance": [{blocks}\n ]\n}}\n'

    def to_csv(self) -> str:
        """Return the text of the CSV file, which is safe to open in a spreadsheet."""
        lines = [KEY_FIELDS + NUMBER_FIELDS, *(vars(row).values() for row in self.rows)]
        return "".join(map(_csv_line, lines))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Result:
        """Read a JSON or CSV result. The CSV may have been saved again by a spreadsheet."""
        try:
            text = read_text(Path(path), keep_returns=True)
        except ConfigError as error:
            raise DataError(str(error)) from error
        try:
            if text.lstrip().startswith("{"):
                return _from_json(text, path)
            return Result([_row(cells) for cells in read_cells(text, KEY_FIELDS, NUMBER_FIELDS)])
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError, csv.Error) as error:
            what = f"it lacks {error}" if isinstance(error, KeyError) else reason(error)
            raise DataError(f"{path} is not an effcorr result, or is damaged: {what}.") from error


def _json_line(value: object) -> str:
    return json.dumps(value, allow_nan=False, separators=(",", ":"), default=lambda array: array.tolist())


def _csv_line(cells: Iterable[object]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerow(map(_csv_cell, cells))  # so it quotes a cell with either of them
    return text.getvalue().removesuffix("\r\n") + "\n"


def _csv_cell(cell: object) -> object:
    if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell


def _row(cells: dict[str, Any]) -> Row:
    filled = {name for name in KEY_FIELDS + NUMBER_FIELDS if cells[name] not in (None, "")}
    numbers = {name: defined(float(cells[name])) if name in filled else None for name in NUMBER_FIELDS}
    texts = {name: str(cells[name]) if name in filled else None for name in KEY_FIELDS}
    events = numbers["events"]
    if events is None or not events.is_integer():
        raise ValueError(f"the events of a row are {events or 'missing'}, and must be a whole number")
    return Row(**texts, **numbers | {"events": int(events)})  # type: ignore[arg-type]


def _from_json(text: str, path: object) -> Result:
    document = json.loads(text)
    if document["format"] != FORMAT:
        raise ValueError(f"its format is {document['format']!r}")
    if document["format_version"] > FORMAT_VERSION:
        raise DataError(f"{path} has the newer result format {document['format_version']}. Upgrade effcorr.")
    rest = {item.name: document[item.name] for item in fields(Result)[1:] if item.name in document}
    _check_covariances(rest.get("covariance", []))
    rest["warning_details"] = [AnalysisWarning(**details) for details in rest.get("warning_details", [])]
    rest["histograms"] = {name: from_uhi(form) for name, form in rest.get("histograms", {}).items()}
    return Result([_row(cells) for cells in document["results"]], **rest)


def _covariances_among(blocks: Sequence[dict[str, Any]], quantities: Sequence[str]) -> list[dict[str, Any]]:
    """Return the entries of `covariance` cut down to these quantities."""
    kept = []
    for block in blocks:
        if block["between"] == "scan":
            if block["quantity"] in quantities:
                kept.append(block)
            continue
        indices = [index for index, name in enumerate(block["names"]) if name in quantities]
        if indices:
            matrix = [[block["matrix"][row][column] for column in indices] for row in indices]
            kept.append(block | {"names": [block["names"][index] for index in indices], "matrix": matrix})
    return kept


def _check_covariances(blocks: Sequence[dict[str, Any]]) -> None:
    """Raise ValueError, KeyError or TypeError unless what a file holds has the form that effcorr writes."""
    for block in blocks:
        key = [block[name] for name in ("observable", "centrality", "scan", "quantity")]
        size = len(block["names"])
        is_square = [len(line) for line in block["matrix"]] == [size] * size
        is_finite = all(number is None or math.isfinite(number) for line in block["matrix"] for number in line)
        if not (is_square and is_finite):
            raise ValueError(f"the covariance of {', '.join(filter(None, key))} is not a {size} by {size} matrix")
        if block["between"] not in ("quantity", "scan"):
            raise ValueError(f"a covariance is between {block['between']!r}, and not quantity or scan")
