import gc
import io
import os
import sys
from collections.abc import Collection
from importlib import import_module
from typing import Annotated

import typer

from pemsd.cli.console import say
from pemsd.errors import PemsdError
from pemsd.version import __version__

# Each is a module of this package, with a function of the same name or an `app` of subcommands. The summaries stand
# here, so that `pemsd --help` need not import the commands.
_COMMANDS = {
    "init": "Find the devices, and write a settings file.",
    "check": "Check the settings, and say which devices answer.",
    "run": "Record and evaluate a test in the vehicle.",
    "status": "Show where the running test stands.",
    "command": "Give the running daemon an operator's action.",
    "pair": "Show the link that pairs a tablet.",
    "inspect": "Say what a file is, and which settings it needs.",
    "replay": "Evaluate a recording, or CAN and NMEA logs.",
    "evaluate": "Evaluate a table from any PEMS.",
    "batch": "Evaluate many drives, and rank the vehicles by NOx.",
    "view": "Open the workbench in a browser.",
    "family": "Decide on an engine family from its results.",
    "export": "Write a test in other formats.",
    "verify": "Check a recording against its hashes.",
    "lab": "Calculate for the laboratory and the test bed.",
}
_LOGGER_COMMANDS = ("init", "check", "run", "status", "command", "pair")


def _print_version(asked: bool) -> None:
    if asked:
        say(f"pemsd {__version__}")
        raise typer.Exit


def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """An open logger for on-road emission tests of trucks and buses."""


def _build(commands: Collection[str]) -> typer.Typer:
    """Builds the command line. Only the given commands are imported; the others are only listed in the help."""
    built = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    built.callback()(_options)
    for name, summary in _COMMANDS.items():
        module = import_module(f"pemsd.cli.{name}") if name in commands else None
        if module and hasattr(module, "app"):
            built.add_typer(module.app, name=name, short_help=summary)
        else:
            built.command(name, short_help=summary)(getattr(module, name) if module else lambda: None)
    return built


def __getattr__(name: str) -> typer.Typer:
    """`app` has all the commands, and is built only for whoever asks for it."""
    if name != "app":
        raise AttributeError(name)
    return _build(_COMMANDS)


def main() -> None:
    """Imports only the command that is asked for."""
    # pemsd's matrices are too small to gain from threads, and OpenBLAS's idle threads use CPU time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # the search for them reads every package's metadata
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows code page lacks many signs and letters
            stream.reconfigure(errors="backslashreplace")
    try:
        asked = [name for name in sys.argv[1:] if name in _COMMANDS][:1]
        if sys.platform == "win32" and asked and asked[0] in _LOGGER_COMMANDS:
            raise PemsdError(f"pemsd {asked[0]} runs on the logger, which needs Linux.")
        if asked == ["replay"]:
            import_module("pemsd.cli.replay").tune_process()
        if sys.argv[1:] == ["status"]:  # there is nothing to parse, and Typer's parser would double the time
            import_module("pemsd.cli.status").status()
        else:
            _build(asked)(prog_name="pemsd")
    except PemsdError as error:
        say(str(error), "red", error=True)
        sys.exit(2)
    except OSError as error:
        if not error.filename:
            raise
        # Even asking whether a path is a folder fails where it may not be searched.
        say(f"{error.filename}: {error.strerror}", "red", error=True)
        sys.exit(2)
    finally:
        gc.freeze()  # spares a last collection, which would free only what the exit frees anyway
