"""Simulated events to a ROOT file, and a toy's true cumulants and maps to files beside it."""

import itertools
import json
from collections.abc import Callable, Iterable
from pathlib import Path

import yaml

from effcorr.config import Config
from effcorr.config.loading.named_files import files_of_command
from effcorr.files.output import write_files
from effcorr.files.output.guard import RootOutput, guard_outputs
from effcorr.simulation.collisions import Collisions
from effcorr.simulation.losses import Losses
from effcorr.simulation.simulate import model_truth, simulate, toy_truth
from effcorr.simulation.sources import Source

_DEFAULT_TOY_EVENTS = 100_000


def write_events(
    config: Config,
    files: list[str] | None,
    toy: Source | Collisions | None,
    losses: Losses,
    output: Path,
    *,
    events: int | None,
    seed: int,
    generated: bool,
    force: bool,
    warn: Callable[[str], None],
) -> list[Path]:
    """Simulate, and give the paths written. Without a `toy`, the true particles are those of the config's input."""
    beside = {}
    read: Iterable[Path] = ()
    if toy is None:
        truth, read = model_truth(config, files, events)
    else:
        truth = toy_truth(toy, events or _DEFAULT_TOY_EVENTS, seed, config)
        if output.suffix.lower() == ".root":  # nothing can stand beside /dev/stdout
            beside = _files_beside(output, toy)
    paths = [output, *beside]
    named = itertools.chain(read, files_of_command(config, files))
    guard_outputs(paths, named, force=force, root_outputs={output: RootOutput.SIMULATION})
    warnings = simulate(truth, losses, seed, output, generated)
    if isinstance(toy, Collisions):
        warnings += toy.warnings()
    for warning in warnings:
        warn(warning)
    write_files(beside)
    return paths


def _files_beside(output: Path, toy: Source | Collisions) -> dict[Path, bytes]:
    texts = {".truth.json": json.dumps(toy.truth(), indent=1) + "\n"}
    if isinstance(toy, Collisions):
        texts[".model.yaml"] = yaml.safe_dump(toy.maps(), default_flow_style=None, sort_keys=False, width=116)
    return {output.with_suffix(suffix): text.encode() for suffix, text in texts.items()}
