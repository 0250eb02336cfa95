"""Adds up saved states, one at a time."""

import contextlib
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
from effcorr.files import without_secrets
from effcorr.maps.readers import MapReader
from effcorr.report.outputs import Outcome, Outputs, guard_merge, write_outputs
from effcorr.sums.state import Description, State
from effcorr.sums.statefile import read_state

#: The settings that merge can change, since they act only on the finished sums. They are called choices below.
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
    "centrality.weighted_percentiles",
)


def merge_and_write(
    paths: Sequence[Path],
    overrides: Mapping[str, Any] | None,
    outputs: Outputs,
    *,
    allow_partial: bool,
    protected: Iterable[Path] = (),
) -> Outcome:
    """Add up the states and write the outputs. These may not replace an input of the states, or one of `protected`."""
    state = _merged(paths, overrides or {})
    guard_merge(outputs.paths, state, paths, protected, outputs.force)
    missing = state.coverage.missing()
    if missing and outputs.need_result and not allow_partial:
        raise DataError(
            f"the states are incomplete: {listing(missing, 3)}. With --allow-partial, the result is marked as partial."
        )
    outcome = Outcome(state)
    write_outputs(outputs, outcome)
    return outcome


def _merged(paths: Sequence[Path], overrides: Mapping[str, Any]) -> State:
    """Return the sum of the saved states. Raises DataError if they overlap, or belong to different analyses."""
    if not paths:
        raise ConfigError("there are no states to merge.")
    first = paths[0]
    total = read_state(first)
    first_choices = _written_choices(total.description)
    total = replace(total, description=_overridden(total, overrides, first), job={})
    for path in paths[1:]:
        state = read_state(path)
        unfit = f"{path} cannot be merged with the states before it"
        with _prefixing_errors(unfit):
            total.findings.require_same_reading(state.findings)
        difference = state.description.difference(total.description)
        if difference:
            raise DataError(f"{path} belongs to another analysis than {first}: they differ in {difference}.")
        if _written_choices(state.description) != first_choices:
            choices = _differing_choices(total.description, _overridden(state, overrides, path))
            if choices:
                raise DataError(f"{path} and {first} were made with different {choices}")
        with _prefixing_errors(unfit):
            total.coverage.require_same_friends(state.coverage)
        with _prefixing_errors(f"{path} overlaps an earlier state"):
            total.add(state)
        notes = dict.fromkeys([*total.description.notes, *state.description.notes])  # a later release may know more
        total.description = replace(total.description, notes=list(notes))
    total.coverage.require_distinct_trees()
    return total


@contextlib.contextmanager
def _prefixing_errors(prefix: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{prefix}: {error}") from error


def _choices(config: dict[str, Any]) -> dict[str, str]:
    """Return the value of each changeable setting, as JSON text."""
    flat = config | {f"centrality.{key}": value for key, value in (config.get("centrality") or {}).items()}
    return {key: json.dumps(flat.get(key), sort_keys=True) for key in CHANGEABLE}


def _written_choices(description: Description) -> object:
    """Return all that the choices of the variants follow from. If two states agree in it, so do all their variants."""
    config = description.config
    return _choices(config), [config.get(key) for key in ("systematics", "scan", "define")], description.distributions


def _effective_choices(config: Config, description: Description) -> dict[str, str]:
    """Return the choices in a form to compare: a weight by what it computes, and a map by its content."""
    choices = _choices(config.resolved()) | {"centrality.weight": repr(bin_weight_of(config))}
    return choices | correction_digests(description, config.settings)


def _differing_choices(first: Description, second: Description) -> str | None:
    """Return the end of a message that names the choices that differ and the remedy, or None if none does."""
    first_variants = variants_of(Config(first.config, "the state's config"))
    second_variants = variants_of(Config(second.config, "the state's config"))
    for variant, other in zip(first_variants, second_variants, strict=True):
        first_choices = _effective_choices(variant.config, first)
        second_choices = _effective_choices(other.config, second)
        keys = [key for key in CHANGEABLE if first_choices[key] != second_choices[key]]
        if keys and variant.source is None:
            return f"{listing(keys)}. Choose with --set."
        if keys:
            return f"{listing(keys)} in the variation {variant.label}. Make them with the same systematics."
    return None


def _require_distinct_variants(config: Config, description: Description) -> None:
    """Refuse a variation that has become the nominal analysis, since its systematic error would be 0."""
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
    """Yield the values of these settings, at any depth, as the text that a state would keep."""
    if isinstance(value, Mapping):
        for item in value.values():
            yield from _texts_in(item)
    else:
        yield without_secrets(str(value))


def _overridden(state: State, overrides: Mapping[str, Any], path: Path) -> Description:
    """Return the state's description with the overrides applied. Raises ConfigError if its sums do not allow them."""
    before = Config(state.description.config, str(path))
    for key in overrides:
        dotted_key = key.lower().replace("[", ".") + "."
        if not any(dotted_key.startswith(f"{allowed}.") for allowed in CHANGEABLE):
            raise ConfigError(
                f"--set {key}: changing this needs the events to be read again. "
                f"What merge can change: {listing(CHANGEABLE)}."
            )
        if key.lower().startswith("centrality") and before.settings.centrality is None:
            raise ConfigError(f"--set {key}: the states were made without centrality, so they have no fine bins.")
    config = before.overridden(overrides)
    blocks = next(iter(state.sums.values())).block_sums.shape[1]
    if config.settings.errors != "delta" and blocks == 1:
        raise ConfigError(f"{config.locate('errors')}: the states were made with errors: delta, and hold no blocks.")
    variants = variants_of(config)
    for variant, measurements in zip(variants, state.description.measurements, strict=True):
        weighted = any(state.sums[keys.corrected].weighted for keys in measurements.values())
        if weighted and variant.config.settings.estimator == "unbiased":
            raise ConfigError(f"{config.locate('estimator')}: {NO_UNBIASED_WITH_WEIGHTS}")
    _require_distinct_variants(config, state.description)
    check_choices(variants, state.description.measurements)
    # A map that --set names is read from the working folder, even if the states hold one of that name.
    named = set(_texts_in(overrides))
    configs = [variant.config for variant in variants]
    with MapReader(Path()) as reader:
        distributions = read_distributions(configs, reader, state.description.distributions, named)
    return replace(state.description, config=config.resolved(), distributions=distributions)
