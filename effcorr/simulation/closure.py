"""The closure test: take the input as the truth, lose particles, correct, and compare.

`write_closure` runs it and writes its JSON files and figures. matplotlib is imported only if a figure is asked for.
"""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from effcorr import __version__
from effcorr.analysis.filling.accumulate import add_variant
from effcorr.analysis.filling.selections import Selection, selections
from effcorr.analysis.model import Analysis, Variant
from effcorr.config import Config
from effcorr.config.loading.named_files import files_of_command
from effcorr.config.schema.analysis_keys import Metadata
from effcorr.config.variants import variants_of
from effcorr.detector.build import plain_losses
from effcorr.detector.factors import ValueFactor
from effcorr.detector.products import Product
from effcorr.errors import ConfigError, DataError
from effcorr.estimation.checks.errors import bias_warnings
from effcorr.estimation.checks.sample import track_warnings
from effcorr.estimation.errors import Estimate, difference_error
from effcorr.estimation.variant import VariantEstimates
from effcorr.expressions.resolver import constant_expression
from effcorr.files.output import is_stream, write_files
from effcorr.files.output.guard import guard_outputs
from effcorr.jobs.job import Job, prepare_job
from effcorr.maths.resampling import two_sided_limit
from effcorr.report.cutflow_steps import require_events
from effcorr.report.description import collision_parts, label_parts
from effcorr.report.result import defined
from effcorr.report.symbols import class_title, joined
from effcorr.report.terminal.tables import format_table, rounded
from effcorr.simulation.losses import Detector, Losses, averages, check_simulable
from effcorr.simulation.simulate import nominal_only
from effcorr.sums.state import State, SumsKeys
from effcorr.warning import AnalysisWarning, notes_as_warnings

#: the number of jackknife blocks, which the true and the corrected side share
BLOCKS = 100
_FEW_EVENTS = 10_000


@dataclass(frozen=True)
class ClosureRow:
    """One quantity of one observable and centrality class. A value that is not defined is None."""

    observable: str
    centrality: str
    quantity: str
    true: float | None
    uncorrected: float | None
    corrected: float | None
    #: the statistical error of corrected - true
    error: float | None
    pull: float | None
    events: int


@dataclass(frozen=True)
class Closure:
    """The outcome of a closure test. Its fields are the keys of the JSON file."""

    passed: bool
    false_alarm_rate: float
    pull_limit: float
    detector: dict[str, object]
    warnings: list[AnalysisWarning]
    results: list[ClosureRow]

    def fails(self, row: ClosureRow) -> bool:
        """Return whether the pull of the row is beyond the limit."""
        return row.pull is not None and abs(row.pull) > self.pull_limit

    def to_json(self) -> str:
        head = {"format": "effcorr-closure", "format_version": 1, "versions": {"effcorr": __version__}}
        texts = {"warnings": [warning.text for warning in self.warnings]}
        return json.dumps(head | asdict(self) | texts, indent=1, allow_nan=False) + "\n"

    def to_text(self) -> str:
        header = ("quantity", "true", "uncorrected", "corrected", "error of difference", "pull", "")
        blocks = []
        groups = itertools.groupby(self.results, lambda row: (row.observable, row.centrality, row.events))
        for (observable, centrality, events), rows in groups:
            title = joined(observable, class_title(centrality), f"{events:,} events")
            blocks.append(format_table(header, [self._cells(row) for row in rows], title=title))
        tested = sum(row.pull is not None for row in self.results)
        verdict = (
            f"Closure {'passes' if self.passed else 'fails'}: {sum(map(self.fails, self.results))} of {tested} pulls "
            f"are beyond {self.pull_limit:.2f}, the limit for a false-alarm rate of "
            f"{100 * self.false_alarm_rate:g}% over all rows."
        )
        return "\n\n".join([*blocks, verdict]) + "\n"

    def _cells(self, row: ClosureRow) -> list[str]:
        values = [rounded(value, row.error)[0] for value in (row.true, row.uncorrected, row.corrected)]
        error = rounded(row.corrected, row.error)[1]
        pull = "-" if row.pull is None else f"{row.pull:+.1f}"
        return [row.quantity, *values, error, pull, "FAILS" if self.fails(row) else ""]


def run_closure(
    job: Job, losses: Losses, *, seed: int, averaged: bool, false_alarm_rate: float, max_events: int | None
) -> Closure:
    """Run the test. With `averaged`, the correction uses one mean efficiency for each species in place of its map."""
    real = job.analysis.variants[0]
    means = None
    if averaged or losses.slope:
        means = averages(selections(job.all_chunks(max_events), [real]))
    detector = Detector(losses, means.multiplicity if means else 1.0, seed)
    perfect = _perfect(real)
    mean_efficiency = means.efficiency if means and averaged else None
    correcting = real if mean_efficiency is None else _with_constants(real, mean_efficiency)
    state = _empty_state(job.analysis, (perfect, correcting))
    for selection in selections(job.all_chunks(max_events), [real]):
        _add_both_sides(selection, detector, (perfect, correcting), state)

    described = {**asdict(losses), "seed": seed, "averaged_efficiency": mean_efficiency}
    if job.config.settings.correlated_losses:
        described["correlated_losses"] = job.config.settings.correlated_losses.model_dump(exclude_none=True)
    return _compare_with_truth(job, state, false_alarm_rate, described, detector.warnings())


