"""The steps of `effcorr check`, in order: outputs, maps, headers, and a trial on the first events."""

import itertools
from collections.abc import Callable, Sequence

from effcorr.config import Config
from effcorr.config.loading.named_files import files_of_command
from effcorr.errors import DataError, EffcorrError
from effcorr.explore.check import check_headers, describe_maps, trial_summary
from effcorr.files.output.guard import guard_outputs
from effcorr.jobs.job import prepare_job
from effcorr.jobs.run import Options, run_job
from effcorr.report.outputs import check_endings, root_results


def rehearse(
    config: Config,
    files: Sequence[str] | None,
    max_events: int,
    *,
    show: Callable[[str], None],
    tell: Callable[[str, str], None],
) -> None:
    """Look for all that would stop the job, and raise the last fault found.

    `show` gets the report as it grows. `tell` gets "warning" or "error" and a message, for all but that last fault.
    """
    job = prepare_job(config, files, skip_bad_files=True)
    outputs = config.output_paths()
    check_endings(outputs)
    named = itertools.chain(job.named_files(), files_of_command(config, files))
    guard_outputs(outputs, named, root_outputs=root_results(outputs))
    maps = describe_maps(job)
    if maps:
        show(f"{maps}\n\n")
    entries, faults = check_headers(job)
    show(f"{len(job.files) - len(faults):,} of {len(job.files):,} files are sound, with {entries:,} entries.\n\n")
    try:
        state = run_job(job, Options(max_events=max_events))
        summary, warnings = trial_summary(state)
    except EffcorrError as error:
        faults.append(str(error))
    else:
        faults = list(dict.fromkeys([*faults, *state.coverage.skipped.values()]))
        show(f"{summary}\n\n")
        for warning in warnings:
            tell("warning", warning)
    for fault in faults[:-1]:
        tell("error", fault)
    if faults:
        raise DataError(faults[-1])
    show("Nothing found that would stop a job.\n")
