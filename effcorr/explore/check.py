"""Looks for everything that would stop a job, without running it. This is `effcorr check`."""

import itertools
from collections.abc import Callable, Iterator, Sequence

from effcorr.analysis.model import Variant
from effcorr.config import Config
from effcorr.config.loading.named_files import files_of_command
from effcorr.config.variants import variants_of
from effcorr.detector.factors import MapFactor
from effcorr.errors import DataError, EffcorrError
from effcorr.estimation.checks.errors import missing_covariances
from effcorr.estimation.checks.sample import track_warnings
from effcorr.estimation.variant import estimates_of
from effcorr.expressions.look_ups import look_ups_in
from effcorr.files.output.guard import guard_outputs
from effcorr.files.remote.link import Network
from effcorr.jobs.job import Job, prepare_job, require_new
from effcorr.jobs.run import Options, run_job
from effcorr.maps import Map
from effcorr.maps.readers import MapReader
from effcorr.report.cutflow_steps import cutflow_entry, require_events
from effcorr.report.outputs import check_endings, root_results
from effcorr.report.terminal.tables import format_cutflow, format_table
from effcorr.sums.state import State

_MAP_HEADER = ("for", "map", "axis in config", "name or title in file", "range", "bins")


def check_job(
    config: Config,
    files: Sequence[str] | None,
    max_events: int,
    *,
    show: Callable[[str], None],
    tell: Callable[[str, str], None],
) -> None:
    """Check the outputs, the maps and the headers of all inputs, and then try the first events.

    `show` is called with each part of the report. `tell` is called with "warning" or "error" and a message. The last
    error is raised instead, so that the command fails.
    """
    job = prepare_job(config, files, skip_bad_files=True)
    outputs = config.output_paths()
    check_endings(outputs)
    inputs = itertools.chain(job.named_files(), files_of_command(config, files))
    guard_outputs(outputs, inputs, root_outputs=root_results(outputs))
    map_rows = list(dict.fromkeys(_map_rows(job)))
    if map_rows:
        show(f"{format_table(_MAP_HEADER, map_rows, 5)}\n\n")
    entries, faults = _check_headers(job)
    show(f"{len(job.files) - len(faults):,} of {len(job.files):,} files are sound, with {entries:,} entries.\n\n")
    try:
        state = run_job(job, Options(max_events=max_events))
        summary, warnings = _trial_summary(state)
    except EffcorrError as error:
        faults.append(str(error))
    else:
        faults = list(dict.fromkeys([*faults, *state.coverage.skipped.values()]))
        show(f"{summary}\n\n")
        for warning in warnings:
            tell("warning", warning)
    for fault in faults[:-1]:
        tell("error", fault)
    if faults:
        raise DataError(faults[-1])
    show("Nothing found that would stop a job.\n")


def _check_headers(job: Job) -> tuple[int, list[str]]:
    """Return the number of entries in the readable files, and an error message for each of the other files."""
    entries = 0
    faults = []
    seen: dict[str, str] = {}
    for file in job.files:
        try:
            with job.reader.open(file) as source:
                require_new(source, seen)
                entries += source.entries
        except DataError as error:
            faults.append(str(error))
    return entries, faults


def _trial_summary(state: State) -> tuple[str, list[str]]:
    """Return the cut flow of the first events as text, and warnings. So few events cannot test centrality classes."""
    estimates = estimates_of(state, with_corrections=not state.coverage.stopped_early)
    if not state.coverage.stopped_early:
        require_events(state, estimates)
    found = [*track_warnings(estimates[0]), *missing_covariances(estimates[0])]
    warnings = [*state.description.notes, *sorted(state.findings.doubts), *(warning.text for warning in found)]
    if not any(variant.fine_bins.events.sum() for variant in estimates):
        warnings.append(f"none of the first {state.events_read:,} events was selected.")
    title = f"Cut flow of the first {state.events_read:,} events"
    return format_cutflow(cutflow_entry(estimates[0]), title), warnings


def _map_rows(job: Job) -> Iterator[tuple[str, ...]]:
    """Yield each axis of the config beside its name in the file, which shows if two are swapped."""
    uses = [use for variant in job.analysis.variants for use in _maps_of(variant)]
    for purpose, maps, expressions in [*uses, *_correction_maps(job)]:
        first, *others = maps
        name = first.name.replace(f"{job.config.folder}/", "")
        if others:
            name += f" and {len(others)} more"
        for expression, axis in zip(expressions, first.axes, strict=True):
            title = axis.name or axis.title or "(none)"
            yield purpose, name, expression, title, axis.extent, str(len(axis.edges) - 1)


def _correction_maps(job: Job) -> Iterator[tuple[str, Sequence[Map], Sequence[str]]]:
    """Yield the maps of pile-up and volume as `_maps_of` does. They are read again, since the job keeps a summary."""
    network = Network(job.config.settings.input.timeout, job.config.settings.input.retries)
    with MapReader(job.config.folder, network) as reader:
        for variant in variants_of(job.config):
            settings = variant.config.settings
            by = settings.centrality.by if settings.centrality else "centrality.by"
            if settings.pileup and settings.pileup.single is not None:
                yield "pileup.single", [reader.read(settings.pileup.single, {}, 1)], [by]
            if settings.volume and settings.volume.sources is not None:
                yield "volume.sources", [reader.read(settings.volume.sources, {}, 2)], [by, "number of sources"]


def _maps_of(variant: Variant) -> Iterator[tuple[str, Sequence[Map], Sequence[str]]]:
    """Yield for each factor or look-up the name of what it is for, its maps, and the expressions of their axes."""
    for species in variant.species.values():
        for product in species.products():
            for factor in product.factors:
                if isinstance(factor, MapFactor):
                    yield species.name, factor.maps, [axis.text for axis in factor.axes]
    for look_up in look_ups_in(expression.syntax for expression in variant.expressions()):
        yield look_up.name, look_up.maps, look_up.axis_texts
