from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from pemsd.cli.console import progress_bar, say


class Format(StrEnum):
    GPX = "gpx"
    GEOJSON = "geojson"
    CANDUMP = "candump"
    SERIAL = "serial"


def export(
    source: Annotated[Path, typer.Argument(help="A recording's folder, a result's folder, or its samples.csv.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder that gets the files; or one .gpx, .geojson or .log file.")
    ],
    formats: Annotated[
        list[Format] | None,
        typer.Option("--format", case_sensitive=False, help="Only this; may be repeated. Default: all there is."),
    ] = None,
) -> None:
    """Write the route as GPX and GeoJSON, and a recording's raw data as candump and serial logs."""
    from pemsd.export import files

    with progress_bar("Exporting") as progress:
        exported = files.export(source, out, [form.value for form in formats or ()], progress)
    for note in exported.notes:
        say(f"Note: {note}")
    for path in exported.files:
        say(f"Wrote {path}")
