"""The commands that produce results: run and merge."""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from effcorr.cli import options
from effcorr.cli.terminal import emit, showing_progress, tell
from effcorr.errors import ConfigError
from effcorr.files.streams import is_stdout, is_stream

if TYPE_CHECKING:
    from effcorr.sums.state import State

output_option = click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    metavar="PATH",
    help="A .json, .csv or .state file, a pipe, or - for stdout. Repeatable.",
)
format_option = click.option(
    "--format", "form", type=click.Choice(["json", "csv"]), help="What -o - or a pipe gets.  [default: json]"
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
@click.option("--checkpoint-interval", type=options.NOT_NEGATIVE, default=30.0, metavar="SECONDS", help="[default: 30]")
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
    loaded = options.loaded(config, assignments)
    if shard and not outputs:
        raise ConfigError("with --shard, give each job its own output, such as -o part_0.state.")
    if checkpoint and is_stream(checkpoint):
        raise ConfigError(f"--checkpoint {checkpoint}: a checkpoint is read again, so it must be a file.")
    paths = _files(outputs, form) if outputs else loaded.output_paths()
    to_stdout = "-" in (outputs or loaded.settings.output)

    from effcorr.files.authorship import RootOutput
    from effcorr.files.guard import guard_outputs
    from effcorr.jobs.job import prepare_job
    from effcorr.jobs.runner import Options, run_job
    from effcorr.report.outputs import check_endings

    check_endings(paths)
    names = options.with_stdin(files)
    job = prepare_job(loaded, names, shard=shard, chunk_size=chunk_size, skip_bad_files=skip_bad_files)
    guard_outputs(
        [*paths, checkpoint, per_event],
        itertools.chain(job.named_files(), options.named_files(loaded, names)),
        force=force,
        root_outputs={per_event: RootOutput.PER_EVENT} if per_event else None,
    )
    if per_event:
        from effcorr.jobs.per_event import check_per_event, write_per_event

        check_per_event(job)
    with showing_progress(quiet) as progress:
        state = run_job(job, Options(workers, scheduler, max_events, checkpoint, checkpoint_interval), progress)
    stdout_taken = per_event is not None and is_stdout(per_event)
    _report(state, paths, form or "json", to_stdout=to_stdout, stdout_taken=stdout_taken, quiet=quiet)
    if per_event:
        write_per_event(job, state.coverage, per_event)


@click.command()
@click.argument("states", metavar="STATE...", nargs=-1, required=True)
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
    from effcorr.config.overrides import parse_assignments
    from effcorr.events.filelist import expand_names
    from effcorr.jobs.merge import merge_states, require_complete
    from effcorr.report.outputs import check_endings, guard_merge, needs_result

    paths = _files(outputs, form)
    check_endings(paths)
    names = options.with_stdin(states) or []
    locations = [Path(location) for location, _ in expand_names(names, Path())]
    state = merge_states(locations, parse_assignments(assignments))
    guard_merge(paths, state, locations, options.named_files(None, names), force)
    if ("-" in outputs or needs_result(paths)) and not allow_partial:
        require_complete(state)
    _report(state, paths, form or "json", to_stdout="-" in outputs, quiet=quiet)


def _files(outputs: Sequence[str], form: str | None) -> list[Path]:
    from effcorr.report.outputs import has_ending

    paths = [Path(name) for name in outputs if name != "-"]
    has_pipe = any(is_stream(path) and not has_ending(path) for path in paths)
    if form and "-" not in outputs and not has_pipe:
        raise ConfigError("--format is for -o -, or a pipe without an ending. A file's kind is taken from its ending.")
    return paths


def _report(
    state: State, paths: list[Path], form: str, *, to_stdout: bool, quiet: bool, stdout_taken: bool = False
) -> None:
    from effcorr.report.assemble import build_result
    from effcorr.report.console import format_result
    from effcorr.report.outputs import needs_result, result_text, write_outputs
    from effcorr.report.warnings import input_warnings

    result = build_result(state) if to_stdout or needs_result(paths) else None
    write_outputs(paths, state, result, form)
    if result and to_stdout:
        emit(result_text(result, form))
    elif result and not stdout_taken and not any(map(is_stdout, paths)):
        emit(format_result(result))
    for warning in result.warnings if result else input_warnings(state):
        tell("warning", warning)
    if paths and not quiet:
        tell(None, f"wrote {', '.join(map(os.path.normpath, paths))}")
