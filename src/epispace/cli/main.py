"""The ``epispace`` command: exit codes, and errors without tracebacks."""

import atexit
import gc
import os
import signal
import sys
import warnings
from typing import Annotated, Any, NoReturn

import typer

from epispace._quotas import limit_library_threads
from epispace._version import __version__
from epispace.cli import analyze, commands
from epispace.cli.session import RESUMABLE, holding_out, printable
from epispace.errors import EpispaceError

BAD_INPUT = 2
INTERRUPTED = 130

app = typer.Typer(
    help="Write a disease once, run it on any picture of who meets whom, and learn which pictures "
    "give the same answer.\n\nStart with: epispace example office",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in commands.COMMANDS:
    app.command()(holding_out(command))
analyses = typer.Typer(help="Ask one question of a scenario.", no_args_is_help=True)
for analysis in analyze.COMMANDS:
    analyses.command()(holding_out(analysis))
app.add_typer(analyses, name="analyze")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"epispace {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


class _Interrupted(BaseException):
    """Ctrl-C, in a form that the argument parser does not turn into an exit of its own."""


def _interrupt(*_: Any) -> NoReturn:
    raise _Interrupted


def main() -> None:
    limit_library_threads()
    atexit.register(gc.freeze)  # spares a last search for garbage, which is a fifth of a short run
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    signal.signal(signal.SIGINT, _interrupt)
    signal.signal(signal.SIGTERM, _interrupt)  # how a batch system asks a job to stop
    warnings.filterwarnings("ignore", module="epispace")  # the answer's notices say the same
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="epispace")
    except EpispaceError as error:
        print(f"Error: {printable(error)}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except MemoryError:
        print("Error: the memory ran out. Use a smaller space, or fewer runs.", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except _Interrupted:
        stored = any(argument.startswith("--out") for argument in sys.argv)
        stored &= any(
            word in RESUMABLE for word in sys.argv[1 : 2 + (sys.argv[1:2] == ["analyze"])]
        )
        advice = " The same command carries on from the finished runs." if stored else ""
        print(f"\nStopped.{advice}", file=sys.stderr, flush=True)
        os._exit(
            INTERRUPTED
        )  # a thread that is compiling cannot be stopped, and would be waited for
