"""Adds up saved states, one at a time."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from effcorr.config import Config
from effcorr.config.schema.settings import NO_UNBIASED_WITH_WEIGHTS
from effcorr.config.variants import variants_of
from effcorr.errors import ConfigError, DataError, listing
from effcorr.estimation.classes import bin_weight_of
from effcorr.estimation.corrections.distributions import correction_digests, read_distributions
from effcorr.estimation.quantities import check_choices
from effcorr.estimation.variant import effect_on_sums
from effcorr.files.names import without_secrets
from effcorr.maps.readers import MapReader
from effcorr.report.outputs import Outcome, Outputs, guard_merge, write_outputs
from effcorr.sums.state import Description, State
from effcorr.sums.statefile import read_state

#: what can be decided from the sums alone
CHANGEABLE = (
    "estimator",
    "ratios",
    "quantities",
    "derived",
    "metadata",
    "pileup",
    "volume",
    "errors",
    "systematic_rule",
    "centrality.classes",
    "centrality.percentiles",
    "centrality.bin_width_correction",
    "centrality.min_events",
    "centrality.ratios",
    "centrality.share_errors",
    "centrality.weight",
)


def merge_and_write(
    paths: Sequence[Path],
    overrides: Mapping[str, Any] | None,
    outputs: Outputs,
    *,
    allow_partial: bool,
    protected: Iterable[Path] = (),
) -> Outcome:
    """A merge from start to finish. No output may replace a file behind the states, or one of `protected`."""
    state = merge_states(paths, overrides)
    guard_merge(outputs.paths, state, paths, protected, outputs.force)
    if outputs.need_result and not allow_partial:
        require_complete(state)
    outcome = Outcome(state)
    write_outputs(outputs, outcome)
    return outcome


def merge_states(paths: Iterable[Path], overrides: Mapping[str, Any] | None = None) -> State:
    """The sum of the saved states. Raises DataError if they overlap, or belong to different analyses."""
    total: State | None = None
    for path in paths:
        state = read_state(path)
        if total is None:
            first = path
            stored = _written_choices(state.description)
            total = replace(state, description=_overridden(state, overrides or {}, path), job={})
            continue
        try:
            total.findings.require_same_reading(state.findings)
        except DataError as error:
            raise DataError(f"{path} cannot be merged with the states before it: {error}") from error
        difference = state.description.difference(total.description)
        if difference:
            raise DataError(f"{path} belongs to another analysis than {first}: they differ in {difference}.")
        if _written_choices(state.description) != stored:
            choices = _differing_choices(total.description, _overridden(state, overrides or {}, path))
            if choices:
                raise DataError(f"{path} and {first} were made with different {choices}")
        try:
            total.coverage.require_same_friends(state.coverage)
        except DataError as error:
            raise DataError(f"{path} cannot be merged with the states before it: {error}") from error
        try:
            total.add(state)
        except DataError as error:
            raise DataError(f"{path} overlaps an earlier state: {error}") from error
        notes = dict.fromkeys([*total.description.notes, *state.description.notes])  # a later release may know more
        total.description = replace(total.description, notes=list(notes))
    if total is None:
        raise ConfigError("there are no states to merge.")
    total.coverage.require_distinct_trees()
    return total


def require_complete(state: State) -> None:
    """Raise DataError if a part of the input is missing from the state."""
    missing = state.coverage.missing()
    if missing:
        raise DataError(
            f"the states are incomplete: {listing(missing, 3)}. With --allow-partial, the result is marked as partial."
        )


def _choices(config: dict[str, Any]) -> dict[str, str]:
    flat = config | {f"centrality.{key}": value for key, value in (config.get("centrality") or {}).items()}
    return {key: json.dumps(flat.get(key), sort_keys=True) for key in CHANGEABLE}


def _written_choices(description: Description) -> object:
    """Where this is equal, the choices of every variant are, and working them out can be spared."""
    config = description.config
    return _choices(config), [config.get(key) for key in ("systematics", "scan", "define")], description.distributions


def _effective_choices(config: Config, description: Description) -> dict[str, str]:
    """A weight counts by what it computes, which its definitions have a part in, and a map by its content."""
    choices = _choices(config.resolved()) | {"centrality.weight": repr(bin_weight_of(config))}
    return choices | correction_digests(description, config.settings)


def _differing_choices(first: Description, second: Description) -> str | None:
    """In words, with the remedy at the end."""
    ours, theirs = (variants_of(Config(each.config, "the state's config")) for each in (first, second))
    for mine, other in zip(ours, theirs, strict=True):
        a, b = _effective_choices(mine.config, first), _effective_choices(other.config, second)
        keys = [key for key in CHANGEABLE if a[key] != b[key]]
        if keys and mine.source is None:
            return f"{listing(keys)}. Choose with --set."
        if keys:
            return f"{listing(keys)} in the variation {mine.label}. Make them with the same systematics."
    return None


def _require_distinct_variants(config: Config, description: Description) -> None:
    """A variation that has become the nominal analysis would give a systematic error of 0."""
    nominal_effects: dict[str | None, object] = {}
    for variant, keys in zip(variants_of(config), description.measurements, strict=True):
        effect = keys, effect_on_sums(variant.config)
        if variant.source is None:
            nominal_effects[variant.scan] = effect
        elif effect == nominal_effects[variant.scan]:
            raise ConfigError(
                f"with --set, the variation {variant.label} equals the nominal analysis, so its systematic error "
                "would be 0. Run again with other systematics."
            )


def _texts_in(value: object) -> Iterator[str]:
    """The values of these settings, at any depth, as a state would keep them."""
    if isinstance(value, Mapping):
        for item in value.values():
            yield from _texts_in(item)
    else:
        yield without_secrets(str(value))


def _overridden(state: State, overrides: Mapping[str, Any], path: Path) -> Description:
    before = Config(state.description.config, str(path))
    for key in overrides:
        if not any(f"{key}.".lower().replace("[", ".").startswith(f"{allowed}.") for allowed in CHANGEABLE):
            raise ConfigError(
                f"--set {key}: changing this needs the events to be read again. "
                f"What merge can change: {listing(CHANGEABLE)}."
            )
        if key.lower().startswith("centrality") and before.settings.centrality is None:
            raise ConfigError(f"--set {key}: the states were made without centrality, so they have no fine bins.")
    config = before.overridden(overrides)
    if config.settings.errors != "delta" and next(iter(state.sums.values())).block_sums.shape[1] == 1:
        raise ConfigError(f"{config.locate('errors')}: the states were made with errors: delta, and hold no blocks.")
    for variant, keys in zip(variants_of(config), state.description.measurements, strict=True):
        weighted = any(state.sums[each.corrected].weighted for each in keys.values())
        if weighted and variant.config.settings.estimator == "unbiased":
            raise ConfigError(f"{config.locate('estimator')}: {NO_UNBIASED_WITH_WEIGHTS}")
    _require_distinct_variants(config, state.description)
    variants = variants_of(config)
    check_choices(variants, state.description.measurements)
    # A map that --set names is read from the working folder, even if the states hold one of that name.
    named = set(_texts_in(overrides))
    with MapReader(Path()) as reader:
        distributions = read_distributions(
            [each.config for each in variants], reader, state.description.distributions, named
        )
    return replace(state.description, config=config.resolved(), distributions=distributions)
