"""The commands that read results (compare, export, plot and report), and formula."""

from pathlib import Path
from typing import Any

import click

from effcorr.cli import options
from effcorr.cli.terminal import emit, tell_written, warn

_COLUMNS = ("value", "stat", "sys", "uncorrected", "uncorrected_stat", "events")


@click.command()
@click.argument("first", metavar="A", type=options.PATH)
@click.argument("second", metavar="B", type=options.PATH)
@click.option("--rtol", type=options.NOT_NEGATIVE, help="Relative tolerance.")
@click.option("--atol", type=options.NOT_NEGATIVE, help="Absolute tolerance.")
@click.option("--sigma", type=options.NOT_NEGATIVE, help="Tolerance in statistical errors, added in quadrature.")
@click.option(
    "--column", "columns", multiple=True, type=click.Choice(_COLUMNS), help="A column to compare. Repeatable."
)
@click.option("--show", type=options.COUNT, default=20, metavar="N", help="List the N worst.  [default: 20]")
def compare(
    first: Path,
    second: Path,
    rtol: float | None,
    atol: float | None,
    sigma: float | None,
    columns: tuple[str, ...],
    show: int,
) -> int:
    """Compare two results, JSON or CSV. Exits 1 if they differ.

    The tolerances given add up. Without any, round-off is allowed: --rtol 1e-9 --sigma 1e-6.
    """
    from effcorr.report.result import Result
    from effcorr.report.terminal.compare import ROUND_OFF, Tolerance, compare, format_differences, spreadsheet_notes

    tolerance = Tolerance(rtol or 0.0, atol or 0.0, sigma or 0.0)
    if rtol is None and atol is None and sigma is None:
        tolerance = ROUND_OFF
    results = Result.load(first), Result.load(second)
    names = str(first), str(second)
    differences = compare(*results, tolerance, columns or _COLUMNS)
    warn(*spreadsheet_notes(*results, names))
    if differences:
        emit(format_differences(differences, names, show) + "\n")
        return 1
    emit(f"All {len(results[0].rows)} rows agree.\n")
    return 0


@click.command()
@click.argument("source", metavar="RESULT", type=options.PATH)
@options.outputs_option("A folder or .zip for HEPData, or a .tex or .root file.  [default: hepdata]")
@click.option("--quantity", "quantities", multiple=True, help="A quantity to export. Repeatable.")
@click.option("--fragment", is_flag=True, help="Write the LaTeX tables without a document around them.")
@click.option("--format", "form", type=click.Choice(["tex", "zip", "root"]), help="The format for a pipe.")
@options.force_option
def export(
    source: Path, outputs: tuple[Path, ...], quantities: tuple[str, ...], fragment: bool, form: str | None, force: bool
) -> None:
    """Write a HEPData submission, LaTeX tables or ROOT graphs."""
    from effcorr.report.export import export_result

    paths = outputs or (Path("hepdata"),)
    warn(*export_result(source, paths, quantities, fragment=fragment, form=form, force=force))
    tell_written(paths)


@click.command()
@click.argument("order", type=click.IntRange(1, 10))
@click.option(
    "--format", "form", type=click.Choice(["text", "latex"]), default="text", show_default=True, help="The notation."
)
def formula(order: int, form: str) -> None:
    """Print the correction up to ORDER."""
    from effcorr.report.terminal.formula import formula_latex, formula_text

    emit(formula_latex(order) if form == "latex" else formula_text(order))


@click.command()
@click.argument("sources", metavar="RESULT...", nargs=-1, required=True, type=options.PATH)
@options.outputs_option("A .png, .pdf or .svg file.  [default: RESULT's name as .png]")
@click.option("--observable", multiple=True, help="An observable to show. Repeatable.  [default: the first]")
@click.option("--quantity", multiple=True, help="A panel, such as C4/C2. Repeatable.")
@click.option(
    "--against",
    type=click.Choice(["centrality", "scan", "npart", "energy"]),
    help="The x axis.  [default: scan, if there is one]",
)
@click.option("--centrality", multiple=True, help="A class to show. Repeatable.")
@click.option("--scan", multiple=True, help="A scan point to show, as in the rows. Repeatable.")
@click.option("--label", multiple=True, help="A legend entry. Give one for each RESULT.")
@click.option("--title", help="The figure's title, or '' for none. $...$ is mathematics.")
@click.option("--xlabel", help="The label of the x axis. $...$ is mathematics.")
@click.option(
    "--uncorrected/--no-uncorrected",
    default=None,
    help="Show uncorrected values as open markers.  [default: against centrality or a scan]",
)
@click.option(
    "--baseline/--no-baseline",
    default=None,
    help="Draw the Skellam or Poisson baseline.  [default: where all weights are 1 or -1]",
)
@click.option("--conservation", is_flag=True, help="Draw the baseline of exact baryon conservation.")
@click.option("--data", multiple=True, metavar="TABLE", help="Published points, from CSV or HEPData. Repeatable.")
@click.option(
    "--band", multiple=True, metavar="TABLE", help="A model's table or effcorr result, as a band. Repeatable."
)
@click.option("--systematics", is_flag=True, help="Show each source's part in the systematic error.")
@click.option("--histogram", multiple=True, metavar="NAME", help="Draw this histogram, or all. Repeatable.")
@click.option("--width", metavar="SIZE", help="For print: one-column, two-column, or a length such as 12cm.")
@click.option("--height", metavar="SIZE", help="A length such as 7cm.  [default: what the panels need]")
@click.option("--columns", type=options.COUNT, metavar="N", help="The number of panels in a row.")
@click.option("--letters", is_flag=True, help="Mark the panels (a), (b), ...")
@click.option("--xlim", metavar="LOW:HIGH", help="The range of x. Either end may be left out.")
@click.option("--ylim", multiple=True, metavar="[PANEL=]LOW:HIGH", help="The range of y, as in C4/C2=0:2. Repeatable.")
@click.option("--logx", is_flag=True, help="Make the x axis logarithmic.")
@click.option("--logy", is_flag=True, help="Make the y axis logarithmic.")
@click.option("--style", type=options.PATH, metavar="FILE", help="A matplotlib style file.")
@click.option("--format", "form", type=click.Choice(["png", "pdf", "svg"]), help="The format for a pipe.")
@options.force_option
def plot(sources: tuple[Path, ...], outputs: tuple[Path, ...], **choices: Any) -> None:
    """Draw results, overlaid if there are several. Given a config or a YAML file of maps, draw its maps.

    A TABLE is a file's name, which ,label=TEXT ,column=NUMBER ,quantity=NAME ,x=NAME and ,rows=VALUE may follow.
    """
    from effcorr.report.plots.draw import draw_files

    paths = list(dict.fromkeys(outputs)) or [Path(sources[0].name).with_suffix(".png")]
    draw_files(sources, paths, warn=warn, **choices)
    tell_written(paths)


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
