"""Compares what effcorr reads from the files of write_rntuples.py with what ROOT read."""

import json
import lzma
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from conformance.lists import as_lists
from conformance.outcome import Outcome
from effcorr.errors import BadFileError, DataError
from effcorr.events.members import MemberError
from effcorr.events.table import Field, Table
from effcorr.events.trees import open_table
from effcorr.files.root import RootFile


def outcomes(folder: Path) -> Iterator[Outcome]:
    """Yield an outcome for each way to name numbers in each file."""
    for path in sorted(folder.glob("*.root")):
        with RootFile(str(path)) as file:
            try:
                table = open_table(file, "events")
            except DataError as error:
                verdict = "differs" if isinstance(error, BadFileError) else "refused"
                group, _, _ = next(readings(path))
                yield Outcome(group, path.stem, verdict, str(error))
                continue
            read = set()
            for group, name, entries in readings(path):
                outcome = Outcome(group, f"{path.stem}:{name}", *_compare(table, name, entries))
                if outcome.verdict != "refused":
                    read.add(name)
                yield outcome
            for name, kind in table.offers():
                if not isinstance(kind, str) and name not in read:
                    yield Outcome("inspect", f"{path.stem}:{name}", "differs", "it is offered, but was not read")


def readings(path: Path) -> Iterator[tuple[str, str, list[Any]]]:
    """Yield (group, name, ROOT's value in each entry) for each way to name numbers in a file."""
    for top, stored in json.loads(lzma.decompress(path.with_suffix(".json.xz").read_bytes())).items():
        for member, entries in _members(top, stored["entries"]):
            for name, picked in _elements(member, entries):
                yield stored["group"], name, picked


def _members(name: str, entries: list[Any]) -> Iterator[tuple[str, list[Any]]]:
    objects = (item for item in _innermost(entries) if isinstance(item, dict))
    keys = list(next(objects, {}))
    if not keys:
        yield name, entries
    for key in keys:
        # ROOT calls a base class ":_0", and the first item of a tuple "_0".
        member = name if key.startswith(":") else f"{name}.{key.removeprefix('_')}"
        yield from _members(member, _member(entries, key))


def _innermost(value: Any) -> Iterator[Any]:
    if isinstance(value, list):
        for item in value:
            yield from _innermost(item)
    else:
        yield value


def _member(value: Any, key: str) -> Any:
    return [_member(item, key) for item in value] if isinstance(value, list) else value[key]


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0


def _elements(name: str, entries: list[Any]) -> Iterator[tuple[str, list[Any]]]:
    """Yield the name itself and the name with indices, each with its expected entries."""
    dimensions = _depth(entries) - 1
    yield name, entries
    for index in (0, 1) if dimensions else ():
        is_fixed = len({len(entry or ()) for entry in entries}) == 1
        if dimensions > 1 and not is_fixed:  # the index belongs to each track's own array
            yield f"{name}[{index}]", [[_pick(track, index) for track in entry] for entry in entries]
        else:
            yield f"{name}[{index}]", [_pick(entry, index) for entry in entries]
        if dimensions == 2:
            yield f"{name}[:][{index}]", [[_pick(row, index) for row in entry] for entry in entries]
            yield f"{name}[{index}][:]", [_pick(entry, index) for entry in entries]


def _pick(items: list[Any] | None, index: int) -> Any:
    return items[index] if items and index < len(items) else None


def _compare(table: Table, name: str, expected: list[Any]) -> tuple[str, str]:
    try:
        field = table.field(name)
    except MemberError as error:
        return "refused", str(error)
    if field is None:
        return "differs", "there is no such field"
    if field.type.per_track:
        expected = [entry or [] for entry in expected]
    count = len(expected)
    for start, stop in [(0, count), (count // 3, count - count // 4), (max(count - 1, 0), count)]:
        try:
            found = entries_of(field, start, stop)
        except BadFileError as error:
            return "differs", str(error)
        except DataError as error:
            return "refused", str(error)
        if len(found) != stop - start:
            return "differs", f"{len(found)} entries in place of {stop - start}"
        for entry, (ours, roots) in enumerate(zip(found, expected[start:stop], strict=True), start):
            if ours != roots:
                return "differs", f"entry {entry} is {ours}, and {roots} in ROOT"
    return "read", ""


def entries_of(field: Field, start: int, stop: int) -> list[Any]:
    """Return the entries as Python numbers or lists of them, with None for a missing value."""
    return [_with_none(entry) for piece in field.pieces(start, stop) for entry in as_lists(piece)]


def _with_none(value: Any) -> Any:
    if isinstance(value, list):
        return [_with_none(item) for item in value]
    return value if value == value else None
