"""The `plot` command."""

from pathlib import Path
from typing import Any

import click

from effcorr.cli import options
from effcorr.cli.terminal import tell_written, warn


@click.command()
@click.argument("sources", metavar="RESULT...", nargs=-1, required=True, type=options.PATH)
@click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    type=options.PATH,
    help="A .png, .pdf or .svg file.  [default: RESULT's name as .png]",
)
@click.option("--observable", help="The one to show.  [default: the first]")
@click.option("--quantity", "quantities", multiple=True, help="A panel, such as C4/C2. Repeatable.")
@click.option(
    "--against",
    type=click.Choice(["centrality", "scan", "npart", "energy"]),
    help="The x axis.  [default: scan, if there is one]",
)
@click.option("--centrality", "classes", multiple=True, help="A class to show. Repeatable.")
@click.option("--scan", "points", multiple=True, help="A scan point to show, as in the rows. Repeatable.")
@click.option("--label", "labels", multiple=True, help="The legend entry of each RESULT in turn.")
@click.option("--title", help="Above the figure. $...$ is mathematics.")
@click.option("--xlabel", help="Below the panels. $...$ is mathematics.")
@click.option(
    "--uncorrected/--no-uncorrected", default=None, help="Open markers.  [default: shown against centrality or a scan]"
)
@click.option(
    "--baseline/--no-baseline", default=None, help="Skellam or Poisson.  [default: where all weights are 1 or -1]"
)
@click.option("--conservation", is_flag=True, help="Draw the baseline of exact baryon conservation.")
@click.option("--data", multiple=True, metavar="TABLE", help="Published points, from CSV or HEPData. Repeatable.")
@click.option("--band", "bands", multiple=True, metavar="TABLE", help="A model's band or curve. Repeatable.")
@click.option("--systematics", is_flag=True, help="Show each source's part in the systematic error.")
@click.option("--format", "form", type=click.Choice(["png", "pdf", "svg"]), help="What a pipe gets.")
@options.force_option
def plot(
    sources: tuple[Path, ...],
    outputs: tuple[Path, ...],
    form: str | None,
    force: bool,
    **choices: Any,
) -> None:
    """Draw results, overlaid if there are several. Given a config, draw its efficiency maps.

    A TABLE is a file's name, which ,label=TEXT ,column=NUMBER ,quantity=NAME ,x=NAME and ,rows=VALUE may follow.
    """
    from effcorr.report.plots.draw import PlotChoices, draw_files

    tell_written(draw_files(sources, outputs, PlotChoices(**choices), form=form, force=force, warn=warn))
