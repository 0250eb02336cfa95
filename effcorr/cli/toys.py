"""The commands that work on simulated particles: closure and make-map."""

from pathlib import Path

import click

from effcorr.cli import options
from effcorr.cli.losses import loss_options
from effcorr.cli.terminal import emit, warn
from effcorr.files.streams import is_stdout


@click.command(context_settings={"show_default": True})
@options.config_argument
@options.files_argument
@click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    type=options.PATH,
    help="A .json, .png, .pdf or .svg file, or - or a pipe for JSON.",
)
@loss_options
@click.option("--averaged", is_flag=True, help="Correct with one mean efficiency per species, in place of the map.")
@click.option("--false-alarm-rate", type=options.Finite(1e-9, 0.5), default=0.01, help="Over all rows together.")
@options.set_option
@options.max_events_option
@options.seed_option
@options.force_option
def closure(
    config: Path,
    files: tuple[str, ...],
    outputs: tuple[Path, ...],
    scale: float,
    fluctuation: float,
    slope: float,
    averaged: bool,
    false_alarm_rate: float,
    assignments: tuple[str, ...],
    max_events: int | None,
    seed: int,
    force: bool,
) -> int:
    """Test that the correction recovers the truth.

    The input is taken as the true particles, passed through the detector and corrected. Exits 1 if closure fails.
    """
    from effcorr.report.warning_groups import told_once
    from effcorr.simulation.losses import Losses
    from effcorr.simulation.write_closure import ClosureOutputs, write_closure

    paths = [path for path in outputs if str(path) != "-"]
    wanted = ClosureOutputs(paths, force)
    loaded = options.loaded(config, assignments)
    names = options.with_stdin(files)
    losses = Losses(scale, fluctuation, slope)
    outcome = write_closure(
        loaded,
        names,
        losses,
        wanted,
        seed=seed,
        averaged=averaged,
        false_alarm_rate=false_alarm_rate,
        max_events=max_events,
        warn=warn,
    )
    if len(paths) < len(outputs):
        emit(outcome.to_json())
    elif not any(map(is_stdout, paths)):
        emit(outcome.to_text())
    warn(*told_once(outcome.warnings, classes=[row.centrality for row in outcome.results]))
    if outcome.passed:
        return 0
    return 1


@click.command("make-map")
@options.config_argument
@options.files_argument
@click.option("-o", "--output", type=options.PATH, help="The YAML map file.  [default: stdout]")
@click.option(
    "--axis",
    "axes",
    multiple=True,
    required=True,
    metavar="NAME=EDGES",
    help="As pt=0.4,0.8,2 or eta=-1:1:10. Repeatable.",
)
@click.option(
    "--generated", multiple=True, default=["input.tree=generated"], show_default=True, metavar="KEY.PATH=VALUE",
    help="An override that makes the config select the generated particles. Repeatable.",
)  # fmt: skip
@click.option(
    "--min-count", type=options.COUNT, default=100, show_default=True, help="Warn of cells with fewer particles."
)
@options.set_option
@options.force_option
def make_map(
    config: Path,
    files: tuple[str, ...],
    output: Path | None,
    axes: tuple[str, ...],
    generated: tuple[str, ...],
    min_count: int,
    assignments: tuple[str, ...],
    force: bool,
) -> None:
    """Make an efficiency map from simulation.

    CONFIG selects the reconstructed tracks. Its efficiencies are not read, so it can name the map being made.
    """
    from effcorr.config.overrides import parse_assignments
    from effcorr.simulation.write_map import write_map

    if str(output) == "-":
        output = None
    loaded = options.loaded(config, assignments)
    names = options.with_stdin(files)
    overrides = parse_assignments(generated)
    text, warnings = write_map(loaded, names, axes, overrides, output, min_count=min_count, force=force)
    if output is None:
        emit(text)
    warn(*warnings)
