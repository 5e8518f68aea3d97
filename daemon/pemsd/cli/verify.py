from fnmatch import fnmatch
from pathlib import Path
from typing import Annotated

import typer

from pemsd.cli.console import say


def verify(recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="A recording's folder.")]) -> None:
    """Check a finished recording against its hash manifest. Exits 1 if anything differs."""
    from pemsd.recording.manifest import MANIFEST, compare_with_manifest
    from pemsd.recording.records import SEGMENT_GLOB

    found = compare_with_manifest(recording.parent if recording.name == MANIFEST else recording)
    # Another segment would change the result. Other additions, such as photographs, are welcome.
    added = [name for name in found.unlisted if fnmatch(name, SEGMENT_GLOB)]
    faults = {"changed": found.changed, "missing": found.missing, "added": added}
    for kind, names in faults.items():
        for name in names:
            say(f"{name}: {kind}", "red")
    for name in (name for name in found.unlisted if name not in added):
        say(f"{name}: not in the manifest")
    if any(faults.values()):
        say(f"{recording} differs from its manifest.", "bold red")
        raise typer.Exit(1)
    say(f"{recording}: all {len(found.unchanged)} files match the manifest.", "green")
