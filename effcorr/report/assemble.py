"""Lays out the estimates of a state as a Result. docs/formats.md describes its entries."""

import itertools
import platform
from collections.abc import Iterator
from importlib import metadata
from typing import Any

import numpy as np

from effcorr import __version__
from effcorr.analysis.building.fingerprints import species_digests
from effcorr.estimation.checks import result_warnings
from effcorr.estimation.classes import CentralityClass
from effcorr.estimation.errors import Estimate, SourceError, covariance_matrix, difference_error, total_variance
from effcorr.estimation.variant import ScanPoint, VariantEstimates, estimates_of, scan_points
from effcorr.report.cutflow_steps import cutflow_entry, require_events
from effcorr.report.histograms import histograms_of
from effcorr.report.result import Result, Row, defined
from effcorr.sums.state import State

Entry = dict[str, Any]


def build_result(state: State) -> Result:
    """Return all rows, with their cut flows and warnings. Raises DataError if no event was selected."""
    result = Result([], partial=bool(state.coverage.missing()), config=state.description.config, versions=_versions())
    result.inputs = _inputs(state)
    variants = estimates_of(state)
    require_events(state, variants)
    first = variants[0].variant
    result.inputs["species"] = species_digests(state.description.signature, first.config.settings.species, first.label)
    points = scan_points(variants)
    for point in points:
        for estimates in (point.nominal, *point.varied):
            for observable, class_ in itertools.product(estimates.reported, estimates.classes):
                systematics = point.systematic_errors(observable, class_) if estimates is point.nominal else {}
                _add_rows(result, estimates, observable, class_, systematics)
            result.cutflow.append(cutflow_entry(estimates))
            result.classes += _class_entries(estimates)
    result.covariance = list(_covariance_entries(points))
    result.histograms = histograms_of(state)
    result.warning_details = result_warnings(state, points)
    result.warnings = [warning.text for warning in result.warning_details]
    return result


def _add_rows(
    result: Result,
    estimates: VariantEstimates,
    observable: str,
    class_: CentralityClass,
    systematics: dict[str, dict[str, SourceError]],
) -> None:
    """Add the row of each quantity, and the entry under `systematics` of each that has sources of errors."""
    uncorrected = estimates.of(observable, class_, corrected=False)
    events = estimates.events_in(class_)
    for quantity, corrected in estimates.of(observable, class_).items():
        key: Entry = {
            "observable": observable,
            "centrality": class_.name,
            "scan": estimates.variant.scan,
            "quantity": quantity,
        }
        systematic = None
        if systematics:
            entry = _systematic_entry(estimates, corrected, systematics[quantity])
            result.systematics.append(key | entry)
            systematic = entry["sys"]
        row = Row(
            **key,
            variation=estimates.variant.variation,
            value=defined(corrected.value),
            stat=defined(corrected.error),
            sys=systematic,
            uncorrected=defined(uncorrected[quantity].value),
            uncorrected_stat=defined(uncorrected[quantity].error),
            events=events,
        )
        result.rows.append(row)


def _systematic_entry(estimates: VariantEstimates, nominal: Estimate, sources: dict[str, SourceError]) -> Entry:
    variance = total_variance(sources)
    entries: dict[str, Entry] = {}
    for name, source in sources.items():
        variations = []
        for variation, varied in source.variations.items():
            difference = defined(varied.value - nominal.value)
            error = defined(difference_error(estimates.method.resampling, varied, nominal))
            variations.append({"variation": variation, "difference": difference, "difference_stat": error})
        share = defined(source.error**2 / variance) if variance else None
        entries[name] = {"rule": source.rule, "sys": defined(source.error), "share": share, "variations": variations}
        if source.toys:
            entries[name]["toys"] = source.toys
    return {"rule": estimates.settings.systematic_rule["default"], "sys": defined(variance**0.5), "sources": entries}


def _covariance_entries(points: list[ScanPoint]) -> Iterator[Entry]:
    """Yield the covariances between the nominal quantities at each scan point, and then between the points.

    Only replicas tell how two scan points, or two rows of `derived`, vary together.
    """
    resampling = points[0].nominal.method.resampling

    def matrix(estimates: dict[str, Estimate]) -> Entry:
        lines = covariance_matrix(estimates, resampling).tolist()
        return {"names": list(estimates), "matrix": [list(map(defined, line)) for line in lines]}

    along_scan: dict[tuple[str, str, str], dict[str, Estimate]] = {}
    for nominal in (point.nominal for point in points):
        scan = nominal.variant.scan
        observables = nominal.reported if resampling else nominal.observables
        for observable, class_ in itertools.product(observables, nominal.classes):
            estimates = nominal.of(observable, class_)
            key = {"observable": observable, "centrality": class_.name, "scan": scan, "quantity": None}
            yield {**key, "between": "quantity", **matrix(estimates)}
            if resampling and scan:
                for quantity, estimate in estimates.items():
                    along_scan.setdefault((observable, class_.name, quantity), {})[scan] = estimate
    for (observable, centrality, quantity), estimates in along_scan.items():
        if len(estimates) > 1:
            key = {"observable": observable, "centrality": centrality, "scan": None, "quantity": quantity}
            yield {**key, "between": "scan", **matrix(estimates)}


def _class_entries(estimates: VariantEstimates) -> Iterator[Entry]:
    centrality, volume, sums = estimates.settings.centrality, estimates.settings.volume, estimates.fine_bins
    if centrality is None:
        return
    events, weight = sums.events, sums.weight
    for class_ in estimates.classes:
        entry: Entry = {"scan": estimates.variant.scan, "variation": estimates.variant.variation, "name": class_.name}
        entry |= {"low": class_.low, "high": class_.high, "mean": None, "percent_of_events": None}
        if class_.used.any():
            entry["mean"] = float(np.average(centrality.edge(sums.bins[class_.used]), weights=events[class_.used]))
        if weight.sum():
            entry["percent_of_events"] = float(100 * weight[class_.inside].sum() / weight.sum())
        if volume and volume.sources is not None:
            entry["sources"] = defined(estimates.corrections.mean_sources(class_))
        yield entry


def _inputs(state: State) -> Entry:
    files = sorted(state.coverage.files.values(), key=lambda file: (file.path, file.tree))
    return {
        "files": [{"path": f.path, "tree": f.tree, "entries": f.entries, "read": f.covered} for f in files],
        "skipped": [{"path": path, "reason": why} for path, why in state.coverage.still_skipped().items()],
        "missing": state.coverage.missing(),
    }


def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "uproot", "awkward")}
    return {"effcorr": __version__, "python": platform.python_version(), **libraries}
