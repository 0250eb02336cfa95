"""Compares what effcorr reads from the files of write_ttrees.py with ROOT's own reading, to the last bit."""

import gzip
import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from conformance.lists import as_lists
from conformance.outcome import Outcome
from effcorr.errors import BadFileError, EffcorrError
from effcorr.events.chunk import Column, ColumnType
from effcorr.events.layouts import Layout
from effcorr.events.layouts.entry_per_event import EntryPerEvent
from effcorr.events.trees import open_table
from effcorr.files.root import RootFile


def outcomes(folder: Path) -> Iterator[Outcome]:
    """Yield an outcome for each name of each tree, and one for each tree on whether all its offers are read."""
    for path in sorted(folder.glob("*.root"), reverse=True):  # the usual storage first, for the examples in the docs
        cases = json.loads(gzip.decompress(path.with_suffix(".json.gz").read_bytes()))
        with RootFile(str(path)) as file:
            for tree, of_tree in itertools.groupby(cases, lambda case: case["tree"]):
                layout = EntryPerEvent([open_table(file, tree)], 0)

                for case in of_tree:
                    label = f"{path.stem}:{tree}:{case['name']}"
                    yield _compare(layout, label, case)
                yield _try_offers(layout, f"{path.stem}:{tree}")


def _compare(layout: Layout, label: str, case: dict[str, Any]) -> Outcome:
    group = case["group"]
    try:
        found = _read(layout, case["name"])
    except BadFileError as error:  # --skip-bad-files would drop a sound file
        return Outcome(group, label, "differs", str(error))
    except EffcorrError as error:
        return Outcome(group, label, "refused", str(error))
    for entry, (ours, roots) in enumerate(itertools.zip_longest(found, case["values"])):
        if not _same(ours, roots):
            return Outcome(group, label, "differs", f"entry {entry}: {ours}, but ROOT reads {roots}")
    return Outcome(group, label, "read")


def _try_offers(layout: Layout, label: str) -> Outcome:
    group = "trees of which `inspect` offers only what can be read"
    for name, kind in layout.main.offers():
        if isinstance(kind, ColumnType):
            try:
                _read(layout, name)
            except EffcorrError as error:
                return Outcome(group, label, "differs", str(error))
    return Outcome(group, label, "read")


def _read(layout: Layout, name: str) -> list[Any]:
    """Return the entries as Python lists. They are read in two spans, so that one begins inside a basket."""
    field, entries = layout.field(name), layout.main.entries
    column = Column.join([*field.pieces(0, entries - 2), *field.pieces(entries - 2, entries)])
    return as_lists(column)


def _same(ours: Any, roots: Any) -> bool:
    if isinstance(ours, list) and isinstance(roots, list):
        return len(ours) == len(roots) and all(map(_same, ours, roots))
    return bool(ours == roots or (ours != ours and roots != roots))
