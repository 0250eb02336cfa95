"""Guesses the layout, definitions and species of a tree that has no preset."""

import difflib
import json
import posixpath
import re

import numpy as np

from effcorr.errors import DataError, EffcorrError
from effcorr.events.trees import open_table
from effcorr.explore.init.draft import Draft, species_line
from effcorr.explore.init.tree_sample import ROLES, TreeSample, track_roles

_EVENT_ID = re.compile(r"f?(event|evt|ev)_?(id|no|nr|num|number|index)?|i_?(event|evt|ev)", re.IGNORECASE)
_RUN_ID = re.compile(r"f?run_?(id|no|nr|num|number)?", re.IGNORECASE)
_TRACK_COUNT = re.compile(r"f?(n|n_?(tracks?|trks?|part|particles)|mult?|multiplicity)", re.IGNORECASE)
_CENTRALITY = re.compile(r"f?(g?refmult\d?|mult?|multiplicity|cent(rality)?)", re.IGNORECASE)
_MOMENTUM = re.compile(r"f?(pt|px|signed1pt)", re.IGNORECASE)
_NOT_A_COUNT = re.compile(r".*(index|idx|mask|flag|bits|trigger).*", re.IGNORECASE)
_EVENT_INDEX = re.compile(r"fIndex\w*(Coll|Event)\w*")
_EVENT_TABLE = re.compile(r"coll|event", re.IGNORECASE)
_FOLDERS_COMPARED = 8


def plain_draft(tree: TreeSample, event_table: list[str]) -> Draft:
    """Return a guessed config. `event_table` has the lines of `input` that join the tree to its events, if any."""
    roles = track_roles(tree)
    draft = Draft(tree.pattern, layout=event_table)
    draft.centrality = next(iter(tree.scalar_branches(_CENTRALITY)), draft.centrality)
    if not tree.track_branches() and not draft.layout:
        draft.layout = _event_id_lines(tree, roles)
    if tree.track_branches() or draft.layout:
        _add_tracks(draft, tree, roles)
    else:
        _add_counts(draft, tree)
    if tree.track_branches():
        _note_repeated_ids(draft, tree)
    return draft


def _quoted(branch: str) -> str:
    """Return the name as an expression has to write it."""
    if re.fullmatch(r"[^\W\d]\w*(\.[^\W\d]\w*|\[(\d+|:)\])*", branch):
        return branch
    return f"`{branch}`"


def _event_id_lines(tree: TreeSample, roles: dict[str, str]) -> list[str]:
    """Return the line of `input` for a tree with one row for each track, or none if it is not such a tree."""
    events = tree.scalar_branches(_EVENT_ID)[:1]
    if not events or not set(roles) & {"pt", "px", "charge", "inverse_pt"}:
        return []
    ids = ", ".join([*tree.scalar_branches(_RUN_ID)[:1], *events])
    return [f"event_id: [{ids}]    # guessed: one row per track"]


def _note_repeated_ids(draft: Draft, tree: TreeSample) -> None:
    """Add a note if entries share an event id. They may be parts of one event, or its state at several times."""
    for name in tree.scalar_branches(_EVENT_ID)[:1]:
        values = tree.first_values(name)
        if values is not None and (np.diff(values) == 0).any():
            draft.notes.append(
                f"Neighbouring entries have the same {name}, but each counts as an event here. If they are parts of "
                f"one event, add event_id: [{name}] to input."
            )


def _add_tracks(draft: Draft, tree: TreeSample, roles: dict[str, str]) -> None:
    """Add definitions, and species by charge, or else by PDG code, or else one species of all tracks."""
    draft.define = _definitions(tree, roles)
    branch = _first_readable(tree, [*roles.values(), *(tree.track_branches() or tree.types)])
    array_size = tree.types[branch].fixed
    if array_size:
        draft.cuts = _unused_slots_cut(tree, array_size)
    if "charge" in draft.define:
        draft.count_charges()
    elif "pdg" in draft.define:
        draft.species = [
            species_line("proton", "select", "pdg == 2212"),
            species_line("antiproton", "select", "pdg == -2212"),
        ]
        draft.observable = "net_proton: {proton: 1, antiproton: -1}"
    else:
        draft.species = [species_line("track", "select", f"isfinite({_quoted(branch)})")]
        draft.observable = "tracks: {track: 1}    # no charge or PDG code was found"


def _first_readable(tree: TreeSample, names: list[str]) -> str:
    for name in names:
        if tree.first_values(name) is not None:
            return name
    raise DataError(f"no branch of tracks can be read. {tree.notes.get(names[0], '')}")


def _unused_slots_cut(tree: TreeSample, array_size: int) -> list[str]:
    """Return the cut that leaves out the unused slots of fixed-size arrays, if a branch counts the used ones."""
    for name in tree.scalar_branches(_TRACK_COUNT):
        values = tree.first_values(name)
        if values is not None and ((values >= 0) & (values <= array_size)).all():
            return [f"track_index < {_quoted(name)}"]
    return []


