"""The commands that work with simulated particles: simulate, closure, make-map and make-weights."""

from pathlib import Path
from typing import Any

import click

from effcorr.cli import options
from effcorr.cli.terminal import emit, tell, tell_written, warn
from effcorr.errors import ConfigError
from effcorr.files.output import is_stdout, is_stream, write_files

_TOY_OPTIONS = ("positive", "negative", "trials", "shape", "acceptance", "refmult", "pt_range", "eta_max")
_COLLISION_OPTIONS = ("pileup", "knee", "source_variance", "reference")
_SOURCE_OF_OPTION = {"trials": "binomial", "shape": "negative-binomial", "acceptance": "conserved"}


@click.command(context_settings={"show_default": True})
@click.argument("files", metavar="[CONFIG [FILE]...]", nargs=-1, type=options.FILE_NAME)
@click.option("-o", "--output", type=options.PATH, required=True, metavar="FILE.root", help="The file to write.")
@click.option(
    "--source",
    type=click.Choice(["poisson", "binomial", "negative-binomial", "conserved", "model"]),
    default="poisson",
    help="How the true particles are distributed.",
)
@click.option(
    "-n", "--events", type=options.COUNT, metavar="N", help="How many events.  [default: 100000, or all of a model]"
)
@click.option("--positive", type=options.NOT_NEGATIVE, default=4.0, help="Mean number of positive particles.")
@click.option("--negative", type=options.NOT_NEGATIVE, default=1.0, help="Mean number of negative particles.")
@click.option("--trials", type=click.IntRange(1, 10**9), default=10, help="The n of the binomial source.")
@click.option("--shape", type=options.Finite(0.01, 1e9), default=2.0, help="The k of the negative binomial source.")
@click.option("--acceptance", type=options.Finite(1e-6, 1), default=0.5, help="Accepted share of the conserved source.")
@click.option(
    "--refmult",
    type=(options.COUNT, options.COUNT),
    default=(1, 1),
    metavar="LOW HIGH",
    help="An event is refmult copies of the source.",
)
@click.option(
    "--pt-range",
    type=(options.Finite(0, 100), options.Finite(0, 100)),
    default=(0.4, 2.0),
    metavar="LOW HIGH",
    help="The range of the particles' pt, in GeV/c.",
)
@click.option(
    "--eta-max", type=options.Finite(0, 20, min_open=True), default=1.0, help="The largest abs(eta) of the particles."
)
@click.option(
    "--pileup", type=options.Finite(0, 1, max_open=True), metavar="SHARE", help="Share of events with two collisions."
)
@click.option(
    "--knee",
    type=options.COUNT,
    metavar="REFMULT",
    help="The refmult above which collisions get rarer and gain no sources.",
)
@click.option(
    "--source-variance", type=options.Finite(0, 2), help="Variance over mean of the number of sources at one refmult."
)
@click.option(
    "--reference",
    type=options.POSITIVE,
    metavar="MEAN",
    help='Write "nref", a Poisson count with this mean per source.',
)
@options.loss_options
@click.option("--generated", is_flag=True, help='Also write the true particles, as the tree "generated".')
@options.set_option
@options.seed_option
@options.force_option
@options.quiet_option
def simulate(
    files: tuple[str, ...],
    output: Path,
    source: str,
    events: int | None,
    scale: float,
    fluctuation: float,
    slope: float,
    generated: bool,
    assignments: tuple[str, ...],
    seed: int,
    force: bool,
    quiet: bool,
    **toy: Any,
) -> None:
    """Write simulated events, with their true cumulants beside them.

    The detector is CONFIG's efficiencies or, without CONFIG, a built-in function of pt and eta. The source "model" is
    the true particles in CONFIG's input, or in the FILEs.

    With --pileup, --knee, --source-variance or --reference, FILE.model.yaml gets the maps "single" and "sources" for
    the pile-up and volume corrections.
    """
    _check_simulate_arguments(source, files, output)

    from effcorr.config.loading.overrides import parse_assignments
    from effcorr.simulation.losses import Losses
    from effcorr.simulation.simulate import default_config, write_events
    from effcorr.simulation.toys import Collisions, Source

    if files:
        config = options.read_config(Path(files[0]), assignments)
    else:
        config = default_config().overridden(parse_assignments(assignments))
    toy_source: Source | Collisions | None = None
    if source != "model":
        one_source = Source(source, **{name: toy[name] for name in _TOY_OPTIONS})
        collision_options = {name: toy[name] for name in _COLLISION_OPTIONS if toy[name] is not None}
        toy_source = Collisions(one_source, **collision_options) if collision_options else one_source
    names = options.with_stdin(files[1:])
    losses = Losses(scale, fluctuation, slope)
    written = write_events(
        config, names, toy_source, losses, output, events=events, seed=seed, generated=generated, force=force, warn=warn
    )
    if not quiet:
        tell_written(written)


