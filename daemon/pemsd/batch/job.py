"""Evaluates one input in a worker process, and remembers its row so that a second run can leave it out."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from pemsd import api
from pemsd.batch.inputs import Input, real_path
from pemsd.batch.vehicle_settings import read_settings, settings_files
from pemsd.errors import PemsdError, WriteError
from pemsd.quantities.columns import Json
from pemsd.storage.staging import write_file
from pemsd.version import __version__

ERROR = "error"
ANALYSER, SENSOR = "analyser", "sensor"
STATE_FOLDER = ".batch"


@dataclass(frozen=True)
class Row:
    """The columns of summary.csv."""

    input: str
    verdict: str
    vehicle: str
    start_utc: str | None = None
    duration_h: float | None = None
    distance_km: float | None = None
    work_kwh: float | None = None
    nox_g: float | None = None
    nox_g_per_kwh: float | None = None
    nox_from: str | None = None
    finding: str | None = None
    result: str | None = None
    cause: str = ""


def file_stamp(path: Path) -> list[object]:
    """The path, size and time of a file, which show whether it has changed."""
    try:
        status = path.stat()
    except OSError:
        return [str(path)]
    return [str(path.resolve()), status.st_size, status.st_mtime_ns]


def _vehicle_name(values: Json) -> object:
    return vehicle.get("name") if isinstance(vehicle := values.get("vehicle"), dict) else None


@cache
def _installed_extras() -> list[str]:
    """A file that was refused for lack of an extra must be tried again once the extra is installed."""
    return [name for name in ("asammdf", "cramjam", "python_calamine") if find_spec(name)]


@dataclass(frozen=True)
class Job:
    item: Input
    config: Path | None
    out: Path
    report: bool

    @property
    def name(self) -> str:
        """The name of its result's folder. It depends on no other input, so it is the same in every run."""
        path = real_path(self.item.path)
        words = re.sub(r"[^A-Za-z0-9_-]+", "-", "-".join(path.parts[-2:])).strip("-")[-60:]
        return f"{words}-{hashlib.sha256(bytes(path)).hexdigest()[:8]}"

    @property
    def _state_file(self) -> Path:
        return self.out / STATE_FOLDER / f"{self.name}.json"

    def _fingerprint(self) -> list[object]:
        files = settings_files(self.item, self.config)
        with suppress(PemsdError):
            files += read_settings(files)[1]
        stamps = map(file_stamp, [*self.item.files, *self.item.nmea, *files])
        return [__version__, _installed_extras(), self.item.vehicle_folder, *stamps]

    def earlier_row(self) -> Row | None:
        """The row of an earlier run, if nothing has changed since and its files are still there."""
        with suppress(OSError, ValueError, LookupError, TypeError):
            state = json.loads(self._state_file.read_bytes())
            row = Row(**state["row"])
            files = ["result.json", *["report.html"] * self.report] if row.result else []
            if state["fingerprint"] == self._fingerprint() and all((self.out / self.name / f).exists() for f in files):
                return replace(row, input=str(self.item.path))
        return None

    def failed(self, cause: str, values: Json | None = None) -> Row:
        return Row(str(self.item.path), ERROR, self._vehicle(values or {}, {}), cause=" ".join(cause.split()))

    def run(self) -> Row:
        fingerprint = self._fingerprint()
        try:
            self._state_file.unlink(missing_ok=True)
            files = settings_files(self.item, self.config)
            values = read_settings(files)[0]
            try:
                result = self._evaluate(files[0] if len(files) == 1 else values if files else None)
            except PemsdError as error:
                row = self.failed(str(error), values)
                if not isinstance(error.__context__, OSError):  # a file that was out of reach is tried again
                    self._remember(fingerprint, row)
                return row
            result.write(self.out / self.name, report=self.report)
            self._remember(fingerprint, row := self._row(result, values))
        except (PemsdError, OSError) as error:
            return self.failed(str(error))
        except Exception as error:  # a fault in pemsd must not cost the other inputs their results
            return self.failed(f"pemsd failed on this input: {type(error).__name__}: {error}")
        return row

    def _evaluate(self, config: api.Config) -> api.Result:
        if self.item.kind == "table":
            return api.evaluate(self.item.path, config)
        if self.item.kind == "recording":
            return api.replay(self.item.path, config)
        return api.replay(config=config, can=self.item.files, nmea=self.item.nmea)

    def _remember(self, fingerprint: list[object], row: Row) -> None:
        with suppress(WriteError):
            write_file(self._state_file, [json.dumps({"fingerprint": fingerprint, "row": asdict(row)})])

    def _vehicle(self, values: Json, summary: Json) -> str:
        """Its name in a vehicle.toml, or its folder below the given one. Otherwise its name, VIN or file name."""
        name = None
        with suppress(PemsdError, OSError):
            name = _vehicle_name(read_settings(settings_files(self.item, None))[0])
        # The folder comes before a name in --config, which would make one vehicle of all the folders.
        name = name or self.item.vehicle_folder or _vehicle_name(values) or _vehicle_name(summary)
        return str(name or (summary.get("vehicle") or {}).get("vin") or real_path(self.item.path).name)

    def _row(self, result: api.Result, values: Json) -> Row:
        summary, utc = result.summary, result.samples["utc"]
        estimate, amounts, source = summary["screening"] or {}, summary["totals"], ANALYSER
        if result.verdict == "screening" or amounts.get("nox_g") is None:
            amounts, source = estimate, SENSOR
        work_kwh, nox_g = amounts.get("work_kwh"), amounts.get("nox_g")
        dates = utc[~np.isnat(utc)]
        return Row(
            input=str(self.item.path),
            verdict=result.verdict,
            vehicle=self._vehicle(values, summary),
            start_utc=f"{np.datetime_as_string(dates[0], 's')}Z" if len(dates) else None,
            duration_h=summary["test"]["duration_s"] / 3600,
            distance_km=summary["test"]["distance_km"],
            work_kwh=work_kwh,
            nox_g=nox_g,
            nox_g_per_kwh=nox_g / work_kwh if work_kwh and nox_g is not None else None,
            nox_from=source if work_kwh and nox_g is not None else None,
            finding=estimate.get("finding") if source == SENSOR else None,
            result=self.name,
            cause=" ".join(summary["reasons"]),
        )
