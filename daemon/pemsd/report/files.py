"""Writes an outcome into a folder. Each file appears whole or not at all, and result.json comes last."""

import json
import os
from collections.abc import Iterable
from pathlib import Path

import tomli_w

from pemsd.errors import PemsdError
from pemsd.passes.outcome import Outcome
from pemsd.recording.writer import sync_folder
from pemsd.report.settings_file import HEADING, settings_for_samples
from pemsd.report.tables import samples_csv, windows_csv

_OUTPUTS = ("result.json", "samples.csv", "windows.csv", "report.html")


def prepare_folder(folder: Path, inputs: Iterable[Path | None] = ()) -> None:
    """Fails before the long work, and never lets an output replace an input."""
    for path in inputs:
        if path and any(path.resolve() == (folder / name).resolve() for name in _OUTPUTS):
            raise PemsdError(f"{path}: the result would replace this file. Give --out another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PemsdError(f"{folder}: cannot be the output folder: {error.strerror}") from None


def write_file(path: Path, parts: Iterable[str]) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise PemsdError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)


def write_tables(outcome: Outcome, folder: Path) -> None:
    prepare_folder(folder)
    write_file(folder / "samples.csv", samples_csv(outcome.samples))
    write_file(folder / "windows.csv", windows_csv(outcome.windows))


def write_outcome(outcome: Outcome, folder: Path, report: bool = True) -> None:
    write_tables(outcome, folder)
    _write_settings(outcome, folder)
    # A report of an earlier result must not stand beside this one.
    (folder / "report.html").unlink(missing_ok=True)
    try:
        if report:
            from pemsd.report.html import render_report

            write_file(folder / "report.html", [render_report(outcome)])
    finally:
        write_file(folder / "result.json", [json.dumps(outcome.result, indent=2, allow_nan=False), "\n"])
        sync_folder(folder)


def _write_settings(outcome: Outcome, folder: Path) -> None:
    values, files = settings_for_samples(outcome)
    path = folder / "settings.toml"
    if path.exists() and not path.read_bytes().startswith(HEADING.encode()):
        path = folder / "samples.settings.toml"  # the other is the user's own
    for name, text in files.items():
        write_file(folder / name, [text])
    write_file(path, [HEADING, tomli_w.dumps(values)])
