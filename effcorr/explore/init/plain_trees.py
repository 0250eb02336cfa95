"""Writes the layout, definitions and species of a tree that has no preset, and asks where there is a choice."""

import json
import re

import numpy as np

from effcorr.explore.init.draft import Draft, species_line
from effcorr.explore.init.tree_sample import EVENT_INDEX, TreeSample

_EVENT_ID = re.compile(r"f?(event|evt|ev)_?(id|no|nr|num|number|index)?|i_?(event|evt|ev)", re.IGNORECASE)
_RUN_ID = re.compile(r"f?run_?(id|no|nr|num|number)?", re.IGNORECASE)
_TRACK_COUNT = re.compile(r"f?(n|n_?(tracks?|trks?|particles))", re.IGNORECASE)
_CENTRALITY = re.compile(r"f?(g?refmult\d?|mult?|multiplicity|cent(rality)?)", re.IGNORECASE)
_WEIGHT = re.compile(r".*(weight|wgt|freq).*|w|n_?(events|evts?)|counts?|entries", re.IGNORECASE)
#: These names suggest a collection of something other than final particles. A "minitrack" is none of them.
_NOT_PARTICLES = re.compile(r"hit|point|clus|digi|tower|cell|calo|jet|v0|vert|nucleon|beam|(?<!m)init", re.IGNORECASE)
#: These names suggest that some of the particles are not to be counted, or not once.
_FLAG = re.compile(
    r"stat|decay|final|stable|prim|second|mother|parent|daught|child|spec|beam|type|ispu|pile|fake|ghost|clone|weight",
    re.IGNORECASE,
)
_NOT_A_FLAG = re.compile(r"fUniqueID|fBits|n_?(hits|cls)", re.IGNORECASE)
_ANTIPARTICLES = re.compile(r"anti|bar|neg|minus", re.IGNORECASE)
#: These are the only names of two counts that are taken without asking.
_COUNT_PAIR = re.compile(
    r"f?n_?(p|protons?) f?n_?(p_?bar|anti_?p|anti_?protons?)|f?n_?(pos|plus) f?n_?(neg|minus)", re.IGNORECASE
)
_FOLDERS_COMPARED = 8


def plain_draft(tree: TreeSample, trees: list[TreeSample]) -> Draft:
    """Return the config for a tree. `trees` are all those of its file."""
    draft = Draft(tree.pattern)
    draft.centrality = next(iter(tree.scalar_branches(_CENTRALITY)), draft.centrality)
    repeated_ids = [name for name in tree.scalar_branches(_EVENT_ID) if (np.diff(tree.values(name)) == 0).any()]
    has_rows = not tree.track_branches()
    has_track_rows = has_rows and bool(tree.particle_candidates or tree.scalar_branches(EVENT_INDEX))
    if has_rows and not has_track_rows:
        repeated_ids = repeated_ids or [name for name in tree.types if _rises_in_steps(tree, name)]
    if tree.event_tables(trees):
        _join_event_table(draft, tree, trees)
    elif has_track_rows:
        _join_track_rows(draft, tree, repeated_ids, trees)
    elif repeated_ids:
        wanted = "the id that joins the entries of an event, or remove this line if each entry is a whole event"
        draft.layout = [f"event_id: {json.dumps([draft.ask(wanted, repeated_ids)])}"]
    if tree.track_branches() or has_track_rows:
        _add_tracks(draft, tree)
    else:
        _add_counts(draft, tree)
    weights = [name for name in tree.scalar_branches(_WEIGHT) if len(set(tree.values(name))) > 1]
    if weights:
        draft.weight = draft.ask("the weight of an event, or 1", weights)
    return draft


def _rises_in_steps(tree: TreeSample, name: str) -> bool:
    """Return whether a branch behaves like an id that several rows share, whatever it is called."""
    steps = np.diff(tree.values(name))
    return bool((steps >= 0).all() and 1 < (steps > 0).sum() < len(steps)) and not _RUN_ID.fullmatch(name)


def _quoted(branch: str) -> str:
    """Return the name as an expression has to write it."""
    if re.fullmatch(r"[^\W\d]\w*(\.[^\W\d]\w*|\[(\d+|:)\])*", branch):
        return branch
    return f"`{branch}`"


def _join_event_table(draft: Draft, tracks: TreeSample, trees: list[TreeSample]) -> None:
    """Add the lines of `input` that join a table of O2 tracks to its events."""
    pairs = tracks.event_tables(trees)
    joins = [f"{{tree: {json.dumps(events.name)}, index: {index}}}" for index, events in pairs]
    join = joins[0] if len(joins) == 1 else json.dumps(draft.ask("the table of events and the index into it", joins))
    draft.layout = [f"events: {join}    # guessed"]
    paths = [tracks.table.path, *tracks.paths[:_FOLDERS_COMPARED]]
    joined = [tracks, *(events for _, events in pairs)]
    others = [other for other in trees if other.folder == tracks.folder and other not in joined]
    friends = [other.name for other in others if all(other.rows_beside(p) == tracks.rows_beside(p) for p in paths)]
    if friends:
        draft.layout.append(f"# friends: {json.dumps(friends)}    # these have as many rows as the tracks")


def _join_track_rows(draft: Draft, tree: TreeSample, repeated_ids: list[str], trees: list[TreeSample]) -> None:
    """Add the line of `input` that makes events of a tree with one row for each track."""
    # Another tree may list the events, including those without tracks, which the ids alone would miss.
    others = [f"the tree {other.pattern}, for input.events" for other in trees if other is not tree]
    ids = [*tree.scalar_branches(_RUN_ID), *repeated_ids]
    if len(repeated_ids) != 1 or others:
        wanted = "the branches that identify a row's event, or replace this line with input.events"
        ids = [draft.ask(wanted, tree.whole_number_branches(tree.types) + others)]
    draft.layout = [f"event_id: {json.dumps(ids)}    # guessed: one row per track"]


