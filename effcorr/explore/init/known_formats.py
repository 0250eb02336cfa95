"""Recognises the layouts that have a preset."""

import json
from fnmatch import fnmatchcase

import numpy as np

from effcorr.explore.init.draft import Draft
from effcorr.explore.init.survey import Survey

_AO2D_TABLES = ["O2trackextra_00?", "O2collision_00?", "O2bc_00?", "O2ft0"]


def preset_draft(survey: Survey, surveys: list[Survey]) -> Draft | None:
    """A config that rests on a preset, if this tree holds the tracks of such a layout."""
    draft = _picodst(survey) or _ao2d(survey, surveys) or _analysis_tree(survey)
    if draft:
        draft.count_charges()
    return draft


def _has(survey: Survey, *branches: str) -> bool:
    return all(branch in survey.types and survey.sample(branch) is not None for branch in branches)


def _picodst(survey: Survey) -> Draft | None:
    if not _has(survey, "Event.mRunId", "Track.mPMomentumX", "Track.mNHitsFit"):
        return None
    if survey.types["Track.mNHitsFit"].dtype != "int8":
        return None  # it cannot carry the charge
    example = "[primary, 0.4 < pt < 2.0, hits_fit > 20, dca < 1]"
    return Draft(survey.pattern, preset="star-picodst", example_cuts=example)


def _ao2d(survey: Survey, surveys: list[Survey]) -> Draft | None:
    if survey.name != "O2track_iu" or not _has(survey, "fIndexCollisions", "fSigned1Pt", "fTgl"):
        return None
    beside = [other.name for other in surveys if other.folder == survey.folder]
    for table in _AO2D_TABLES:
        if sum(fnmatchcase(name, table) for name in beside) != 1:
            survey.rejected[table] = f"Not used: the preset alice-ao2d, which needs one table {json.dumps(table)}."
            return None
    example = "[contributor, 0.4 < pt < 2.0, abs(eta) < 0.8]"
    return Draft(survey.pattern, preset="alice-ao2d", example_cuts=example, centrality="ft0_amplitude", bin_width=200)


def _analysis_tree(survey: Survey) -> Draft | None:
    if not _has(survey, "VtxTracks.channels_.px_"):
        return None
    for time_fit in (0, 1):
        values = survey.sample(f"VtxTracks.channels_.ints_[:][{1 + time_fit}]")
        if values is not None and (np.abs(values) == 1).all():
            return Draft(
                survey.pattern,
                preset="cbm-analysistree",
                define={"time_fit": str(time_fit)},
                example_cuts="[0.4 < pt < 2.0, vertex_chi2 < 3]",
                centrality="multiplicity",
            )
    survey.rejected["VtxTracks"] = "Not used: the preset cbm-analysistree, since the charge is not where it expects."
    return None
