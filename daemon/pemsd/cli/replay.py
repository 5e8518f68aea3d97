import gc
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from pemsd.cli.console import progress_bar, show_result
from pemsd.cli.options import NoReport, Out, naming
from pemsd.errors import PemsdError


def _expect_large_blocks() -> None:
    # A replay makes a million short-lived tuples and hardly a cycle, so frequent collections only cost time.
    gc.set_threshold(200_000)
    # Once it has freed so large a piece, glibc keeps smaller ones for the next block and does not ask the kernel anew.
    bytes(30 << 20)


def replay(
    out: Out,
    recording: Annotated[Path | None, typer.Argument(help="A recording's folder.")] = None,
    can: Annotated[Path | None, typer.Option(metavar="LOG", help="A candump, ASC, BLF, TRC or MF4 log.")] = None,
    nmea: Annotated[Path | None, typer.Option(metavar="LOG", help="An NMEA log.")] = None,
    nmea_offset: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds from the first CAN frame to the NMEA log's start.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="SETTINGS", help="Settings; they override a recording's key by key.")
    ] = None,
    live: Annotated[bool, typer.Option("--live", help="Write the live pass, as the driver saw it.")] = False,
    no_report: NoReport = False,
) -> None:
    """Evaluate a recording, or other people's CAN and NMEA logs."""
    _expect_large_blocks()
    from pemsd.passes.final import replay_final
    from pemsd.passes.roads import find_map
    from pemsd.report.files import prepare_folder, write_outcome
    from pemsd.settings.setup import load_setup, override_setup

    if bool(recording) == bool(can or nmea):
        raise PemsdError("Give either a recording, or logs with --can and --nmea.")
    if nmea_offset is not None and not (can and nmea):
        raise PemsdError("--nmea-offset joins two logs: give both --can and --nmea.")
    if recording:
        from pemsd.recording.reader import open_recording

        capture = open_recording(recording)
    else:
        from pemsd.logs import open_logs

        capture = open_logs(can, nmea, nmea_offset)
    if capture.setup:
        setup = override_setup(capture.setup, config) if config else capture.setup
    else:
        setup = load_setup(config)
        # Logs hold no instrument, so none may displace the bus's weather.
        setup = replace(setup, settings=setup.settings.model_copy(update={"instrument": []}))
    prepare_folder(out, (can, nmea, config))
    with naming(config):
        with progress_bar("Indexing the map") as progress:
            found = None if live else find_map(setup, capture, progress)
        with progress_bar("Replaying") as progress:
            if live:
                from pemsd.passes.live import replay_live

                outcome = replay_live(setup, capture, progress)
            else:
                outcome = replay_final(setup, capture, progress, found)
    write_outcome(outcome, out, report=not no_report)
    show_result(outcome.result, out)
