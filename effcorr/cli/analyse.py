"""The commands that read events or states: run and merge, and for a first look inspect, init, check and schema."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from effcorr.cli import options
from effcorr.cli.terminal import emit, showing_progress, tell, tell_written, warn
from effcorr.errors import ConfigError
from effcorr.files.output import is_stdout, is_stream

if TYPE_CHECKING:
    from effcorr.report.outputs import Outcome, Outputs

output_option = click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    type=options.FILE_NAME,
    metavar="PATH",
    help="A .json, .csv, .root or .state file, a pipe, or - for stdout. Repeatable.",
)
format_option = click.option(
    "--format", "form", type=click.Choice(["json", "csv"]), help="The format for -o - or a pipe.  [default: json]"
)


@click.command()
@options.config_argument
@options.files_argument
@output_option
@format_option
@options.set_option
@click.option(
    "-j", "--jobs", "workers", type=options.COUNT, default=1, metavar="N", help="Local worker processes.  [default: 1]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this dask.distributed scheduler.")
@click.option("--shard", metavar="I/N", callback=options.parse_shard, help="Read share I of N, counted from 0.")
@click.option("--checkpoint", type=options.PATH, help="Save progress here, and resume from it.")
@click.option(
    "--checkpoint-interval",
    type=options.NOT_NEGATIVE,
    default=30.0,
    metavar="SECONDS",
    help="Time between checkpoints.  [default: 30]",
)
@click.option("--chunk-size", type=options.COUNT, metavar="EVENTS", help="The most events in memory at a time.")
@options.max_events_option
@click.option("--skip-bad-files", is_flag=True, help="Leave out unreadable files whole, and list them.")
@click.option("--per-event", type=options.PATH, metavar="FILE.root", help="Also write each event's q_(...) and w_r.")
@options.force_option
@options.quiet_option
def run(
    config: Path,
    files: tuple[str, ...],
    outputs: tuple[str, ...],
    form: str | None,
    assignments: tuple[str, ...],
    workers: int,
    scheduler: str | None,
    shard: tuple[int, int] | None,
    checkpoint: Path | None,
    checkpoint_interval: float,
    chunk_size: int | None,
    max_events: int | None,
    skip_bad_files: bool,
    per_event: Path | None,
    force: bool,
    quiet: bool,
) -> None:
    """Analyse events and write corrected cumulants.

    FILEs replace input.files, and - reads their names from stdin. -o replaces the config's output.
    """
    loaded = options.read_config(config, assignments)
    if shard and not outputs:
        raise ConfigError("with --shard, give each job its own output, such as -o part_0.state.")
    if checkpoint and is_stream(checkpoint):
        raise ConfigError(f"--checkpoint {checkpoint}: a checkpoint is read again, so it must be a file.")

    from effcorr.config.loading.named_files import files_of_command
    from effcorr.files.output.guard import misleading_ending
    from effcorr.jobs.run import Options, run_and_write
    from effcorr.report.outputs import Outputs

    warn(*misleading_ending(per_event, ".root"))
    if outputs:
        wanted = _parse_outputs(outputs, form, force)
    else:
        wanted = Outputs(loaded.output_paths(), force, form or "json", result_wanted="-" in loaded.settings.output)
    names = options.with_stdin(files)
    run_and_write(
        loaded,
        names,
        wanted,
        Options(workers, scheduler, max_events, checkpoint, checkpoint_interval),
        protected=files_of_command(loaded, names),
        shard=shard,
        chunk_size=chunk_size,
        skip_bad_files=skip_bad_files,
        per_event=per_event,
        progress_display=showing_progress(quiet),
        announce=lambda outcome: _show(outcome, wanted, quiet, per_event),
    )


@click.command()
@click.argument("states", metavar="STATE...", nargs=-1, required=True, type=options.FILE_NAME)
@output_option
@format_option
@options.set_option
@click.option("--allow-partial", is_flag=True, help="Accept missing shards, and mark the result as partial.")
@options.force_option
@options.quiet_option
def merge(
    states: tuple[str, ...],
    outputs: tuple[str, ...],
    form: str | None,
    assignments: tuple[str, ...],
    allow_partial: bool,
    force: bool,
    quiet: bool,
) -> None:
    """Add up states into a result, or into one state.

    A STATE is a file, a glob, an @list, or - for names on stdin. Neither the config nor the maps are needed.
    """
    from effcorr.config.loading.named_files import files_of_command
    from effcorr.config.loading.overrides import parse_assignments
    from effcorr.events.filelist import expand_names
    from effcorr.jobs.merge import merge_and_write

    wanted = _parse_outputs(outputs, form, force)
    names = options.with_stdin(states) or []
    paths = [Path(file.location) for file in expand_names(names, Path())]
    overrides = parse_assignments(assignments)
    protected = files_of_command(None, names)
    outcome = merge_and_write(paths, overrides, wanted, allow_partial=allow_partial, protected=protected)
    _show(outcome, wanted, quiet)


def _parse_outputs(names: Sequence[str], form: str | None, force: bool) -> Outputs:
    """Return the outputs that the -o options name. "-" asks for the result on stdout."""
    from effcorr.report.outputs import Outputs, has_ending

    paths = [Path(name) for name in names if name != "-"]
    has_pipe = any(is_stream(path) and not has_ending(path) for path in paths)
    if form and "-" not in names and not has_pipe:
        raise ConfigError("--format is for -o -, or a pipe without an ending. A file's kind is taken from its ending.")
    return Outputs(paths, force, form or "json", result_wanted="-" in names)


def _show(outcome: Outcome, outputs: Outputs, quiet: bool, per_event: Path | None = None) -> None:
    """Print the result unless a file goes to stdout, and then the warnings and the names of the files written."""
    from effcorr.estimation.checks.sample import input_warnings
    from effcorr.report.outputs import result_text
    from effcorr.report.terminal.tables import format_result
    from effcorr.warning import grouped_warnings, told_once

    stdout_taken = any(path and is_stdout(path) for path in [*outputs.paths, per_event])
    if outputs.result_wanted:
        emit(result_text(outcome.result, outputs.pipe_form))
    elif outputs.need_result and not stdout_taken:
        emit(format_result(outcome.result))
    if outputs.need_result:
        warn(*told_once(outcome.result.warning_groups()))
    else:
        warn(*told_once(grouped_warnings(input_warnings(outcome.state))))
    if outputs.paths and not quiet:
        tell_written(map(os.path.normpath, outputs.paths))


@click.command()
@click.argument("file", type=options.FILE_NAME)
def inspect(file: str) -> None:
    """List a file's trees, branches and maps."""
    from effcorr.explore.inspect import inspect_file

    emit(inspect_file(file))


@click.command()
@click.argument("file", type=options.FILE_NAME)
def init(file: str) -> None:
    """Print a starting config for a file, or for FILE.root:TREE."""
    from effcorr.explore.init import starting_config

    emit(starting_config(file))


@click.command()
@options.config_argument
@options.files_argument
@options.set_option
@click.option("--max-events", type=options.COUNT, default=10_000, metavar="N", help="Events to try.  [default: 10000]")
def check(config: Path, files: tuple[str, ...], assignments: tuple[str, ...], max_events: int) -> None:
    """Find what would stop a job, without running it.

    Checks the config, its maps and every input's header, then tries the first events. Writes no file.
    """
    from effcorr.explore.check import check_job

    check_job(options.read_config(config, assignments), options.with_stdin(files), max_events, show=emit, tell=tell)


@click.command()
def schema() -> None:
    """Print the JSON Schema of configs, for editors."""
    from effcorr.config.json_schema import config_schema

    emit(json.dumps(config_schema(), indent=2) + "\n")