def _check_simulate_arguments(source: str, files: tuple[str, ...], output: Path) -> None:
    context = click.get_current_context()
    is_model = source == "model"
    for name in (*_TOY_OPTIONS, *_COLLISION_OPTIONS):
        given = context.get_parameter_source(name) is not click.core.ParameterSource.DEFAULT
        applies = not is_model and _SOURCE_OF_OPTION.get(name, source) == source
        if given and not applies:
            raise ConfigError(f"--{name.replace('_', '-')} has no meaning for --source {source}.")
    if (is_model and not files) or (not is_model and len(files) > 1):
        raise ConfigError("--source model needs a CONFIG, and is the only source that reads FILEs.")
    if output.suffix.lower() != ".root" and not is_stream(output):
        raise ConfigError(f"{output}: the output's name must end in .root.")


@click.command(context_settings={"show_default": True})
@options.config_argument
@options.files_argument
@options.outputs_option("A .json, .png, .pdf or .svg file, or - or a pipe for JSON.")
@options.loss_options
@click.option("--averaged", is_flag=True, help="Correct with one mean efficiency per species, in place of the map.")
@click.option(
    "--false-alarm-rate",
    type=options.Finite(1e-9, 0.5),
    default=0.01,
    help="The chance that a correct analysis fails in any row.",
)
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
    assignments: tuple[str, ...],
    **choices: Any,
) -> int:
    """Test that the correction recovers the truth.

    The input is taken as the true particles, passed through the detector and corrected. Exits 1 if closure fails.
    """
    from effcorr.simulation.closure import write_closure
    from effcorr.simulation.losses import Losses
    from effcorr.warning import grouped_warnings, told_once

    paths = [path for path in outputs if str(path) != "-"]
    loaded = options.read_config(config, assignments)
    names = options.with_stdin(files)
    losses = Losses(scale, fluctuation, slope)
    outcome = write_closure(loaded, names, losses, paths, warn=warn, **choices)
    if Path("-") in outputs:
        emit(outcome.to_json())
    elif not any(map(is_stdout, paths)):
        emit(outcome.to_text())
    warn(*told_once(grouped_warnings(outcome.warnings, [row.centrality for row in outcome.results])))
    return 0 if outcome.passed else 1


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
    from effcorr.config.loading.overrides import parse_assignments
    from effcorr.simulation.make_map import write_map

    if str(output) == "-":
        output = None
    loaded = options.read_config(config, assignments)
    names = options.with_stdin(files)
    overrides = parse_assignments(generated)
    text, warnings = write_map(loaded, names, axes, overrides, output, min_count=min_count, force=force)
    if output is None:
        emit(text)
    warn(*warnings)


@click.command("make-weights")
@click.option(
    "--shape", "shapes", multiple=True, metavar="NAME=MAP", help="A kind's yields, by signal and then cell. Repeatable."
)
@click.option("--response", metavar="MAP", help="The found particles, by reconstructed and then true value.")
@click.option("--generated", metavar="MAP", help="All particles, by true value.")
@click.option("--accept", metavar="LOW:HIGH", help="The true values to count. Both must be bin edges.")
@click.option(
    "--axis", "axes", multiple=True, metavar="NAME", help="Names the next axis of the weights.  [default: as the input]"
)
@click.option("-o", "--output", type=options.PATH, help="The YAML map file.  [default: stdout]")
@options.force_option
def make_weights(
    shapes: tuple[str, ...],
    response: str | None,
    generated: str | None,
    accept: str | None,
    axes: tuple[str, ...],
    output: Path | None,
    force: bool,
) -> None:
    """Make maps for sweight, from line shapes or a response matrix.

    Give a --shape for every kind of particle that occurs, or else --response, --generated and --accept.
    """
    from effcorr.simulation.make_weights import WeightMaker

    if str(output) == "-":
        output = None
    maker = WeightMaker(output, axes, force, warn)
    if shapes and not (response or generated or accept):
        text, note = maker.from_shapes(_parse_shapes(shapes))
    elif response and generated and accept and not shapes:
        text, note = maker.from_response(response, generated, accept)
    else:
        raise ConfigError("give either a --shape for each kind, or all of --response, --generated and --accept.")
    if output:
        write_files({output: text.encode()})
    else:
        emit(text)
    tell(None, note)


def _parse_shapes(texts: tuple[str, ...]) -> dict[str, str]:
    """Return the reference of each map by its name."""
    references: dict[str, str] = {}
    for text in texts:
        name, _, reference = (part.strip() for part in text.partition("="))
        if not name or not reference:
            raise ConfigError(f"--shape {text}: expected NAME=MAP, such as proton=fits.root:p.")
        if name in references:
            raise ConfigError(f'--shape is given twice for "{name}". Give each kind its own name.')
        references[name] = reference
    return references
