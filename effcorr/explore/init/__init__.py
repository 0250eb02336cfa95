"""Guesses a starting config from a file's branch names, and checks each guess against the first values."""

import re

from effcorr.errors import ConfigError, DataError, EffcorrError, suggest
from effcorr.explore.init.draft import Draft
from effcorr.explore.init.known_formats import preset_draft
from effcorr.explore.init.o2_tables import event_table_lines
from effcorr.explore.init.plain_trees import plain_draft
from effcorr.explore.init.roles import track_roles
from effcorr.explore.init.survey import Survey
from effcorr.explore.inspect import tree_patterns
from effcorr.files.names import split_object
from effcorr.files.root import RootFile


def starting_config(name: str) -> str:
    """The YAML text of a config guessed from FILE.root or FILE.root:TREE."""
    location, wanted = split_object(name)
    with RootFile(location) as file:
        surveys, unreadable = _survey_trees(file, wanted)
        candidates = list(surveys.values())
        if wanted:
            candidates = [surveys[wanted]]
        survey, draft = _best_draft(candidates, list(surveys.values()))
    draft.notes += survey.rejected.values()
    draft.notes += [f"Passed over: {error}" for error in unreadable]
    return draft.text(location)


def _survey_trees(file: RootFile, wanted: str | None) -> tuple[dict[str, Survey], list[EffcorrError]]:
    """The trees that can be read, and why the others cannot."""
    patterns = tree_patterns(file.classnames())
    if not patterns:
        raise DataError(f"{file.location} has no tree.")
    if wanted and wanted not in patterns:
        raise ConfigError(f'{file.location} has no tree "{wanted}".{suggest(wanted, patterns)}')
    surveys = {}
    unreadable = []
    for pattern, paths in patterns.items():
        try:
            surveys[pattern] = Survey(file, pattern, paths)
        except EffcorrError as error:
            if pattern == wanted:
                raise
            unreadable.append(error)
    if not surveys:
        raise unreadable[0]
    return surveys, unreadable


def _best_draft(candidates: list[Survey], surveys: list[Survey]) -> tuple[Survey, Draft]:
    for survey in candidates:
        draft = preset_draft(survey, surveys)
        if draft:
            return survey, draft
    joins = {survey.pattern: event_table_lines(survey, surveys) for survey in candidates}

    def promise(survey: Survey) -> tuple[object, ...]:
        has_tracks = bool(joins[survey.pattern] or survey.track_branches())
        is_truth = re.search("gen|mc|true", survey.pattern, re.IGNORECASE) is not None
        return bool(track_roles(survey)), has_tracks, not is_truth, survey.table.entries

    best = max(candidates, key=promise)
    return best, plain_draft(best, joins[best.pattern])
