"""A run from start to finish, for the command and for the Python API alike."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from effcorr.config import Config
from effcorr.files.output.guard import RootOutput, guard_outputs
from effcorr.jobs.job import prepare_job
from effcorr.jobs.runner import Options, Progress, ignore_progress, run_job
from effcorr.report.outputs import Outcome, Outputs, root_results, write_outputs


def run_and_write(
    config: Config,
    files: Sequence[str] | None,
    outputs: Outputs,
    options: Options,
    *,
    protected: Iterable[Path],
    shard: tuple[int, int] | None = None,
    chunk_size: int | None = None,
    skip_bad_files: bool = False,
    per_event: Path | None = None,
    progress_display: contextlib.AbstractContextManager[Progress] | None = None,
    announce: Callable[[Outcome], None] | None = None,
) -> Outcome:
    """Check the job and its outputs, read the events, and write.

    No output may replace a file that the job reads, or one of `protected`. `progress_display` is entered while events
    are read. `announce` is called once the outputs are written, ahead of the second pass that `per_event` takes.
    """
    job = prepare_job(config, files, shard=shard, chunk_size=chunk_size, skip_bad_files=skip_bad_files)
    root_outputs = root_results(outputs.paths)
    if per_event:
        root_outputs[per_event] = RootOutput.PER_EVENT
    guard_outputs(
        [*outputs.paths, options.checkpoint, per_event],
        itertools.chain(job.named_files(), protected),
        force=outputs.force,
        root_outputs=root_outputs,
    )
    if per_event:
        from effcorr.jobs.per_event import check_per_event, write_per_event

        check_per_event(job)
    with progress_display or contextlib.nullcontext(ignore_progress) as progress:
        outcome = Outcome(run_job(job, options, progress))
    write_outputs(outputs, outcome)
    if announce:
        announce(outcome)
    if per_event:
        write_per_event(job, outcome.state.coverage, per_event)
    return outcome
