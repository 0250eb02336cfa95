"""The command that writes a result as a page for review."""

from pathlib import Path

import click

from effcorr.cli import options
from effcorr.cli.terminal import tell_written, warn


@click.command()
@click.argument("source", metavar="RESULT", type=options.PATH)
@click.option("-o", "--output", type=options.PATH, help="An .html file, or a pipe.  [default: RESULT's name as .html]")
@click.option(
    "--figures",
    "most_figures",
    type=click.IntRange(min=0),
    default=8,
    metavar="N",
    help="Draw at most N figures.  [default: 8]",
)
@options.force_option
def report(source: Path, output: Path | None, most_figures: int, force: bool) -> None:
    """Write a result as one HTML file that opens offline.

    It has the figures, tables, systematic errors, cut flow, warnings, inputs and config.
    """
    from effcorr.report.html.page import write_report

    path = output or Path(f"{source.stem}.html")
    warn(*write_report(source, path, most_figures=most_figures, force=force))
    tell_written([path])
