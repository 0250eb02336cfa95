"""Writes each selected event's q_(...) and w_r to a ROOT tree, for cross-checks with one's own code."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import uproot

from effcorr.analysis.filling.selections import Selection, selections
from effcorr.analysis.filling.terms import deferred_faults, event_terms
from effcorr.analysis.model import Measurement, Variant
from effcorr.arrays import Array, segment_sums
from effcorr.detector import DetectedTracks
from effcorr.errors import ConfigError, DataError
from effcorr.events.filelist import lasting_name
from effcorr.files.output import writing
from effcorr.files.output.guard import RootOutput
from effcorr.jobs.job import Job
from effcorr.maths.formula import PAPER_Q, q_coefficient, q_name
from effcorr.sums.coverage import Coverage
from effcorr.sums.kernels import added_up


def check_per_event(job: Job) -> None:
    """Refuse, before the run, a config whose events cannot be written."""
    if job.config.settings.scan:
        raise ConfigError("--per-event writes one analysis, and a scan has several. Choose one with --set scan=null.")
    names = [_prefix(measurement) for measurement in job.analysis.variants[0].measurements]
    if len(set(names)) < len(names):
        raise ConfigError("--per-event: two observables give the same branch names. Use letters, digits and _.")


def write_per_event(job: Job, coverage: Coverage, path: Path) -> None:
    """Write the tree. The entries that the run counted are read again, so this works with every way of running."""
    with writing(path) as temporary, temporary.open("w+b") as file, uproot.recreate(file) as output:
        tree = None
        for branches in _chunk_branches(job, coverage):
            if tree is None:
                types = {name: values.dtype for name, values in branches.items()}
                tree = output.mktree("events", types, title=RootOutput.PER_EVENT.title(output.file.uuid))
            if len(branches["entry"]):
                tree.extend(branches)
            del branches  # before the next are computed


def _chunk_branches(job: Job, coverage: Coverage) -> Iterator[dict[str, Array]]:
    """Yield the branches of the nominal analysis for each chunk of the covered entries."""
    variant = job.analysis.variants[0]
    paths = {lasting_name(covered.path) for covered in coverage.files.values()}
    for number, listed in enumerate(job.files):
        if lasting_name(str(listed)) not in paths:
            continue
        with job.reader.open(listed) as source:
            covered = coverage.files.get(source.identity)
            if not covered and any(file.path == str(listed) for file in coverage.files.values()):
                raise DataError(f"--per-event: {listed} has changed since its events were counted. Run again.")
            for span in covered.spans if covered else ():
                for selection in selections(job.reader.chunks(source, *span), [variant]):
                    yield _branches(selection, number)


def _prefix(measurement: Measurement) -> str:
    return re.sub(r"\W", "_", measurement.name, flags=re.ASCII)


def _branches(selection: Selection, file_number: int) -> dict[str, Array]:
    """Return the values of each branch, of shape (selected events,), in the order of the file."""
    variant, grouping = selection.variant, selection.events.grouping
    events = grouping.events
    branches = {"file": np.full(len(events), file_number, np.int32), "entry": selection.chunk.entries[events]}
    if variant.centrality:
        branches["centrality"] = variant.centrality.edge(selection.events.bins[events])
    if grouping.weights is not None:
        branches["weight"] = grouping.weights
    branches |= _computed_branches(selection)
    order = np.argsort(events)
    for name, values in branches.items():  # one at a time, so that they are not all held twice
        branches[name] = values[order]
    return branches


def _computed_branches(selection: Selection) -> dict[str, Array]:
    """Return the branches w_r and q_(...). They are NaN in an event with a track that could not be corrected."""
    detected, grouping = selection.detect(), selection.events.grouping
    branches = {}
    for measurement in selection.variant.measurements:
        prefix, basis = _prefix(measurement), measurement.basis
        terms = added_up(event_terms(selection, detected, measurement, corrected=True))
        for exponent, factorial, values in zip(basis.exponents[1:], basis.factorials[1:], terms, strict=False):
            branches[f"{prefix}_w{'_'.join(map(str, exponent))}"] = values * factorial
        if _is_papers_case(selection.variant, measurement):
            for name, values in _paper_q(measurement, detected).items():
                branches[f"{prefix}_{name}"] = values[grouping.events]
    for fault in deferred_faults(selection, detected):
        for values in branches.values():
            values[grouping.slots[fault.events]] = np.nan
    return branches


def _is_papers_case(variant: Variant, measurement: Measurement) -> bool:
    """Return whether the paper's q_(...) exist: for one sum over separate species with independent binomial losses."""
    if variant.correlated_losses:
        return False
    species = [variant.species[name] for name in measurement.species]
    nested = any(member.lies_within_any(measurement.species) for member in species)
    binomial = all(member.response.has_plain_losses for member in species)
    return len(measurement.weights) == 1 and binomial and not nested


def _paper_q(measurement: Measurement, detected: dict[str, DetectedTracks]) -> dict[str, Array]:
    """Return each q_(...) of the paper by its name, as its sum over the tracks of each event of the chunk."""
    totals: dict[str, Array] = {}
    for name, weight in measurement.weights[0].items():
        tracks, parameters = detected[name].tracks, detected[name].parameters
        purity = 1.0 if parameters.purity is None else parameters.purity
        inverse = purity / (parameters.efficiency * measurement.visible[0])
        for indices in PAPER_Q:
            values = q_coefficient(indices, tracks.values(weight).astype(float), inverse)
            if tracks.multiplicity is not None:
                values = values * tracks.multiplicity
            totals[q_name(indices)] = totals.get(q_name(indices), 0) + segment_sums(values, tracks.starts)
    return totals
