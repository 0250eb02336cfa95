"""Guesses a starting config from a file's branch names and first values. This is `effcorr init`."""

import json
import re
from fnmatch import fnmatchcase

import numpy as np

from effcorr.errors import ConfigError, DataError, EffcorrError, suggest
from effcorr.explore.init.draft import Draft
from effcorr.explore.init.plain_trees import event_table_lines, plain_draft
from effcorr.explore.init.tree_sample import TreeSample, track_roles
from effcorr.explore.inspect import tree_patterns
from effcorr.files.names import split_object
from effcorr.files.root import RootFile

_AO2D_TABLES = ["O2trackextra_00?", "O2collision_00?", "O2bc_00?", "O2ft0"]


def starting_config(name: str) -> str:
    """Return the YAML text of a config that is guessed from FILE.root or FILE.root:TREE."""
    location, wanted = split_object(name)
    with RootFile(location) as file:
        trees, unreadable = _sample_trees(file, wanted)
        candidates = [trees[wanted]] if wanted else list(trees.values())
        tree, draft = _best_draft(candidates, list(trees.values()))
    draft.notes += tree.notes.values()
    draft.notes += [f"Passed over: {error}" for error in unreadable]
    return draft.text(location)


def _sample_trees(file: RootFile, wanted: str | None) -> tuple[dict[str, TreeSample], list[EffcorrError]]:
    """Return the trees that can be read, by their patterns, and the error of each of the others."""
    patterns = tree_patterns(file.classnames())
    if not patterns:
        raise DataError(f"{file.location} has no tree.")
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


def _best_draft(candidates: list[TreeSample], trees: list[TreeSample]) -> tuple[TreeSample, Draft]:
    """Return the first candidate that suits a preset, or else the one that looks most like tracks, with its config."""
    for tree in candidates:
        draft = _picodst_draft(tree) or _ao2d_draft(tree, trees) or _analysis_tree_draft(tree)
        if draft:
            draft.count_charges()
            return tree, draft
    event_tables = {tree.pattern: event_table_lines(tree, trees) for tree in candidates}

    def rank(tree: TreeSample) -> tuple[object, ...]:
        has_tracks = bool(event_tables[tree.pattern] or tree.track_branches())
        is_generator_level = re.search("gen|mc|true", tree.pattern, re.IGNORECASE) is not None
        return bool(track_roles(tree)), has_tracks, not is_generator_level, tree.table.entries

    best = max(candidates, key=rank)
    return best, plain_draft(best, event_tables[best.pattern])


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
