"""The command line: parses arguments, calls the library, and turns errors into exit statuses.

Commands import what they need when they run, which keeps --help quick.
"""

import gc
import signal
import sys

import click

from effcorr import __version__
from effcorr.cli import analyse, explore, present, simulate
from effcorr.cli.terminal import tell
from effcorr.errors import EffcorrError
from effcorr.process import tune_process


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="effcorr")
def cli() -> None:
    """Efficiency-corrected cumulants of particle numbers, from ROOT trees of tracks.

    Exit status: 0 done; 1 compare or closure found a difference; 2 wrong command line or config; 3 bad data.
    """


for command in (
    analyse.run,
    analyse.merge,
    explore.inspect,
    explore.init,
    explore.check,
    present.compare,
    present.plot,
    present.export,
    present.formula,
    simulate.simulate,
    simulate.closure,
    simulate.make_map,
):
    cli.add_command(command)


def execute(arguments: list[str] | None = None) -> int:
    """Run a command and give its exit status."""
    try:
        return cli.main(arguments, "effcorr", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        tell("error", "interrupted.")
        return 128 + signal.SIGINT
    except EffcorrError as error:
        tell("error", str(error))
        return error.exit_status
    except MemoryError:
        tell("error", "out of memory. Try a smaller --chunk-size, fewer blocks or wider centrality bins.")
        return EffcorrError.exit_status


def main() -> None:
    tune_process()
    status = execute()
    gc.freeze()  # or Python spends a tenth of a second collecting what it is about to drop anyway
    sys.exit(status)
