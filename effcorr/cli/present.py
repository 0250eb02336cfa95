"""The commands that work on results: compare, plot, export and formula."""

from pathlib import Path

import click

from effcorr.cli import options
from effcorr.cli.terminal import emit, tell
from effcorr.errors import ConfigError
from effcorr.files.streams import is_stream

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
    from effcorr.report import compare as comparison
    from effcorr.report.result import Result

    tolerance = comparison.Tolerance(rtol or 0.0, atol or 0.0, sigma or 0.0)
    results = Result.load(first), Result.load(second)
    default = rtol is None and atol is None and sigma is None
    differences = comparison.compare(*results, comparison.ROUND_OFF if default else tolerance, columns or _COLUMNS)
    for note in comparison.spreadsheet_notes(*results, (str(first), str(second))):
        tell("warning", note)
    if differences:
        emit(comparison.format_differences(differences, (str(first), str(second)), show) + "\n")
        return 1
    emit(f"All {len(results[0].rows)} rows agree.\n")
    return 0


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
@click.option("--observable", help="[default: the first]")
@click.option("--quantity", "quantities", multiple=True, help="A panel, such as C4/C2. Repeatable.")
@click.option("--against", type=click.Choice(["centrality", "scan"]), help="[default: scan, if there is one]")
@click.option("--centrality", "classes", multiple=True, help="A class to show. Repeatable.")
@click.option("--scan", "points", multiple=True, help="A scan point to show, as in the rows. Repeatable.")
@click.option("--label", "labels", multiple=True, help="The legend entry of each RESULT in turn.")
@click.option("--title", help="Above the figure. $...$ is mathematics.")
@click.option("--xlabel", help="Below the panels. $...$ is mathematics.")
@click.option("--uncorrected/--no-uncorrected", default=True, help="[default: shown]")
@click.option(
    "--baseline/--no-baseline", default=None, help="Skellam or Poisson.  [default: where all weights are 1 or -1]"
)
@click.option("--systematics", is_flag=True, help="Show each source's part in the systematic error.")
@click.option("--format", "form", type=click.Choice(["png", "pdf", "svg"]), help="What a pipe gets.")
@options.force_option
def plot(
    sources: tuple[Path, ...],
    outputs: tuple[Path, ...],
    observable: str | None,
    quantities: tuple[str, ...],
    against: str | None,
    classes: tuple[str, ...],
    points: tuple[str, ...],
    labels: tuple[str, ...],
    title: str | None,
    xlabel: str | None,
    uncorrected: bool,
    baseline: bool | None,
    systematics: bool,
    form: str | None,
    force: bool,
) -> None:
    """Draw results, overlaid if there are several. Given a config, draw its efficiency maps."""
    from effcorr.files.atomic import write_files
    from effcorr.files.guard import guard_outputs
    from effcorr.report.plots.figures import check_figure_paths, rendered
    from effcorr.report.plots.results import systematics_figure, values_figure
    from effcorr.report.plots.view import choose_view
    from effcorr.report.result import Result

    paths = list(dict.fromkeys(outputs)) or [Path(sources[0].name).with_suffix(".png")]
    check_figure_paths(paths, form)
    is_config = sources[0].suffix.lower() in (".yaml", ".yml")
    if sources[1:] and (is_config or systematics):
        raise ConfigError("maps and systematic breakdowns are drawn for one file at a time.")
    if labels and len(labels) != len(sources):
        raise ConfigError(f"there are {len(sources)} results and {len(labels)} labels.")
    if is_config:
        from effcorr.report.plots.maps import maps_figure

        config = options.loaded(sources[0], ())
        guard_outputs(paths, options.named_files(config, None), force=force)
        contents = rendered(lambda: maps_figure(config, title), paths, form)
    else:
        guard_outputs(paths, sources, force=force)
        stems = [source.stem for source in sources]
        names = labels or (stems if len(set(stems)) == len(stems) else list(map(str, sources)))
        results = list(zip(names, map(Result.load, sources), strict=True))
        view = choose_view(results, observable, quantities, against, classes, points, title, xlabel)
        for note in view.notes:
            tell("warning", note)
        contents = rendered(
            lambda: systematics_figure(view) if systematics else values_figure(view, uncorrected, baseline), paths, form
        )
    write_files(contents)
    tell(None, f"wrote {', '.join(map(str, paths))}")


@click.command()
@click.argument("source", metavar="RESULT", type=options.PATH)
@click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    type=options.PATH,
    help="A folder or .zip for HEPData, or a .tex file.  [default: hepdata]",
)
@click.option("--quantity", "quantities", multiple=True, help="Export only this. Repeatable.")
@click.option("--fragment", is_flag=True, help="Write the LaTeX tables without a document around them.")
@click.option("--format", "form", type=click.Choice(["tex", "zip"]), help="What a pipe gets.")
@options.force_option
def export(
    source: Path, outputs: tuple[Path, ...], quantities: tuple[str, ...], fragment: bool, form: str | None, force: bool
) -> None:
    """Write a HEPData submission or LaTeX tables."""
    from effcorr.files.atomic import write_files
    from effcorr.files.guard import guard_outputs
    from effcorr.report.hepdata import submission_files, zipped
    from effcorr.report.latex import latex_tables
    from effcorr.report.result import Result

    pipes = [path for path in outputs if is_stream(path) and path.suffix.lower() not in (".tex", ".zip")]
    if pipes and not form:
        raise ConfigError(f"cannot tell what to write to {pipes[0]}. Give --format tex or zip.")
    if form and not pipes:
        raise ConfigError("--format is for a pipe. A file's kind is taken from its ending.")
    result = Result.load(source).nominal(quantities)
    contents = {}
    for path in outputs or [Path("hepdata")]:
        ending = f".{form}" if path in pipes else path.suffix.lower()
        if ending == ".tex":
            contents[path] = latex_tables(result, fragment).encode()
        elif ending == ".zip":
            contents[path] = zipped(submission_files(result))
        else:
            files = submission_files(result)
            if path.is_file() or (path.is_dir() and {entry.name for entry in path.iterdir()} - set(files)):
                raise ConfigError(f"{path} exists and holds something else. A submission needs a folder of its own.")
            contents |= {path / name: content for name, content in files.items()}
    guard_outputs(contents, [source], force=force)
    write_files(contents)
    if result.partial:
        tell("warning", f"{source} is a partial result.")
    tell(None, f"wrote {', '.join(map(str, outputs or ['hepdata']))}")


@click.command()
@click.argument("order", type=click.IntRange(1, 10))
@click.option("--format", "form", type=click.Choice(["text", "latex"]), default="text", show_default=True)
def formula(order: int, form: str) -> None:
    """Print the correction up to ORDER."""
    from effcorr.report.typeset import formula_latex, formula_text

    emit(formula_latex(order) if form == "latex" else formula_text(order))
