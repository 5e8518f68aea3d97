"""Arguments that several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from pemsd.errors import SettingsError

SettingsFile = Annotated[Path, typer.Argument(metavar="SETTINGS", help="The settings file.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder that gets the result.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write no report.html.")]


@contextmanager
def naming(settings: Path | None) -> Iterator[None]:
    """Some settings prove wrong only when they are used. Their errors get the file's name too."""
    try:
        yield
    except SettingsError as error:
        raise SettingsError(f"{settings}: {error}" if settings else str(error)) from None
