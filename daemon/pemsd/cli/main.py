import sys
from typing import Annotated

import typer

from pemsd import __version__
from pemsd.cli import check, command, evaluate, export, family, lab, pair, replay, run, status, verify
from pemsd.cli.console import say
from pemsd.errors import PemsdError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for function in (run.run, check.check, command.command, status.status, pair.pair):
    app.command()(function)
for function in (replay.replay, evaluate.evaluate, export.export, family.family, verify.verify):
    app.command()(function)
app.add_typer(lab.app, name="lab")


def _print_version(asked: bool) -> None:
    if asked:
        say(f"pemsd {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """An open logger for on-road emission tests of trucks and buses."""


def main() -> None:
    try:
        app(prog_name="pemsd")
    except PemsdError as error:
        say(str(error), "red", error=True)
        sys.exit(2)
