"""The commands for a first look: inspect, init and check."""

from pathlib import Path

import click

from effcorr.cli import options
from effcorr.cli.terminal import emit, tell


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
    from effcorr.explore.rehearsal import rehearse

    rehearse(options.loaded(config, assignments), options.with_stdin(files), max_events, show=emit, tell=tell)