def _add_tracks(draft: Draft, tree: TreeSample) -> None:
    """Add the definitions, the cuts that are needed, and the species."""
    candidates = tree.particle_candidates
    branches = tree.track_branches() or list(tree.types)
    if not candidates:
        draft.ask_for_species("select", branches)
        return
    definitions = [_definitions(tree, roles) for roles in candidates]
    sizes = {tree.size_of(roles) for roles in candidates}
    siblings = [name for name in branches if len(tree.values(name)) in sizes]
    collections = {tree.types[name].collection for name in branches if name not in siblings}
    others = sorted(f"the collection {name}" for name in collections if name and not name.endswith("[:]"))
    if len(candidates) > 1 or others or _NOT_PARTICLES.search(" ".join([tree.name, *candidates[0].values()])):
        wanted = "the definitions for the collection of particles to count"
        draft.define = draft.ask(wanted, [json.dumps(define) for define in definitions] + others)
    else:
        draft.define = definitions[0]
    unexplained = _unexplained_branches(tree, siblings)
    draft.cuts = _cuts(draft, tree, unexplained)
    charges = [abs(tree.values(roles["charge"])) for roles in candidates if "charge" in roles]
    has_one_unit = all(len(set(values) - {0}) <= 1 for values in charges)  # Else the signs miss the net charge.
    if has_one_unit and all("charge" in define for define in definitions):
        draft.count_charges()
    elif all("pdg" in define for define in definitions):
        draft.count_net("net_proton", "select", proton="pdg == 2212", antiproton="pdg == -2212")
    elif len(candidates) > 1 or charges or unexplained or tree.notes:
        defined = dict.fromkeys(name for define in definitions for name in define)
        draft.ask_for_species("select", [*defined, *unexplained])
    else:
        branch = _quoted(next(iter(candidates[0].values())))
        draft.species = [species_line("track", "select", f"isfinite({branch})")]
        draft.observable = "tracks: {track: 1}    # no charge or PDG code was found"


def _unexplained_branches(tree: TreeSample, names: list[str]) -> list[str]:
    """Return those of the particles' branches that may tell kinds of particles apart, and have no known meaning."""
    known = [name for roles in tree.particle_candidates for name in roles.values()]
    known += [
        name for pattern in (_EVENT_ID, _RUN_ID, _CENTRALITY, EVENT_INDEX) for name in tree.scalar_branches(pattern)
    ]
    unknown = [name for name in names if name not in known and not _NOT_A_FLAG.search(name)]
    numbers = tree.whole_number_branches(unknown) + [name for name in unknown if "weight" in name.lower()]
    is_partly_read = tree.sampled < tree.table.entries  # Then a flag that is constant so far may still change.
    return [name for name in numbers if len(set(tree.values(name))) > 1 or (is_partly_read and _is_flag(name))]


def _is_flag(name: str) -> bool:
    return _FLAG.search(name.rpartition(".")[2]) is not None


def _cuts(draft: Draft, tree: TreeSample, unexplained: list[str]) -> list[str]:
    """Return the cuts that leave out what is no particle of the final state, most of which the user has to fill in."""
    cuts = []
    candidates = tree.particle_candidates
    array_sizes = [tree.types[name].fixed for roles in candidates for name in roles.values()]
    if all(array_sizes):
        counters = tree.whole_number_branches(tree.scalar_branches(re.compile(".*")))
        named = [name for name in tree.scalar_branches(_TRACK_COUNT) if (tree.values(name) <= array_sizes[0]).all()]
        options = [f"track_index < {_quoted(name)}" for name in named or counters]
        cuts.append(
            options[0] if len(named) == 1 else draft.ask("the cut that leaves out unused slots, or true", options)
        )
    # Generators have too many names for their flags, so in a record with PDG codes any whole number may be one.
    has_pdg = any("pdg" in roles for roles in candidates)
    flags = [name for name in unexplained if has_pdg or _is_flag(name)]
    options = [f"{name}, with values such as {np.unique(tree.values(name))[:6]}" for name in flags]
    for roles in candidates:
        transverse = [tree.values(roles[role]) for role in ("pt", "px", "py") if role in roles]
        if not any(array_sizes) and transverse and any(not any(values) for values in zip(*transverse, strict=False)):
            options.append("pt > 0, since some have no transverse momentum, like beam particles and spectators")
    if options:
        cuts.append(
            draft.ask("the cut that keeps the final particles, or true to keep all", list(dict.fromkeys(options)))
        )
    return cuts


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
    values = tree.values(name)
    negative = values[values < 0]
    return len(negative) == 1 or len(set(negative)) > 1


def _add_counts(draft: Draft, tree: TreeSample) -> None:
    """Add the species for a tree that has neither arrays nor momenta, and so may hold numbers of particles."""
    counts = [_quoted(name) for name in tree.whole_number_branches(tree.types) if (tree.values(name) >= 0).all()]
    anti = [name for name in counts if _ANTIPARTICLES.search(name)]
    particles = [name for name in counts if _COUNT_PAIR.fullmatch(" ".join([name, *anti]))]
    if len(particles) == 1:
        draft.count_net("net", "count", particle=particles[0], antiparticle=anti[0])
    else:
        draft.ask_for_species("count", counts)
