"""Lays out the estimates of a state as a Result."""

import itertools
import platform
import sys
from collections.abc import Iterator
from dataclasses import asdict
from importlib import metadata
from typing import Any

from effcorr import __version__
from effcorr.estimation.classes import CentralityClass
from effcorr.estimation.covariances import CovarianceBlock, covariance_blocks
from effcorr.estimation.study import ScanPoint, estimates_of, scan_points
from effcorr.estimation.systematic_errors import SystematicError, systematic_errors
from effcorr.estimation.variant import VariantEstimates
from effcorr.report.cutflow_steps import cutflow_entry, require_events
from effcorr.report.result import Result, Row, defined
from effcorr.report.warnings import barlow_warnings, input_warnings, variant_warnings
from effcorr.sums.state import State


def build_result(state: State) -> Result:
    """All rows, with their cut flows and warnings. Raises DataError if no event was selected."""
    missing = state.coverage.missing()
    result = Result([], partial=bool(missing), config=state.description.config, versions=_versions())
    result.inputs = _inputs(state)
    result.warnings = input_warnings(state)
    if missing:
        result.warnings.append(f"this result is partial: {'; '.join(missing[:3])}.")
    estimates = estimates_of(state)
    require_events(state, estimates)
    for point in scan_points(estimates):
        _add_nominal_rows(result, point)
        for varied in point.varied:
            for observable, each in itertools.product(varied.reported, varied.classes):
                result.rows += _rows(varied, observable, each, systematics={})
        result.warnings += variant_warnings(point)
        result.warnings += [text for text in barlow_warnings(point) if text not in result.warnings]
    for variant in (each for each in estimates if each.variant.toy is None):
        result.cutflow.append(cutflow_entry(variant))
        result.classes += _class_entries(variant)
    nominals = [point.nominal for point in scan_points(estimates)]
    result.covariance = list(map(_covariance_entry, covariance_blocks(nominals)))
    return result


def _add_nominal_rows(result: Result, point: ScanPoint) -> None:
    nominal = point.nominal
    for observable, each in itertools.product(nominal.reported, nominal.classes):
        systematics = systematic_errors(point, observable, each)
        result.rows += _rows(nominal, observable, each, systematics)
        place = {"observable": observable, "centrality": each.name, "scan": nominal.variant.scan}
        for quantity, error in systematics.items():
            result.systematics.append({**place, "quantity": quantity, **_systematic_entry(error)})


def _rows(
    estimates: VariantEstimates, observable: str, each: CentralityClass, systematics: dict[str, SystematicError]
) -> Iterator[Row]:
    uncorrected = estimates.of(observable, each, corrected=False)
    events = estimates.events_in(each)
    for quantity, corrected in estimates.of(observable, each).items():
        yield Row(
            observable=observable,
            centrality=each.name,
            scan=estimates.variant.scan,
            variation=estimates.variant.variation,
            quantity=quantity,
            value=defined(corrected.value),
            stat=defined(corrected.error),
            sys=defined(systematics[quantity].total) if systematics else None,
            uncorrected=defined(uncorrected[quantity].value),
            uncorrected_stat=defined(uncorrected[quantity].error),
            events=events,
        )


def _systematic_entry(error: SystematicError) -> dict[str, Any]:
    sources = {}
    for name, source in error.sources.items():
        variations = [
            {
                "variation": shift.variation,
                "difference": defined(shift.difference),
                "difference_stat": defined(shift.error),
            }
            for shift in source.shifts
        ]
        sources[name] = {
            "rule": source.rule,
            "sys": defined(source.error),
            "share": defined(error.share(source)),
            "variations": variations,
        }
        if source.toys:
            sources[name]["toys"] = source.toys
    return {"rule": error.default_rule, "sys": defined(error.total), "sources": sources}


def _covariance_entry(block: CovarianceBlock) -> dict[str, Any]:
    return vars(block) | {"matrix": [list(map(defined, line)) for line in block.matrix.tolist()]}


def _class_entries(estimates: VariantEstimates) -> Iterator[dict[str, Any]]:
    variant, volume = estimates.variant, estimates.settings.volume
    for each in estimates.classes:
        if each.extent is None:
            continue
        entry = {"scan": variant.scan, "variation": variant.variation, "name": each.name, **asdict(each.extent)}
        if volume and volume.sources is not None:
            entry["sources"] = defined(estimates.corrections.mean_sources(each))
        yield entry


def _inputs(state: State) -> dict[str, Any]:
    files = sorted(state.coverage.files.values(), key=lambda file: (file.path, file.tree))
    return {
        "files": [{"path": f.path, "tree": f.tree, "entries": f.entries, "read": f.covered} for f in files],
        "skipped": [{"path": path, "reason": why} for path, why in state.coverage.still_skipped().items()],
        "missing": state.coverage.missing(),
    }


def _versions() -> dict[str, str]:
    versions = {"effcorr": __version__, "python": platform.python_version()}
    for name in ("numpy", "numba", "uproot", "awkward"):
        if name in sys.modules:  # quicker than reading the metadata
            versions[name] = sys.modules[name].__version__
        else:
            versions[name] = metadata.version(name)
    return versions
