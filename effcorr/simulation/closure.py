"""The closure test: take the input as the truth, lose particles, correct, and compare."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

from effcorr import __version__
from effcorr.analysis.accumulate import add_variant
from effcorr.analysis.model import Analysis, Variant
from effcorr.analysis.selections import Selection, selections
from effcorr.config import Config
from effcorr.config.variants import variants_of
from effcorr.detector.build import plain_losses
from effcorr.detector.factors import ValueFactor
from effcorr.detector.products import Product
from effcorr.errors import ConfigError, DataError
from effcorr.estimation.checks import bias_warnings, track_warnings
from effcorr.estimation.errors.statistical import Estimate, difference_error
from effcorr.estimation.variant import VariantEstimates
from effcorr.expressions.parsing.resolver import constant_expression
from effcorr.files.text import printable
from effcorr.jobs.job import Job, prepare_job
from effcorr.maths.resampling import two_sided_limit
from effcorr.report.cutflow_steps import require_events
from effcorr.report.result import defined
from effcorr.report.terminal.tables import format_table, rounded
from effcorr.simulation.losses import Detector, Losses, averages, check_simulable
from effcorr.simulation.simulate import nominal_only
from effcorr.sums.state import State, SumsKeys
from effcorr.warning import AnalysisWarning, notes_as_warnings

BLOCKS = 100
_FEW_EVENTS = 10_000


@dataclass(frozen=True)
class ClosureRow:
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
    passed: bool
    false_alarm_rate: float
    pull_limit: float
    detector: dict[str, object]
    warnings: list[AnalysisWarning]
    results: list[ClosureRow]

    def fails(self, row: ClosureRow) -> bool:
        return row.pull is not None and abs(row.pull) > self.pull_limit

    def to_json(self) -> str:
        head = {"format": "effcorr-closure", "format_version": 1, "versions": {"effcorr": __version__}}
        texts = {"warnings": [warning.text for warning in self.warnings]}
        return json.dumps(head | asdict(self) | texts, indent=1, allow_nan=False) + "\n"

    def to_text(self) -> str:
        blocks = []
        for (observable, centrality), group in itertools.groupby(self.results, lambda r: (r.observable, r.centrality)):
            cells = []
            for row in group:
                shown = [rounded(value, row.error)[0] for value in (row.true, row.uncorrected, row.corrected)]
                pull = "-" if row.pull is None else f"{row.pull:+.1f}"
                verdict = "FAILS" if self.fails(row) else ""
                cells.append([row.quantity, *shown, rounded(row.corrected, row.error)[1], pull, verdict])
            subject = observable if centrality == "all" else f"{observable}, centrality {centrality}"
            title = f"{subject}, {row.events:,} events"
            header = ("quantity", "true", "uncorrected", "corrected", "error of difference", "pull", "")
            blocks.append(f"{printable(title)}\n{format_table(header, cells)}")
        tested = sum(row.pull is not None for row in self.results)
        verdict = (
            f"Closure {'passes' if self.passed else 'fails'}: {sum(map(self.fails, self.results))} of {tested} pulls "
            f"are beyond {self.pull_limit:.2f}, the limit for a false-alarm rate of "
            f"{100 * self.false_alarm_rate:g}% over all rows."
        )
        return "\n\n".join([*blocks, verdict]) + "\n"


def closure_job(config: Config, files: list[str] | None) -> Job:
    job = prepare_job(nominal_only(config).overridden({"errors": "jackknife", "blocks": BLOCKS}, "closure"), files)
    check_simulable(job.analysis.variants[0])
    return job


def run_closure(
    job: Job,
    losses: Losses,
    *,
    seed: int = 1,
    averaged: bool = False,
    false_alarm_rate: float = 0.01,
    max_events: int | None = None,
) -> Closure:
    """With `averaged`, the correction uses one mean efficiency for each species in place of its map."""
    real = job.analysis.variants[0]

    means = None
    if averaged or losses.slope:
        means = averages(selections(job.all_chunks(max_events), [real]))
    detector = Detector(losses, means.multiplicity if means else 1.0, seed)
    perfect = _perfect(real)
    correcting = _with_constants(real, means.efficiency) if means and averaged else real
    state = _empty_state(job.analysis, (perfect, correcting))
    for selection in selections(job.all_chunks(max_events), [real]):
        _add_both_sides(selection, detector, (perfect, correcting), state)

    described = {
        **asdict(losses),
        "seed": seed,
        "averaged_efficiency": means.efficiency if means and averaged else None,
    }
    if job.config.settings.correlated_losses:
        described["correlated_losses"] = job.config.settings.correlated_losses.model_dump(exclude_none=True)
    return _compare_with_truth(job, state, false_alarm_rate, described, detector.warnings())


def _add_both_sides(selection: Selection, detector: Detector, variants: tuple[Variant, Variant], state: State) -> None:
    """The true particles go to the state's first variant, and the tracks that they give to its second."""
    perfect, correcting = (Selection(selection.scope, variant) for variant in variants)
    truth = selection.detect()
    particles = perfect.detect({name: each.tracks for name, each in truth.items()})
    # What the policy did to the true particles belongs in the report.
    particles = {name: replace(each, treated=truth[name].treated) for name, each in particles.items()}
    add_variant(perfect, particles, state, 0, set())
    add_variant(correcting, correcting.detect(detector.see(selection, truth)), state, 1, set())


