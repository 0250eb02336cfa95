"""Tells remote files which of their bytes a job will read, so that they can fetch them ahead."""

import contextlib
from collections.abc import Iterator, Sequence

from effcorr.config.schema.input_keys import InputSettings
from effcorr.events.layouts.base import BranchError, Layout, find_field
from effcorr.events.table import Field
from effcorr.files.remote.connection import Range
from effcorr.files.root import RootFile, reading


@contextlib.contextmanager
def announced(
    layouts: Sequence[Layout], names: Sequence[str], start: int, stop: int, settings: InputSettings
) -> Iterator[None]:
    """While the file-wide entries [start, stop) are read. A column is one lane through all folders."""
    lanes: dict[RootFile, dict[tuple[str, int], list[Range]]] = {}
    for layout in layouts:
        low = max(start - layout.first_entry, 0)
        high = min(stop - layout.first_entry, layout.main.entries)
        if low >= high or not any(table.file.remote for table in layout.tables):
            continue
        for label, (field, first, last) in _rows_to_read(layout.for_names(names), names, low, high, settings).items():
            if not field.table.file.remote:
                continue
            of_file = lanes.setdefault(field.table.file, {})
            with reading(field.label):
                for number, ranges in enumerate(field.table.byte_ranges(field, first, last)):
                    of_file.setdefault((label, number), []).extend(ranges)
    with contextlib.ExitStack() as stack:
        for file, of_file in lanes.items():
            stack.enter_context(file.expecting(of_file.values()))
        yield


def _rows_to_read(
    layout: Layout, names: Sequence[str], low: int, high: int, settings: InputSettings
) -> dict[str, tuple[Field, int, int]]:
    """Each field with its rows [first, last) for the entries [low, high), by a label that is alike in all folders."""
    rows = {}
    row_links = [related.row for related in settings.related.values() if related.row is not None]
    for name in [*names, *settings.event_id, *row_links]:
        with contextlib.suppress(BranchError):  # the layout reports a name that it needs and lacks
            field = layout.field(name)
            # Exact where a row is an entry. The rows of another table are taken to be in order and evenly spread.
            first = low * field.table.entries // layout.main.entries
            last = high * field.table.entries // layout.main.entries
            rows[name] = (field, first, last)
    tables = dict.fromkeys([*layout.tables, *(field.table for field, _, _ in rows.values())])
    keys = {}
    for name in _keys(settings):
        for table in tables:
            with contextlib.suppress(BranchError):
                keys[f"{table.name}:{name}"] = (find_field(name, [table]), 0, table.entries)
    return keys | rows


def _keys(settings: InputSettings) -> list[str]:
    """The branches that tie tables together, which are read whole."""
    keys = [related.match for related in settings.related.values()]
    if settings.events:
        keys += [settings.events.index, settings.events.match]
    return [key for key in keys if key is not None]
