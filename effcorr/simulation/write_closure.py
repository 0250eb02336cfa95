"""A closure test to JSON files and figures."""

import itertools
from collections.abc import Callable, Sequence
from pathlib import Path

from effcorr.config import Config
from effcorr.config.loading.named_files import files_of_command
from effcorr.config.schema.analysis_keys import Metadata
from effcorr.files.output import is_stream, write_files
from effcorr.files.output.guard import guard_outputs
from effcorr.simulation.closure import Closure, closure_job, run_closure
from effcorr.simulation.losses import Losses


class ClosureOutputs:
    """The files that a closure test is to write. Raises ConfigError if a name tells no format."""

    def __init__(self, paths: Sequence[Path], force: bool) -> None:
        self.paths = paths
        self.force = force
        self.figures = [path for path in paths if not _takes_json(path)]
        if self.figures:
            from effcorr.report.plots.figures import check_figure_paths

            check_figure_paths(self.figures)


def write_closure(
    config: Config,
    files: list[str] | None,
    losses: Losses,
    outputs: ClosureOutputs,
    *,
    seed: int,
    averaged: bool,
    false_alarm_rate: float,
    max_events: int | None,
    warn: Callable[[str], None],
) -> Closure:
    """Run the test, write its files, and give its outcome. `warn` hears of the figure; the outcome has its own."""
    job = closure_job(config, files)
    named = itertools.chain(job.named_files(), files_of_command(config, files))
    guard_outputs(outputs.paths, named, force=outputs.force)
    outcome = run_closure(
        job, losses, seed=seed, averaged=averaged, false_alarm_rate=false_alarm_rate, max_events=max_events
    )
    contents = {path: outcome.to_json().encode() for path in outputs.paths if path not in outputs.figures}
    if outputs.figures:
        from effcorr.report.plots.figures import rendered
        from effcorr.simulation.closure_figure import closure_figure

        metadata = config.settings.metadata or Metadata()
        contents |= rendered(lambda: closure_figure(outcome, metadata), outputs.figures, warn=warn)
    write_files(contents)
    return outcome


def _takes_json(path: Path) -> bool:
    ending = path.suffix.lower()
    return ending == ".json" or (is_stream(path) and ending not in (".png", ".pdf", ".svg"))
