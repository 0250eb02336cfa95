"""Builds the tables of a report as plain text. The template turns them into HTML."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from effcorr.config.schema.section import as_list
from effcorr.config.variants import RESAMPLE_MAPS
from effcorr.report.plots.histograms import not_drawn
from effcorr.report.result import Result, Row
from effcorr.report.symbols import class_title, joined
from effcorr.report.terminal.tables import rounded, value_cells


@dataclass(frozen=True)
class TextTable:
    """A table whose first `left` columns hold names, and whose other columns hold numbers."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: int = 1


#: the tables under each title, which the reader opens and closes
Folds = dict[str, list[TextTable]]


def summary(result: Result) -> dict[str, str]:
    """Return the size and the main settings of the analysis, by name."""
    rows = result.nominal().rows
    facts = {"observables": ", ".join(dict.fromkeys(row.observable for row in rows))}
    files = result.inputs.get("files", ())
    counts = {
        "classes": len({row.centrality for row in rows} - {"all"}),
        "scan points": len({row.scan for row in rows} - {None}),
        "variations": len({row.variation for row in result.rows} - {"nominal"}),
        "files": len(files),
        "entries read": sum(file["read"] for file in files),
    }
    facts |= {name: f"{count:,}" for name, count in counts.items() if count}
    return facts | {key: str(result.config[key]) for key in ("estimator", "errors") if key in result.config}


def value_folds(rows: Sequence[Row]) -> Folds:
    """Return a fold for each observable and scan point, with a table of values for each class."""
    with_sys = any(row.sys is not None for row in rows)
    blocks = defaultdict(list)
    for row in rows:
        blocks[row.observable, row.scan, row.centrality].append(row)
    folds = defaultdict(list)
    for (observable, scan, centrality), block in blocks.items():
        caption = joined(class_title(centrality), f"{block[0].events:,} events")
        folds[joined(observable, scan)].append(TextTable(caption, *value_cells(block, with_sys)))
    return folds


def class_folds(result: Result) -> Folds:
    """Return the fold with the edges of the nominal classes. Scan points share a table if all have the same edges."""
    columns = {"low": "low", "high": "high", "mean": "mean bin edge", "percent_of_events": "% of events"}
    entries = [entry for entry in result.classes if entry["variation"] == "nominal"]
    if any("sources" in entry for entry in entries):
        columns["sources"] = "mean sources"
    rows_at = defaultdict(list)
    for entry in entries:
        rows_at[entry["scan"]].append([entry["name"], *(_class_cell(entry, key) for key in columns)])
    tables = [TextTable(scan or "", ["class", *columns.values()], rows) for scan, rows in rows_at.items()]
    if tables and all(table.rows == tables[0].rows for table in tables):
        tables = [TextTable("", tables[0].header, tables[0].rows)]
    return {"Centrality classes": tables} if tables else {}


def systematic_folds(result: Result) -> Folds:
    """Return a fold for each observable and scan point, with each source's error and each variation's difference."""
    changes = _changes(result)
    stat = {row.key: row.stat for row in result.nominal().rows}
    blocks = defaultdict(list)
    for entry in result.systematics:
        blocks[entry["observable"], entry["scan"], entry["centrality"]].append(entry)
    folds = defaultdict(list)
    for (observable, scan, centrality), entries in blocks.items():
        errors = [stat[observable, centrality, scan, "nominal", entry["quantity"]] for entry in entries]
        for table in (_source_table(centrality, entries, errors), _difference_table(centrality, entries, changes)):
            if len(table.header) > 1:
                folds[joined(observable, scan)].append(table)
    return folds


def variation_table(result: Result) -> TextTable:
    """Return the table of what each variation changes, by the name that it has in rows and warnings."""
    return TextTable("", ["variation", "changes"], list(_changes(result, in_full=True).items()), left=2)


def _changes(result: Result, *, in_full: bool = False) -> dict[str, str]:
    """Return each variation's overrides, or the first, as text by name. All toys of `resample_maps` are one entry."""
    texts = {}
    for source, variations in (result.config.get("systematics") or {}).items():
        for number, overrides in enumerate(as_list(variations), 1):
            changes = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in overrides.items()]
            if len(changes) > 1 and not in_full:  # a column's head has no room for more
                changes = [f"{changes[0]} and {len(changes) - 1} more ({source}:{number})"]
            toys = [f" to {count}" for key, count in overrides.items() if key.strip().lower() == RESAMPLE_MAPS]
            texts[f"{source}:{number}{''.join(toys)}"] = "; ".join(changes)
    return texts


