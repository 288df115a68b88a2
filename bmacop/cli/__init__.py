"""The `bmacop` command. Data goes to stdout; progress, logs and errors go to stderr."""

import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence

import click

from bmacop import __version__
from bmacop.errors import BmacopError

# Each command is `command` in the module of its name. The summaries stand here so that
# `bmacop --help` imports none of the numerics.
_SUMMARIES = {
    "demo": "Run the whole system on simulated data.",
    "init": "Write settings and a station list from a preset.",
    "doctor": "Check the sources, Redis, the disk and the clock.",
    "backfill": "Build the training history from a feed's archive.",
    "import": "Add a table of past forecasts and observations to the archive.",
    "up": "Start Valkey, Airflow and the metrics exporter.",
    "run": "Run one forecast cycle in this process.",
    "notify": "Tell the daemon that a run or observations arrived.",
    "status": "Tell what is late, queued, degraded or dead-lettered.",
    "dead-letters": "List, replay or drop messages that failed.",
    "republish": "Refill Redis from the archive.",
    "withdraw": "Take back a published edition.",
    "check": "Verify every file of the archive.",
    "outlook": "Print the coming days, or write them as a web page.",
    "show": "Print a station's quantiles, or the chance of an event.",
    "metrics": "Print or serve the Prometheus metrics.",
    "report": "Write the verification report as one HTML page.",
    "backtest": "Replay a table of past forecasts and score the result.",
    "extract": "Interpolate GRIB or NetCDF fields to stations.",
    "observations": "Reduce weather reports to daily values.",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_SUMMARIES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _SUMMARIES:
            return None
        module = {"import": "import_table"}.get(cmd_name, cmd_name.replace("-", "_"))
        return importlib.import_module(f"bmacop.cli.{module}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_SUMMARIES.items()))


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="bmacop")
def bmacop() -> None:
    """Calibrated joint weather forecasts from raw ensembles."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Bad input is one line on stderr."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # the locale's encoding may lack a station's id
    log = logging.getLogger("bmacop")
    handler = logging.StreamHandler(sys.stderr)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        return bmacop.main(arguments, prog_name="bmacop", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.ClickException as error:
        return _fail(error.format_message(), error.exit_code)
    except click.Abort:
        return _fail("interrupted", 130)
    except BmacopError as error:
        return _fail(str(error))
    except BrokenPipeError:
        # The reader, `head` perhaps, has left. Keep the exit-time flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    finally:
        log.removeHandler(handler)


def _fail(message: str, status: int = 1) -> int:
    click.echo(f"bmacop: {' '.join(message.split())}", err=True)
    return status
