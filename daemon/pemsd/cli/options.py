"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

SettingsFile = Annotated[Path, typer.Argument(metavar="SETTINGS", help="The settings file.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder that gets the result.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write no report.html.")]
