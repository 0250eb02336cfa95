"""Writes a starting config, and leaves open what the file does not settle. This is `effcorr init`."""

import json
from fnmatch import fnmatchcase

import numpy as np

from effcorr.errors import ConfigError, EffcorrError, suggest
from effcorr.events.trees import no_tree_error
from effcorr.explore.init.draft import Draft
from effcorr.explore.init.plain_trees import plain_draft
from effcorr.explore.init.tree_sample import TreeSample
from effcorr.explore.inspect import tree_patterns
from effcorr.files import split_object
from effcorr.files.root import RootFile

_AO2D_TABLES = ["O2trackextra_00?", "O2collision_00?", "O2bc_00?", "O2ft0"]


def starting_config(name: str) -> str:
    """Return the YAML text of a starting config for FILE.root or FILE.root:TREE."""
    location, wanted = split_object(name)
    with RootFile(location) as file:
        trees, unreadable = _sample_trees(file, wanted)
        candidates = [trees[wanted]] if wanted else list(trees.values())
        draft = _draft(candidates, list(trees.values()))
    draft.notes += [note for tree in candidates for note in tree.notes.values()]
    draft.notes += [f"Passed over: {error}" for error in unreadable]
    return draft.text(location)


def _sample_trees(file: RootFile, wanted: str | None) -> tuple[dict[str, TreeSample], list[EffcorrError]]:
    """Return the trees that can be read, by their patterns, and the error of each of the others."""
    patterns = tree_patterns(file.classnames())
    if not patterns:
        raise no_tree_error(file)
    if wanted and wanted not in patterns:
        raise ConfigError(f'{file.location} has no tree "{wanted}".{suggest(wanted, patterns)}')
    trees = {}
    unreadable = []
    for pattern, paths in patterns.items():
        try:
            trees[pattern] = TreeSample(file, pattern, paths)
        except EffcorrError as error:
            if pattern == wanted:
                raise
            unreadable.append(error)
    if not trees:
        raise unreadable[0]
    return trees, unreadable


def _draft(candidates: list[TreeSample], trees: list[TreeSample]) -> Draft:
    """Return the config of a preset, or of the only tree that may hold the particles, or one that asks for the tree."""
    for tree in candidates:
        draft = _picodst_draft(tree) or _ao2d_draft(tree, trees) or _analysis_tree_draft(tree)
        if draft:
            draft.count_charges()
            return draft
    joined = [events for tree in candidates for _, events in tree.event_tables(trees)]
    candidates = [tree for tree in candidates if tree not in joined] or candidates
    with_tracks = [tree for tree in candidates if tree.track_branches() or tree.particle_candidates]
    candidates = with_tracks or candidates
    if len(candidates) == 1:
        return plain_draft(candidates[0], trees)
    draft = Draft("")
    names = [tree.pattern for tree in candidates]
    draft.tree = draft.ask("the tree of the particles, or run effcorr init FILE.root:TREE for its whole config", names)
    draft.ask_for_species("select", [])
    return draft


def _has_branches(tree: TreeSample, *branches: str) -> bool:
    return all(branch in tree.types and tree.first_values(branch) is not None for branch in branches)


def _picodst_draft(tree: TreeSample) -> Draft | None:
    if not _has_branches(tree, "Event.mRunId", "Track.mPMomentumX", "Track.mNHitsFit"):
        return None
    if tree.types["Track.mNHitsFit"].dtype != "int8":
        return None  # The preset takes the charge from the sign of this branch.
    example = "[primary, 0.4 < pt < 2.0, hits_fit > 20, dca < 1]"
    return Draft(tree.pattern, preset="star-picodst", example_cuts=example)


def _ao2d_draft(tree: TreeSample, trees: list[TreeSample]) -> Draft | None:
    if tree.name != "O2track_iu" or not _has_branches(tree, "fIndexCollisions", "fSigned1Pt", "fTgl"):
        return None
    neighbours = [other.name for other in trees if other.folder == tree.folder]
    for table in _AO2D_TABLES:
        if sum(fnmatchcase(name, table) for name in neighbours) != 1:
            tree.notes[table] = f"Not used: the preset alice-ao2d, which needs one table {json.dumps(table)}."
            return None
    example = "[contributor, 0.4 < pt < 2.0, abs(eta) < 0.8]"
    return Draft(tree.pattern, preset="alice-ao2d", example_cuts=example, centrality="ft0_amplitude", bin_width=200)


def _analysis_tree_draft(tree: TreeSample) -> Draft | None:
    if not _has_branches(tree, "VtxTracks.channels_.px_"):
        return None
    for time_fit in (0, 1):  # With a fit of the time, the charge is one field later.
        values = tree.first_values(f"VtxTracks.channels_.ints_[:][{1 + time_fit}]")
        if values is not None and (np.abs(values) == 1).all():
            return Draft(
                tree.pattern,
                preset="cbm-analysistree",
                define={"time_fit": str(time_fit)},
                example_cuts="[0.4 < pt < 2.0, vertex_chi2 < 3]",
                centrality="multiplicity",
            )
    tree.notes["VtxTracks"] = "Not used: the preset cbm-analysistree, since its field for the charge holds no charges."
    return None
