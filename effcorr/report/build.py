"""Turns a state into a Result."""

import itertools
import platform
import sys
from collections.abc import Iterator
from importlib import metadata
from typing import Any

from effcorr import __version__
from effcorr.config import Config
from effcorr.config.variants import variants_of
from effcorr.errors import DataError, listing
from effcorr.report.cutflow import cutflow_of
from effcorr.report.estimates import VariantEstimates
from effcorr.report.result import Result, Row, defined
from effcorr.report.systematics import breakdown
from effcorr.report.warnings import barlow_warnings, class_warnings, track_warnings
from effcorr.sums.duplicates import file_number
from effcorr.sums.estimate import Estimate
from effcorr.sums.state import State


def estimates_of(state: State) -> list[VariantEstimates]:
    variants = variants_of(Config(state.description.config, "the state's config"))
    return [VariantEstimates(state, number, variant) for number, variant in enumerate(variants)]


def require_events(state: State, estimates: list[VariantEstimates]) -> None:
    if not any(each.events_used for each in estimates if each.variant.source is None):
        steps = "; ".join(f"{step['step']}: {step['count']:,}" for step in cutflow_of(estimates[0])["events"])
        skipped = "".join(f" Skipped: {why}" for why in list(state.coverage.skipped.values())[:1])
        raise DataError(f"no event was selected. Events left after each step: {steps}.{skipped}")


def build_result(state: State) -> Result:
    result = Result([], bool(state.coverage.missing()), config=state.description.config, versions=_versions())
    result.inputs = _inputs(state)
    result.warnings = input_warnings(state)
    if result.partial:
        result.warnings.append(f"this result is partial: {'; '.join(result.inputs['missing'][:3])}.")
    estimates = estimates_of(state)
    require_events(state, estimates)
    for _, group in itertools.groupby(estimates, lambda each: each.variant.scan):
        nominal, *varied = group
        nominal_warnings = list(_warnings(nominal))
        for each in (nominal, *varied):
            _add_rows(result, each, varied if each is nominal else [])
            variant = each.variant
            result.cutflow.append(cutflow_of(each))
            result.classes += [
                {"scan": variant.scan, "variation": variant.variation, "name": own.name, **own.facts}
                for own in each.classes
                if own.facts
            ]
            own_warnings = (
                nominal_warnings if each is nominal else (w for w in _warnings(each) if w not in nominal_warnings)
            )
            result.warnings += [f"{variant.label}: {text}" if variant.label else text for text in own_warnings]
        result.warnings += [text for text in barlow_warnings(nominal, varied) if text not in result.warnings]
    return result


def input_warnings(state: State) -> list[str]:
    skipped = [f"skipped a bad file: {why}" for why in state.coverage.still_skipped().values()]
    return [*state.description.notes, *sorted(state.findings.doubts), *skipped, *_duplicate_warnings(state)]


def _duplicate_warnings(state: State) -> list[str]:
    paths = {file_number(identity): file.path for identity, file in state.coverage.files.items()}
    pairs = sorted(sorted([paths[first], paths[second]]) for first, second in state.stretches.files_with_same_events())
    if not pairs:
        return []
    named = listing((" and ".join(pair) for pair in pairs), 3)
    return [
        f"the same events are in two files ({named}). They are counted twice, so the errors are too small. "
        "Does the list hold job outputs beside their hadd, or did two jobs run with one seed?"
    ]


def _warnings(estimates: VariantEstimates) -> Iterator[str]:
    yield from track_warnings(estimates)
    yield from class_warnings(estimates, statistical=estimates.variant.source is None)


def _add_rows(result: Result, estimates: VariantEstimates, varied: list[VariantEstimates]) -> None:
    variant = estimates.variant
    for observable, each in itertools.product(estimates.keys, estimates.classes):
        uncorrected = estimates.of(observable, each, corrected=False)
        others = [
            (other.variant, other.of(observable, own))
            for other in varied
            for own in other.classes
            if own.name == each.name
        ]
        for quantity, corrected in estimates.of(observable, each).items():
            systematic = None
            if others:
                alternatives = [(config, values.get(quantity, Estimate())) for config, values in others]
                entry = breakdown(estimates.settings, estimates.method.resampling, corrected, alternatives)
                place = {"observable": observable, "centrality": each.name, "scan": variant.scan, "quantity": quantity}
                result.systematics.append(place | entry)
                systematic = entry["sys"]
            raw = uncorrected[quantity]
            numbers = (
                defined(corrected.value),
                defined(corrected.error),
                systematic,
                defined(raw.value),
                defined(raw.error),
            )
            key = observable, each.name, variant.scan, variant.variation, quantity
            result.rows.append(Row(*key, *numbers, estimates.events_in(each)))


def _inputs(state: State) -> dict[str, Any]:
    files = sorted(state.coverage.files.values(), key=lambda file: (file.path, file.tree))
    return {
        "files": [{"path": f.path, "tree": f.tree, "entries": f.entries, "read": f.covered} for f in files],
        "skipped": [{"path": path, "reason": why} for path, why in state.coverage.still_skipped().items()],
        "missing": state.coverage.missing(),
    }


def _versions() -> dict[str, str]:
    libraries = ("numpy", "numba", "uproot", "awkward")
    found = {
        name: sys.modules[name].__version__ if name in sys.modules else metadata.version(name) for name in libraries
    }
    return {"effcorr": __version__, "python": platform.python_version(), **found}
