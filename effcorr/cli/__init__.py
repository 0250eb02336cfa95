"""The command line: parses arguments, calls the library, and turns errors into exit statuses.

Commands import what they need when they run, which keeps --help quick.
"""

import gc
import io
import signal
import sys
import traceback

import click

from effcorr import __version__
from effcorr.cli import analyse, results, simulate
from effcorr.cli.terminal import tell
from effcorr.errors import ConfigError, EffcorrError
from effcorr.own_process import tune_process

#: EX_SOFTWARE of sysexits.h. Python's own status for a crash is 1, which here means "the results differ".
CRASH_STATUS = 70


class _Commands(click.Group):
    """Lists the commands in the order in which they were added, not by name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="effcorr")
def cli() -> None:
    """Efficiency-corrected cumulants of particle numbers, from ROOT trees of tracks.

    Exit status: 0 done; 1 compare or closure found a difference; 2 wrong command line or config; 3 bad data;
    70 a fault in effcorr.
    """


for command in (
    analyse.run,
    analyse.merge,
    analyse.inspect,
    analyse.init,
    analyse.check,
    analyse.schema,
    results.compare,
    results.plot,
    results.export,
    results.report,
    results.formula,
    simulate.simulate,
    simulate.closure,
    simulate.make_map,
    simulate.make_weights,
):
    cli.add_command(command)


def execute(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status."""
    stdout = sys.stdout
    try:
        return cli.main(arguments, "effcorr", standalone_mode=False) or 0
    except click.ClickException as error:
        shown = io.StringIO()
        error.show(shown)
        tell(None, shown.getvalue().rstrip())
        return ConfigError.exit_status
    except (click.Abort, KeyboardInterrupt) as error:
        if isinstance(error.__cause__, EOFError):  # click takes it for Ctrl-D at a prompt, and there is no prompt
            return _report_crash(error.__cause__)
        tell("error", "interrupted.")
        return 128 + signal.SIGINT
    except EffcorrError as error:
        tell("error", str(error))
        return error.exit_status
    except MemoryError:
        tell("error", "out of memory. Try a smaller --chunk-size, fewer blocks or wider centrality bins.")
        return EffcorrError.exit_status
    except SystemExit as error:
        if sys.stdout is not stdout:  # on a closed pipe, click replaces stdout and exits with 1
            return 128 + signal.SIGPIPE
        return _report_crash(error) if error.code else 0
    except BaseException as error:  # a panic in a compiled library is not an Exception
        return _report_crash(error)


def _report_crash(error: BaseException) -> int:
    tell(None, "".join(traceback.format_exception(error)).rstrip())
    tell("error", f"this is a fault in effcorr {__version__}. Please report it, with the command and the lines above.")
    return CRASH_STATUS


def main() -> None:
    """Run the `effcorr` command, and exit with its status."""
    tune_process()
    status = execute()
    gc.freeze()  # or Python spends a tenth of a second collecting what it is about to drop anyway
    sys.exit(status)
