"""An efficiency map made from simulation to a YAML file."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from effcorr.config import Config
from effcorr.config.loading.named_files import files_named_by, files_of_command
from effcorr.files.output import write_files
from effcorr.files.output.guard import guard_outputs
from effcorr.simulation.make_map import MapMaker, parse_axis


def write_map(
    config: Config,
    files: list[str] | None,
    axes: Sequence[str],
    generated: Mapping[str, Any],
    output: Path | None,
    *,
    min_count: int,
    force: bool,
) -> tuple[str, list[str]]:
    """Give the map's YAML text and the warnings, and write the text to `output` if there is one.

    `axes` are written as NAME=EDGES. `generated` are the overrides that select the generated particles.
    """
    maker = MapMaker(config, files, [parse_axis(axis) for axis in axes], generated)
    named: Iterable[Path] = itertools.chain(
        maker.named_files(), files_of_command(config, files), files_named_by(config.overridden(generated))
    )
    if output and maker.made_earlier(output):  # the config may name the map that is being made
        named = ()
    guard_outputs([output], named, force=force)
    text, warnings = maker.make(min_count)
    if output:
        write_files({output: text.encode()})
    return text, warnings