def _perfect(variant: Variant) -> Variant:
    species = {
        name: replace(
            each, efficiency=Product(()), contamination={}, response=plain_losses(name, each.ancestors), group=(name,)
        )
        for name, each in variant.species.items()
    }
    return replace(variant, species=species, correlated_losses=None)


def _with_constants(variant: Variant, efficiency: dict[str, float]) -> Variant:
    if any(species.can_be_confused for species in variant.species.values()):
        raise ConfigError("--averaged cannot be used with contamination, which is corrected cell by cell.")
    species = {}
    for name, each in variant.species.items():
        constant = ValueFactor(constant_expression(efficiency[name], "--averaged"), None)
        species[name] = replace(each, efficiency=replace(each.efficiency, factors=(constant,)))
    return replace(variant, species=species)


def _empty_state(analysis: Analysis, variants: tuple[Variant, ...]) -> State:
    measurements = [
        {
            m.name: SumsKeys(f"{side} {m.name} corrected", f"{side} {m.name} raw", m.factorial)
            for m in variant.measurements
        }
        for side, variant in enumerate(variants)
    ]
    return replace(
        analysis, variants=variants, description=replace(analysis.description, measurements=measurements)
    ).empty_state()


def _pull(corrected: Estimate, true: Estimate, error: float) -> float:
    # Without losses both the difference and its error are round-off.
    floor = 1e-9 * abs(true.value) + 1e-6 * true.error
    if error > 0 or floor > 0:
        return (corrected.value - true.value) / max(error, floor)
    return float("nan")


def _closure_rows(true: VariantEstimates, seen: VariantEstimates) -> Iterator[ClosureRow]:
    for observable, each in itertools.product(true.reported, true.classes):
        corrected = seen.of(observable, each)
        uncorrected = seen.of(observable, each, corrected=False)
        for quantity, truth in true.of(observable, each).items():
            error = difference_error(true.method.resampling, corrected[quantity], truth)
            yield ClosureRow(
                observable=observable,
                centrality=each.name,
                quantity=quantity,
                true=defined(truth.value),
                uncorrected=defined(uncorrected[quantity].value),
                corrected=defined(corrected[quantity].value),
                error=defined(error),
                pull=defined(_pull(corrected[quantity], truth, error)),
                events=true.events_in(each),
            )


def _compare_with_truth(job: Job, state: State, rate: float, detector: dict[str, object], notes: list[str]) -> Closure:
    """The state's first variant holds the true particles, and its second those that were seen."""
    nominal = variants_of(job.config)[0]
    true = VariantEstimates(state, 0, nominal)
    seen = VariantEstimates(state, 1, nominal)
    require_events(state, [true])
    rows = list(_closure_rows(true, seen))
    pulls = [abs(row.pull) for row in rows if row.pull is not None]
    if not pulls:
        raise DataError("closure cannot be judged: no row has a defined difference and error.")
    limit = two_sided_limit(rate / len(pulls), BLOCKS - 1)
    biased = [found for each in seen.classes if seen.events_in(each) for found in bias_warnings(seen, each)]
    warnings = [*notes_as_warnings([*state.description.notes, *notes]), *track_warnings(true), *biased]
    failing = [row for row in rows if row.pull is not None and abs(row.pull) > limit]
    if failing and all(row.events < _FEW_EVENTS and row.quantity not in ("C1", "Ntot", "K1") for row in failing):
        message = (
            f"the failing rows have fewer than {_FEW_EVENTS:,} events. The pulls of high orders are then skewed, and "
            "fail by chance more often than stated. A real fault fails with another --seed too."
        )
        warnings.append(AnalysisWarning("few events", message))
    return Closure(max(pulls) <= limit, rate, limit, detector, warnings, rows)
