"""The commands for a first look: inspect, init and check."""

import itertools
from pathlib import Path

import click

from effcorr.cli import options
from effcorr.cli.terminal import emit, tell
from effcorr.errors import DataError, EffcorrError


@click.command()
@click.argument("file")
def inspect(file: str) -> None:
    """List a file's trees, branches and maps."""
    from effcorr.explore.inspect import inspect_file

    emit(inspect_file(file))


@click.command()
@click.argument("file")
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
    from effcorr.explore.check import check_headers, describe_maps, trial_summary
    from effcorr.files.guard import guard_outputs
    from effcorr.jobs.job import prepare_job
    from effcorr.jobs.runner import Options, run_job
    from effcorr.report.outputs import check_endings

    loaded = options.loaded(config, assignments)
    names = options.with_stdin(files)
    job = prepare_job(loaded, names, skip_bad_files=True)
    check_endings(loaded.output_paths())
    guard_outputs(loaded.output_paths(), itertools.chain(job.named_files(), options.named_files(loaded, names)))
    if maps := describe_maps(job):
        emit(f"{maps}\n\n")
    entries, faults = check_headers(job)
    emit(f"{len(job.files) - len(faults):,} of {len(job.files):,} files are sound, with {entries:,} entries.\n\n")
    try:
        state = run_job(job, Options(max_events=max_events))
        summary, warnings = trial_summary(state)
    except EffcorrError as error:
        faults.append(str(error))
    else:
        faults = list(dict.fromkeys([*faults, *state.coverage.skipped.values()]))
        emit(f"{summary}\n\n")
        for warning in warnings:
            tell("warning", warning)
    for fault in faults[:-1]:
        tell("error", fault)
    if faults:
        raise DataError(faults[-1])
    emit("Nothing found that would stop a job.\n")