def _add_both_sides(selection: Selection, detector: Detector, variants: tuple[Variant, Variant], state: State) -> None:
    """Add the true particles to the state's first variant, and the tracks that they give to its second."""
    perfect, correcting = (Selection(selection.scope, variant) for variant in variants)
    truth = selection.detect()
    particles = perfect.detect({name: truth[name].tracks for name in truth})
    # What efficiency_policy did to the true particles belongs in the report.
    particles = {name: replace(particles[name], treated=truth[name].treated) for name in particles}
    add_variant(perfect, particles, state, 0, set())
    add_variant(correcting, correcting.detect(detector.see(selection, truth)), state, 1, set())


def _perfect(variant: Variant) -> Variant:
    """Return the variant with a detector that sees every particle as what it is."""
    species = {}
    for name, real in variant.species.items():
        response = plain_losses(name, real.ancestors)
        species[name] = replace(real, efficiency=Product(()), contamination={}, response=response, group=(name,))
    return replace(variant, species=species, correlated_losses=None)


def _with_constants(variant: Variant, efficiency: dict[str, float]) -> Variant:
    """Return the variant with the efficiency of each species replaced by the given number."""
    if any(species.can_be_confused for species in variant.species.values()):
        raise ConfigError("--averaged cannot be used with contamination, which is corrected cell by cell.")
    species = {}
    for name, real in variant.species.items():
        constant = ValueFactor(constant_expression(efficiency[name], "--averaged"), None)
        species[name] = replace(real, efficiency=replace(real.efficiency, factors=(constant,)))
    return replace(variant, species=species)


def _empty_state(analysis: Analysis, variants: tuple[Variant, ...]) -> State:
    """Return an empty state in which these variants share no sums."""
    measurements: list[dict[str, SumsKeys]] = [{} for _ in variants]
    for side, variant in enumerate(variants):
        for measurement in variant.measurements:
            key = f"{side} {measurement.name}"
            measurements[side][measurement.name] = SumsKeys(f"{key} corrected", f"{key} raw", measurement.factorial)
    description = replace(analysis.description, measurements=measurements)
    return replace(analysis, variants=variants, description=description).empty_state()


def _pull(corrected: Estimate, true: Estimate, error: float) -> float:
    """Return (corrected - true) / error, or NaN if there is no error to divide by."""
    # Without losses both the difference and its error are round-off.
    floor = 1e-9 * abs(true.value) + 1e-6 * true.error
    if error > 0 or floor > 0:
        return (corrected.value - true.value) / max(error, floor)
    return float("nan")


def _closure_rows(true: VariantEstimates, seen: VariantEstimates) -> Iterator[ClosureRow]:
    for observable, centrality in itertools.product(true.reported, true.classes):
        corrected = seen.of(observable, centrality)
        uncorrected = seen.of(observable, centrality, corrected=False)
        for quantity, truth in true.of(observable, centrality).items():
            error = difference_error(true.method.resampling, corrected[quantity], truth)
            yield ClosureRow(
                observable=observable,
                centrality=centrality.name,
                quantity=quantity,
                true=defined(truth.value),
                uncorrected=defined(uncorrected[quantity].value),
                corrected=defined(corrected[quantity].value),
                error=defined(error),
                pull=defined(_pull(corrected[quantity], truth, error)),
                events=true.events_in(centrality),
            )


def _compare_with_truth(job: Job, state: State, rate: float, detector: dict[str, object], notes: list[str]) -> Closure:
    """Judge a state whose first variant holds the true particles, and whose second holds the tracks that were seen."""
    nominal = variants_of(job.config)[0]
    true = VariantEstimates(state, 0, nominal)
    seen = VariantEstimates(state, 1, nominal)
    require_events(state, [true])
    rows = list(_closure_rows(true, seen))
    pulls = [abs(row.pull) for row in rows if row.pull is not None]
    if not pulls:
        raise DataError("closure cannot be judged: no row has a defined difference and error.")
    limit = two_sided_limit(rate / len(pulls), BLOCKS - 1)  # Student's t, with the rate shared among the rows
    filled = [centrality for centrality in seen.classes if seen.events_in(centrality)]
    biased = [warning for centrality in filled for warning in bias_warnings(seen, centrality)]
    warnings = [*notes_as_warnings([*state.description.notes, *notes]), *track_warnings(true), *biased]
    failing = [row for row in rows if row.pull is not None and abs(row.pull) > limit]
    if failing and all(row.events < _FEW_EVENTS and row.quantity not in ("C1", "Ntot", "K1") for row in failing):
        message = (
            f"the failing rows have fewer than {_FEW_EVENTS:,} events. The pulls of high orders are then skewed, and "
            "fail by chance more often than stated. A real fault fails with another --seed too."
        )
        warnings.append(AnalysisWarning("few events", message))
    return Closure(max(pulls) <= limit, rate, limit, detector, warnings, rows)