def _definitions(tree: TreeSample, roles: dict[str, str]) -> dict[str, str]:
    """Return the expressions for pt, eta, charge and pdg, as far as the branches give them."""
    branch = {role: _quoted(name) for role, name in roles.items()}
    define: dict[str, str] = {role: branch[role] for role in ("pt", "eta", "charge", "pdg") if role in branch}
    if "inverse_pt" in branch:
        define = {"pt": f"1 / abs({branch['inverse_pt']})", "charge": f"sign({branch['inverse_pt']})"} | define
    elif "pt" in branch and _carries_charge(tree, roles["pt"]):
        define = {"charge": f"sign({branch['pt']})"} | define | {"pt": f"abs({branch['pt']})"}
        if branch["pt"] == "pt":  # A definition called pt would hide the branch's sign from "charge".
            define["abs_pt"] = define.pop("pt")
    if {"px", "py"} <= set(branch):
        define.setdefault("pt", f"hypot({branch['px']}, {branch['py']})")
    if {"px", "py", "pz"} <= set(branch):
        define.setdefault("eta", f"pseudorapidity({branch['px']}, {branch['py']}, {branch['pz']})")
    return define


def _carries_charge(tree: TreeSample, name: str) -> bool:
    """Return whether a pT has a sign. One negative value that recurs, such as -999, only marks a missing pT."""
    values = tree.first_values(name)
    if values is None:
        return False
    negative = values[values < 0]
    return len(negative) == 1 or len(set(negative)) > 1


def _add_counts(draft: Draft, tree: TreeSample) -> None:
    """Add species for a tree that holds only numbers of particles. Raise DataError if it seems to hold tracks."""
    indices = tree.scalar_branches(_EVENT_INDEX)
    if indices:
        raise DataError(f'{tree.table.origin} has the index "{indices[0]}", but no table of events beside it fits.')
    momenta = tree.scalar_branches(_MOMENTUM)
    if momenta:
        raise DataError(
            f'{tree.table.origin} seems to have one row per track, with "{momenta[0]}", but no branch is named like '
            "an event's id. Write the config with input.event_id or input.events."
        )
    counts = [name for name in tree.types if _is_count(tree, name)]
    counts.sort(key=lambda name: not re.search("prot|pos|plus|^f?n_?p", name, re.IGNORECASE))
    if not counts:
        raise DataError(f"{tree.table.origin} has no tracks, event id or counts to guess a config from.")
    anti = [name for name in counts if re.search("anti|bar|neg|minus", name, re.IGNORECASE)]
    particle = next((name for name in counts if name not in anti), counts[0])
    draft.species = [species_line("particle", "count", _quoted(particle))]
    draft.observable = "particles: {particle: 1}"
    if anti and anti[0] != particle:
        draft.species.append(species_line("antiparticle", "count", _quoted(anti[0])))
        draft.observable = "net: {particle: 1, antiparticle: -1}"


def _is_count(tree: TreeSample, name: str) -> bool:
    if "int" not in tree.types[name].dtype:
        return False
    if any(pattern.fullmatch(name) for pattern in (_EVENT_ID, _RUN_ID, _NOT_A_COUNT)):
        return False
    if any(re.fullmatch(role.ending, name.lower()) for role in ROLES.values()):
        return False
    values = tree.first_values(name)
    if values is None:
        return False
    steps = np.diff(values)
    rises_like_an_index = len(values) >= 10 and (steps >= 0).all() and (steps > 0).sum() > 1
    return bool((values >= 0).all() and (values < 100_000).all() and not rises_like_an_index)


def event_table_lines(tracks: TreeSample, trees: list[TreeSample]) -> list[str]:
    """Return the lines of `input` that join a table of O2 tracks to its events, or none if no table fits an index."""
    if _EVENT_TABLE.search(tracks.name) and not re.search("tra?c?k|part", tracks.name, re.IGNORECASE):
        return []  # These are collisions, which may point to other collisions.
    neighbours = [other for other in trees if other.folder == tracks.folder and other is not tracks]
    pairs = [
        (index, events)
        for index in tracks.scalar_branches(_EVENT_INDEX)
        for events in neighbours
        if _EVENT_TABLE.search(events.name) and _points_into(tracks, index, events)
    ]
    if not pairs:
        return []
    index, events = max(pairs, key=lambda pair: _name_similarity(pair[0], pair[1].name))
    lines = [f"events: {{tree: {json.dumps(events.name)}, index: {index}}}    # guessed"]
    friends = [other.name for other in neighbours if other is not events and _has_same_rows(tracks, other)]
    if friends:
        lines.append(f"# friends: {json.dumps(friends)}    # these have as many rows as the tracks")
    return lines


def _name_similarity(index: str, table: str) -> float:
    """Return how well the names agree, from 0 to 1. fIndexCollisions means O2collision_001, or a shortened name."""
    target = index.removeprefix("fIndex").lower().removesuffix("s")
    return difflib.SequenceMatcher(None, target, re.sub(r"^O2|_\d+$", "", table)).ratio()


def _points_into(tracks: TreeSample, index: str, events: TreeSample) -> bool:
    values = tracks.first_values(index)
    rows = _rows_in_folder_of(tracks.table.path, events)
    return values is not None and rows is not None and bool((values < rows).all())


def _has_same_rows(tracks: TreeSample, other: TreeSample) -> bool:
    paths = [tracks.table.path, *tracks.paths[:_FOLDERS_COMPARED]]
    return all(_rows_in_folder_of(path, other) == _rows_in_folder_of(path, tracks) for path in paths)


def _rows_in_folder_of(path: str, other: TreeSample) -> int | None:
    """Return the length of the other table in the folder of `path`, or None if it cannot be read there."""
    try:
        return open_table(other.file, posixpath.join(posixpath.dirname(path), other.name)).entries
    except EffcorrError:
        return None
