"""Finds how a table of O2 tracks is joined to its collisions, and which tables are parallel to it."""

import difflib
import json
import posixpath
import re

from effcorr.errors import EffcorrError
from effcorr.events.trees import open_table
from effcorr.explore.init.survey import Survey

EVENT_INDEX = re.compile(r"fIndex\w*(Coll|Event)\w*")
_EVENT_TABLE = re.compile(r"coll|event", re.IGNORECASE)
_FOLDERS_COMPARED = 8


def event_table_lines(tracks: Survey, surveys: list[Survey]) -> list[str]:
    """The lines of `input` that join these tracks to their events, or none if no table fits an index of theirs."""
    if _EVENT_TABLE.search(tracks.name) and not re.search("tra?c?k|part", tracks.name, re.IGNORECASE):
        return []  # collisions may point to other collisions
    beside = [other for other in surveys if other.folder == tracks.folder and other is not tracks]
    pairs = [
        (index, events)
        for index in tracks.scalars(EVENT_INDEX)
        for events in beside
        if _EVENT_TABLE.search(events.name) and _points_into(tracks, index, events)
    ]
    if not pairs:
        return []
    index, events = max(pairs, key=lambda pair: _likeness(pair[0], pair[1].name))
    lines = [f"events: {{tree: {json.dumps(events.name)}, index: {index}}}    # guessed"]
    parallel = [other.name for other in beside if other is not events and _is_parallel(tracks, other)]
    if parallel:
        lines.append(f"# friends: {json.dumps(parallel)}    # these have as many rows as the tracks")
    return lines


def _likeness(index: str, table: str) -> float:
    """fIndexCollisions names O2collision_001, but a derived table's name may be cut short."""
    target = index.removeprefix("fIndex").lower().removesuffix("s")
    return difflib.SequenceMatcher(None, target, re.sub(r"^O2|_\d+$", "", table)).ratio()


def _points_into(tracks: Survey, index: str, events: Survey) -> bool:
    values = tracks.sample(index)
    rows = _rows_beside(tracks.table.path, events)
    return values is not None and rows is not None and bool((values < rows).all())


def _is_parallel(tracks: Survey, other: Survey) -> bool:
    paths = [tracks.table.path, *tracks.paths[:_FOLDERS_COMPARED]]
    return all(_rows_beside(path, other) == _rows_beside(path, tracks) for path in paths)


def _rows_beside(path: str, other: Survey) -> int | None:
    """The length of the other table in the folder of `path`, if it can be read there."""
    try:
        return open_table(other.file, posixpath.join(posixpath.dirname(path), other.name)).entries
    except EffcorrError:
        return None
