"""Guesses the layout, definitions and species of a tree that has no preset."""

import re

import numpy as np

from effcorr.errors import DataError
from effcorr.explore.init import plausible
from effcorr.explore.init.draft import Draft, SpeciesLine
from effcorr.explore.init.o2_tables import EVENT_INDEX
from effcorr.explore.init.roles import ROLES, track_roles
from effcorr.explore.init.survey import Survey

_EVENT_ID = re.compile(r"f?(event|evt|ev)_?(id|no|nr|num|number|index)?|i_?(event|evt|ev)", re.IGNORECASE)
_RUN_ID = re.compile(r"f?run_?(id|no|nr|num|number)?", re.IGNORECASE)
_TRACK_COUNT = re.compile(r"f?(n|n_?(tracks?|trks?|part|particles)|mult?|multiplicity)", re.IGNORECASE)
_CENTRALITY = re.compile(r"f?(g?refmult\d?|mult?|multiplicity|cent(rality)?)", re.IGNORECASE)
_MOMENTUM = re.compile(r"f?(pt|px|signed1pt)", re.IGNORECASE)
_NO_COUNT = re.compile(r".*(index|idx|mask|flag|bits|trigger).*", re.IGNORECASE)


def plain_draft(survey: Survey, event_table: list[str]) -> Draft:
    """`event_table` has the lines of `input` that join the tree to a table of events, if there is one."""
    roles = track_roles(survey)
    draft = Draft(survey.pattern, layout=event_table)
    draft.centrality = next(iter(survey.scalars(_CENTRALITY)), draft.centrality)
    if not survey.track_branches() and not draft.layout:
        draft.layout = _event_id_lines(survey, roles)
    if survey.track_branches() or draft.layout:
        _add_tracks(draft, survey, roles)
    else:
        _add_counts(draft, survey)
    if survey.track_branches():
        _note_repeated_ids(draft, survey)
    return draft


def _quoted(branch: str) -> str:
    if re.fullmatch(r"[^\W\d]\w*(\.[^\W\d]\w*|\[(\d+|:)\])*", branch):
        return branch
    return f"`{branch}`"


def _event_id_lines(survey: Survey, roles: dict[str, str]) -> list[str]:
    events = survey.scalars(_EVENT_ID)[:1]
    if not events or not set(roles) & {"pt", "px", "charge", "inverse_pt"}:
        return []
    ids = ", ".join([*survey.scalars(_RUN_ID)[:1], *events])
    return [f"event_id: [{ids}]    # guessed: one row per track"]


def _note_repeated_ids(draft: Draft, survey: Survey) -> None:
    """Such entries may be parts of one event, or its state at several times. Only the user knows."""
    for name in survey.scalars(_EVENT_ID)[:1]:
        values = survey.sample(name)
        if values is not None and (np.diff(values) == 0).any():
            draft.notes.append(
                f"Neighbouring entries have the same {name}, but each counts as an event here. If they are parts of "
                f"one event, add event_id: [{name}] to input."
            )


def _add_tracks(draft: Draft, survey: Survey, roles: dict[str, str]) -> None:
    draft.define = _definitions(survey, roles)
    branch = _any_readable(survey, [*roles.values(), *(survey.track_branches() or survey.types)])
    places = survey.types[branch].fixed
    if places:
        draft.cuts = _filled_places(survey, places)
    if "charge" in draft.define:
        draft.count_charges()
    elif "pdg" in draft.define:
        draft.species = [
            SpeciesLine("proton", "select", "pdg == 2212"),
            SpeciesLine("antiproton", "select", "pdg == -2212"),
        ]
        draft.observable = "net_proton: {proton: 1, antiproton: -1}"
    else:
        draft.species = [SpeciesLine("track", "select", f"isfinite({_quoted(branch)})")]
        draft.observable = "tracks: {track: 1}    # no charge or PDG code was found"


def _any_readable(survey: Survey, names: list[str]) -> str:
    for name in names:
        if survey.sample(name) is not None:
            return name
    raise DataError(f"no branch of tracks can be read. {survey.rejected.get(names[0], '')}")


def _filled_places(survey: Survey, places: int) -> list[str]:
    """The cut that leaves out the unused places of fixed-size arrays."""
    for name in survey.scalars(_TRACK_COUNT):
        values = survey.sample(name)
        if values is not None and ((values >= 0) & (values <= places)).all():
            return [f"track_index < {_quoted(name)}"]
    return []


def _definitions(survey: Survey, roles: dict[str, str]) -> dict[str, str]:
    branch = {role: _quoted(name) for role, name in roles.items()}
    define: dict[str, str] = {role: branch[role] for role in ("pt", "eta", "charge", "pdg") if role in branch}
    if "inverse_pt" in branch:
        define = {"pt": f"1 / abs({branch['inverse_pt']})", "charge": f"sign({branch['inverse_pt']})"} | define
    elif "pt" in branch and _is_signed(survey, roles["pt"]):
        define = {"charge": f"sign({branch['pt']})"} | define | {"pt": f"abs({branch['pt']})"}
        if branch["pt"] == "pt":  # a definition called pt would hide the branch's sign from "charge"
            define["abs_pt"] = define.pop("pt")
    if {"px", "py"} <= set(branch):
        define.setdefault("pt", f"hypot({branch['px']}, {branch['py']})")
    if {"px", "py", "pz"} <= set(branch):
        define.setdefault("eta", f"pseudorapidity({branch['px']}, {branch['py']}, {branch['pz']})")
    return define


def _is_signed(survey: Survey, name: str) -> bool:
    """One negative value that keeps coming back, such as -999, marks a missing pT and is no charge."""
    values = survey.sample(name)
    if values is None:
        return False
    negative = values[values < 0]
    return len(negative) == 1 or len(set(negative)) > 1


def _add_counts(draft: Draft, survey: Survey) -> None:
    indices = survey.scalars(EVENT_INDEX)
    if indices:
        raise DataError(f'{survey.table.origin} has the index "{indices[0]}", but no table of events beside it fits.')
    momenta = survey.scalars(_MOMENTUM)
    if momenta:
        raise DataError(
            f'{survey.table.origin} seems to have one row per track, with "{momenta[0]}", but no branch is named like '
            "an event's id. Write the config with input.event_id or input.events."
        )
    counts = [name for name in survey.types if _is_count(survey, name)]
    counts.sort(key=lambda name: not re.search("prot|pos|plus|^f?n_?p", name, re.IGNORECASE))
    if not counts:
        raise DataError(f"{survey.table.origin} has no tracks, event id or counts to guess a config from.")
    anti = [name for name in counts if re.search("anti|bar|neg|minus", name, re.IGNORECASE)]
    particle = next((name for name in counts if name not in anti), counts[0])
    draft.species = [SpeciesLine("particle", "count", _quoted(particle))]
    draft.observable = "particles: {particle: 1}"
    if anti and anti[0] != particle:
        draft.species.append(SpeciesLine("antiparticle", "count", _quoted(anti[0])))
        draft.observable = "net: {particle: 1, antiparticle: -1}"


def _is_count(survey: Survey, name: str) -> bool:
    if "int" not in survey.types[name].dtype:
        return False
    if any(pattern.fullmatch(name) for pattern in (_EVENT_ID, _RUN_ID, _NO_COUNT)):
        return False
    if any(re.fullmatch(role.ending, name.lower()) for role in ROLES.values()):
        return False
    values = survey.sample(name)
    return values is not None and plausible.like_counts(values)