def cutflow_folds(result: Result) -> Folds:
    """Return a fold of cut flows for each scan point. Variations with the same steps are columns of one table."""
    changes = _changes(result)
    flows_by_steps = defaultdict(list)
    for flow in result.cutflow:
        steps = tuple((kind, step["step"]) for kind in ("events", "tracks") for step in flow[kind])
        flows_by_steps[flow["scan"], steps].append(flow)
    folds = defaultdict(list)
    for (scan, steps), flows in flows_by_steps.items():
        columns = [[f"{step['count']:,}" for step in (*flow["events"], *flow["tracks"])] for flow in flows]
        rows = [[f"{kind}: {step}", *counts] for (kind, step), *counts in zip(steps, *columns, strict=True)]
        header = ["left after", *(changes.get(flow["variation"], flow["variation"]) for flow in flows)]
        folds[scan or "Events and tracks"].append(TextTable("", header, rows))
    return folds


def histogram_table(result: Result) -> TextTable:
    """Return the table of what each histogram holds, and of what lies outside its bins."""
    rows = []
    for name, histogram in result.histograms.items():
        axes = ", ".join(axis.label for axis in histogram.axes)
        outside = "; ".join(not_drawn(histogram, histogram.nan)) or "none"
        rows.append([name, f"{histogram.label} by {axes}", outside, f"{histogram.entries:,.0f}"])
    return TextTable("", ["histogram", "holds", "underflow, overflow and NaN", "entries"], rows, left=3)


def file_table(result: Result) -> TextTable:
    files = result.inputs.get("files", ())
    rows = [[file["path"], file["tree"], f"{file['entries']:,}", f"{file['read']:,}"] for file in files]
    return TextTable("", ["file", "tree", "entries", "read"], rows, left=2)


def skipped_table(result: Result) -> TextTable:
    rows = [[file["path"], file["reason"]] for file in result.inputs.get("skipped", ())]
    return TextTable("", ["file", "reason"], rows, left=2)


def _class_cell(entry: dict[str, Any], key: str) -> str:
    if key in ("low", "high") and entry[key] is None:
        return "open"
    return rounded(entry.get(key))[0]


def _source_table(centrality: str, entries: list[dict[str, Any]], stat: list[float | None]) -> TextTable:
    sources = entries[0]["sources"]
    header = ["quantity", "stat", "sys"]
    for name, source in sources.items():
        rule = source.get("rule") or entries[0]["rule"]  # early results have one rule for all sources
        header.append(f"{name} ({rule})")
    rows = []
    for entry, error in zip(entries, stat, strict=True):
        parts = [_source_cell(entry["sources"][name]) for name in sources]
        rows.append([entry["quantity"], _two_digits(error), _two_digits(entry["sys"]), *parts])
    return TextTable(joined(class_title(centrality), "error by source, and its share of the variance"), header, rows)


def _source_cell(source: dict[str, Any]) -> str:
    share = "" if source["share"] is None else f" ({source['share']:.0%})"
    return _two_digits(source["sys"]) + share


def _difference_table(centrality: str, entries: list[dict[str, Any]], changes: dict[str, str]) -> TextTable:
    rows = []
    names: list[str] = []
    for entry in entries:
        shifts = {shift["variation"]: shift for source in entry["sources"].values() for shift in source["variations"]}
        names = names or list(shifts)
        rows.append([entry["quantity"], *(_difference_cell(shifts[name]) for name in names)])
    header = ["quantity", *(changes.get(name, name) for name in names)]
    return TextTable(joined(class_title(centrality), "variation minus nominal"), header, rows)


def _difference_cell(shift: dict[str, Any]) -> str:
    if shift["difference"] is None or not shift["difference_stat"]:
        return _two_digits(shift["difference"])
    return " ± ".join(rounded(shift["difference"], shift["difference_stat"]))


def _two_digits(number: float | None) -> str:
    return rounded(number, abs(number or 0.0))[0]
