"""Looks for everything that would stop a job, without running it."""

from collections.abc import Iterator, Sequence

from effcorr.analysis.model import Variant
from effcorr.config.variants import variants_of
from effcorr.detector.factors import MapFactor
from effcorr.errors import DataError
from effcorr.estimation.checks import missing_covariances, track_warnings
from effcorr.estimation.variant import estimates_of
from effcorr.expressions.parsing.look_ups import look_ups_in
from effcorr.files.remote.link import Network
from effcorr.jobs.job import Job, require_new
from effcorr.maps.map import Map
from effcorr.maps.readers import MapReader
from effcorr.report.cutflow_steps import cutflow_entry, require_events
from effcorr.report.terminal.tables import format_cutflow, format_table
from effcorr.sums.state import State


def check_headers(job: Job) -> tuple[int, list[str]]:
    """The entries in the sound files, and what is wrong with each of the others."""
    entries, faults, seen = 0, [], dict[str, str]()
    for file in job.files:
        try:
            with job.reader.open(file) as source:
                require_new(source, seen)
                entries += source.entries
        except DataError as error:
            faults.append(str(error))
    return entries, faults


def trial_summary(state: State) -> tuple[str, list[str]]:
    """The cut flow of the first events, and warnings. Centrality classes cannot be judged on so few."""
    estimates = estimates_of(state, with_corrections=not state.coverage.stopped_early)
    if not state.coverage.stopped_early:
        require_events(state, estimates)
    found = [*track_warnings(estimates[0]), *missing_covariances(estimates[0])]
    warnings = [*state.description.notes, *(warning.text for warning in found)]
    if not any(each.fine_bins.events.sum() for each in estimates):
        warnings.append(f"none of the first {state.events_read:,} events was selected.")
    title = f"Cut flow of the first {state.events_read:,} events"
    return format_cutflow(cutflow_entry(estimates[0]), title), warnings


def describe_maps(job: Job) -> str:
    """The config's axes beside what the files say of them, so that swapped axes are seen."""
    rows = dict.fromkeys(_map_rows(job))
    if not rows:
        return ""
    return format_table(("for", "map", "axis in config", "name or title in file", "range", "bins"), list(rows), 5)


def _map_rows(job: Job) -> Iterator[tuple[str, ...]]:
    users = [user for variant in job.analysis.variants for user in _map_users(variant)]
    for user, maps, texts in [*users, *_correction_maps(job)]:
        first, *others = maps
        name = first.name.replace(f"{job.config.folder}/", "")  # that of a table ends in its column
        if others:
            name += f" and {len(others)} more"
        for text, axis in zip(texts, first.axes, strict=True):
            title = axis.name or axis.title or "(none)"
            yield user, name, text, title, axis.extent, str(len(axis.edges) - 1)


def _correction_maps(job: Job) -> Iterator[tuple[str, Sequence[Map], Sequence[str]]]:
    """Those of pile-up and volume. They are read again, since the analysis keeps only a summary of them."""
    network = Network(job.config.settings.input.timeout, job.config.settings.input.retries)
    with MapReader(job.config.folder, network) as reader:
        for variant in variants_of(job.config):
            settings = variant.config.settings
            by = settings.centrality.by if settings.centrality else "centrality.by"
            if settings.pileup and settings.pileup.single is not None:
                yield "pileup.single", [reader.read(settings.pileup.single, {}, 1)], [by]
            if settings.volume and settings.volume.sources is not None:
                yield "volume.sources", [reader.read(settings.volume.sources, {}, 2)], [by, "number of sources"]


def _map_users(variant: Variant) -> Iterator[tuple[str, Sequence[Map], Sequence[str]]]:
    """The name of each species or look-up, with its maps and the expressions of their axes."""
    for species in variant.species.values():
        for product in species.products():
            for factor in product.factors:
                if isinstance(factor, MapFactor):
                    yield species.name, factor.maps, [axis.text for axis in factor.axes]
    for table in look_ups_in(expression.syntax for expression in variant.expressions()):
        yield table.name, table.maps, table.axis_texts