def write_closure(
    config: Config,
    files: list[str] | None,
    losses: Losses,
    outputs: Sequence[Path],
    *,
    force: bool,
    warn: Callable[[str], None],
    **test_options: Any,
) -> Closure:
    """Call `run_closure` with the `test_options`, write the files, and return the outcome.

    `warn` gets only the warnings about the figure.
    """
    figure_paths = [path for path in outputs if not _takes_json(path)]
    if figure_paths:
        from effcorr.report.plots.figures import check_figure_paths, rendered

        check_figure_paths(figure_paths)
    job = prepare_job(nominal_only(config).overridden({"errors": "jackknife", "blocks": BLOCKS}, "closure"), files)
    check_simulable(job.analysis.variants[0])
    guard_outputs(outputs, itertools.chain(job.named_files(), files_of_command(config, files)), force=force)
    outcome = run_closure(job, losses, **test_options)
    contents = {path: outcome.to_json().encode() for path in outputs if path not in figure_paths}
    if figure_paths:
        metadata = config.settings.metadata or Metadata()
        contents |= rendered(lambda: _figure(outcome, metadata), figure_paths, warn=warn)
    write_files(contents)
    return outcome


def _takes_json(path: Path) -> bool:
    ending = path.suffix.lower()
    return ending == ".json" or (is_stream(path) and ending not in (".png", ".pdf", ".svg"))


def _figure(closure: Closure, metadata: Metadata) -> Any:
    """Return a matplotlib figure with two panels for each observable: its cumulants, and the pulls of all its rows."""
    from effcorr.report.plots import figures

    observables = list(dict.fromkeys(row.observable for row in closure.results))
    classes = list(dict.fromkeys(row.centrality for row in closure.results))
    figure, grid = figures.panels(2 * len(observables), columns=2, size=(7.5, 3.8))
    legend: dict[str, Any] = {}
    for observable, value_panel, pull_panel in zip(observables, grid[::2], grid[1::2], strict=True):
        for number, name in enumerate(classes):
            rows = [row for row in closure.results if (row.observable, row.centrality) == (observable, name)]
            cumulants = [row for row in rows if re.fullmatch(r"C[\d_]+", row.quantity)]
            width = 0.7 / max(len(classes), 2)
            offset = width * (number - (len(classes) - 1) / 2)
            x = np.arange(len(cumulants)) + offset
            true, raw, corrected, error = (
                np.array([getattr(row, key) for row in cumulants], float)
                for key in ("true", "uncorrected", "corrected", "error")
            )
            style: dict[str, Any] = figures.point_style(number) | {"markersize": 6}
            line = value_panel.hlines(true, x - width / 2, x + width / 2, "black", linewidth=1.5, zorder=4)
            (hollow,) = value_panel.plot(x, raw, **style, markerfacecolor="white")
            legend.setdefault("true", line)
            legend.setdefault("uncorrected", hollow)
            label = f"corrected, {figures.plain(name)}" if len(classes) > 1 else "corrected"
            legend[label] = value_panel.errorbar(x, corrected, error, **style)
            pull_panel.plot(np.arange(len(rows)) + offset, np.array([row.pull for row in rows], float), **style)
        sizes = [abs(row.true) for row in closure.results if row.observable == observable and row.true]
        if max(sizes, default=0) > 30:
            value_panel.set_yscale("symlog", linthresh=1, subs=range(2, 10))
            value_panel.set_ylim(bottom=min(value_panel.get_ylim()[0], 0.9))
        shown = metadata.observables.get(observable)
        value_panel.set_ylabel(figures.typeset(shown) if shown else figures.plain(observable))
        figures.category_ticks(value_panel, [figures.quantity_label(row.quantity) for row in cumulants], 130)
        band = pull_panel.axhspan(-closure.pull_limit, closure.pull_limit, color="0.9", linewidth=0, zorder=0)
        pull_panel.axhline(0, color="0.5", linewidth=0.8, zorder=1)
        pull_panel.set_ylabel("pull")
        figures.category_ticks(pull_panel, [figures.quantity_label(row.quantity, with_alias=False) for row in rows], 0)
    legend[f"|pull| < {closure.pull_limit:.1f}"] = band
    verdict = "passes" if closure.passed else "fails"
    outcome = f"Closure {verdict} at a false-alarm rate of {100 * closure.false_alarm_rate:g}%"
    return figures.finish(figure, figures.heading([outcome], collision_parts(metadata), label_parts(metadata)), legend)
