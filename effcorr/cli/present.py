"""The commands that work on results: compare, export and formula."""

from pathlib import Path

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
@click.option("--column", "columns", multiple=True, type=click.Choice(_COLUMNS), help="Compare only this. Repeatable.")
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
    from effcorr.report.compare_files import compare_files

    verdict = compare_files(first, second, columns or _COLUMNS, rtol=rtol, atol=atol, sigma=sigma, show=show)
    warn(*verdict.warnings)
    emit(verdict.text)
    if verdict.agree:
        return 0
    return 1


@click.command()
@click.argument("source", metavar="RESULT", type=options.PATH)
@click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    type=options.PATH,
    help="A folder or .zip for HEPData, or a .tex or .root file.  [default: hepdata]",
)
@click.option("--quantity", "quantities", multiple=True, help="Export only this. Repeatable.")
@click.option("--fragment", is_flag=True, help="Write the LaTeX tables without a document around them.")
@click.option("--format", "form", type=click.Choice(["tex", "zip", "root"]), help="What a pipe gets.")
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
    "--format", "form", type=click.Choice(["text", "latex"]), default="text", show_default=True, help="How to write it."
)
def formula(order: int, form: str) -> None:
    """Print the correction up to ORDER."""
    from effcorr.report.typeset import formula_latex, formula_text

    emit(formula_latex(order) if form == "latex" else formula_text(order))
