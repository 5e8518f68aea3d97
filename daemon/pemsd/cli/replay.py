import gc
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from pemsd.cli.console import progress_bars, show_result
from pemsd.cli.options import NoReport, Out
from pemsd.storage.second_process import allow_second_process

_FLAGS_WITH_MANY_PATHS = ("--can", "--nmea")


class _ReplayCommand(TyperGroup):
    """Lets a flag take several paths, as a shell passes them for `--can drive/*.log`. Typer allows only one."""

    allow_interspersed_args = True
    allow_extra_args = False

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        repeated: list[str] = []
        flag = None
        for argument in args:
            if argument.startswith("-"):
                name = argument.partition("=")[0]
                flag = name if name in _FLAGS_WITH_MANY_PATHS else None
            elif flag and repeated[-1] != flag:
                repeated.append(flag)
            repeated.append(argument)
        return super().parse_args(ctx, repeated)


app = typer.Typer(cls=_ReplayCommand, invoke_without_command=True, subcommand_metavar=" ")


def tune_process() -> None:
    """Changes what concerns the whole process, which `pemsd.replay` must not do to the program that calls it."""
    allow_second_process()
    # A replay makes a million short-lived tuples and few reference cycles, so frequent collections only cost time.
    gc.set_threshold(200_000)
    # After glibc has freed one allocation of this size, it reuses smaller ones instead of asking the kernel each time.
    bytes(30 << 20)


@app.callback()
def replay(
    out: Out,
    recording: Annotated[Path | None, typer.Argument(help="A recording's folder.")] = None,
    can: Annotated[
        list[Path] | None, typer.Option(metavar="PATH…", help="The CAN logs of one drive, as files or folders.")
    ] = None,
    nmea: Annotated[
        list[Path] | None, typer.Option(metavar="PATH…", help="The NMEA logs of that drive, as files or folders.")
    ] = None,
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
    from pemsd import api
    from pemsd.report.files import check_folder

    check_folder(out, [*(can or ()), *(nmea or ()), *([config] if config else ())])
    with progress_bars() as progress:
        result = api.replay(
            recording, config, can=can or (), nmea=nmea or (), nmea_offset_s=nmea_offset, live=live, progress=progress
        )
    result.write(out, report=not no_report)
    show_result(result.summary, out)
