"""Before a test: listens to each device, and says which signals are missing and why."""

import asyncio
import time
from collections import Counter
from dataclasses import dataclass

import aiomqtt
import numpy as np

from pemsd.columns import SECOND_NS, Columns, has_values
from pemsd.conformity.evaluation import missing_settings, needed_channels
from pemsd.conformity.limits import find_limits
from pemsd.emissions.rates import concentration_column, with_derived
from pemsd.links.clock import Clock
from pemsd.links.link import Link
from pemsd.passes.live import LivePass
from pemsd.protocols.decoder import Decoder
from pemsd.recording.journal import Journal
from pemsd.recording.records import Capture
from pemsd.service.daemon import cancel, every
from pemsd.service.devices import find_devices
from pemsd.service.mqtt import external_broker
from pemsd.settings.setup import Setup

# Appendix 1, 2.2, Table 1, beyond what the windows need.
_ALSO_REQUIRED = ("fuel_flow_gs", "coolant_k", "vehicle_speed_kmh", "latitude_deg", "ambient_k", "ambient_kpa")
_MADE_FROM = {
    "engine_power_kw": ("engine_speed_rpm", "actual_torque_pct", "friction_torque_pct", "reference_torque_nm"),
    "fuel_flow_gs": ("fuel_rate_lh",),
}
_FLOW_FROM = {
    "air-fuel": ("intake_air_kgh", "fuel_rate_lh"),
    "air-lambda": ("intake_air_kgh",),
    "ecu": ("ecu_exhaust_flow_kgh",),
}
_WRONG_BAUDRATE = "the baud rate is probably wrong"


@dataclass(frozen=True)
class Line:
    subject: str
    good: bool
    text: str


async def survey(setup: Setup, seconds: float) -> list[Line]:
    clock = Clock()
    broker = external_broker(setup.settings.mqtt, setup.folder) if setup.settings.mqtt else None
    live = LivePass(setup, Capture(lambda _: (), setup.settings.sources, ""))
    journal = Journal(clock.now_ns())
    tasks = [asyncio.create_task(Link(device, clock, journal).keep_open()) for device in find_devices(setup, clock)]
    try:
        async for _ in every(0.25):
            live.feed(journal.cut(clock.now_ns(), time.time_ns()))
            if live.sampler.until_ns >= seconds * SECOND_NS:
                break
    finally:
        await cancel(*tasks)
    lines = _Findings(setup, live.sampler.decoder, live.finish().samples).lines()
    if broker:
        try:
            async with broker.client():
                lines.append(Line("mqtt", True, f"{broker.host}:{broker.port} accepts the connection"))
        except (aiomqtt.MqttError, ValueError) as error:
            lines.append(Line("mqtt", False, f"{broker.host}:{broker.port}: {error}"))
    return lines


class _Findings:
    def __init__(self, setup: Setup, decoder: Decoder, samples: Columns) -> None:
        self._setup, self._decoder, self._samples = setup, decoder, samples
        self._source_of = dict.fromkeys(decoder.can.bindings, "can") | {"latitude_deg": "gps"}
        self._source_of |= {name: item.name for item in setup.settings.instrument for name in item.measures}

    def lines(self) -> list[Line]:
        settings = self._setup.settings
        lacking = missing_settings(self._setup)
        lacking += [f"vehicle.{key}" for key in ("category", "payload_pct") if getattr(settings.vehicle, key) is None]
        lines = [Line("settings", not lacking, f"a verdict needs {', '.join(lacking)}" if lacking else "complete")]
        for name in settings.sources:
            trouble = self._trouble(name)
            counts = ", ".join(
                f"{count} {what.replace('_', ' ')}" for what, count in self._decoder.counts(name).items()
            )
            lines.append(Line(name, not trouble, trouble or f"answers ({counts})"))
        limits, unmeasured = find_limits(self._setup, with_derived(set(self._source_of)))
        gases = map(concentration_column, (*limits, *unmeasured))
        for name in dict.fromkeys((*needed_channels(self._setup), *gases, *_ALSO_REQUIRED)):
            if has_values(self._samples, name):
                values = self._samples[name]
                lines.append(Line(name, True, f"{values[~np.isnan(values)][-1]:.7g}"))
            else:
                lines.append(Line(name, False, f"missing: {self._why_missing(name)}"))
        return lines

    def _trouble(self, name: str) -> str | None:
        source, counts = self._decoder.sources[name], self._decoder.counts(name)
        if not source.up:
            return f"down: {source.reason}"
        if source.last_reading_ns is not None:
            return None
        if name == "can":
            return _can_trouble(counts)
        if not counts.get("bytes"):
            return "no answer: check the cable, the power and the baud rate"
        if name == "gps":
            if counts.get("sentences"):
                return "no fix: the antenna needs a view of the sky"
            return f"{counts['bytes']} bytes but no valid sentence: {_WRONG_BAUDRATE} (4800, 9600, 38400, 115200?)"
        return _instrument_trouble(counts)

    def _why_missing(self, name: str) -> str:
        made_from = _MADE_FROM | {"exhaust_flow_kgh": _FLOW_FROM.get(self._setup.settings.test.exhaust_flow, ())}
        source = self._source_of.get(next(iter(made_from.get(name, ())), name))
        if source not in self._decoder.sources:
            return f"the settings have no [{source}]" if source else "no instrument has it among its channels"
        if trouble := self._trouble(source):
            return f"{source}: {trouble}"
        if lacking := [part for part in made_from.get(name, ()) if not has_values(self._samples, part)]:
            return "; ".join(f"it needs {part}: {self._why_missing(part)}" for part in lacking)
        if name == "fuel_flow_gs":
            return "the ECU gives litres, so engine.fuel_density_kgl is needed"
        counts = self._decoder.channel_counts().get(name, Counter())
        if counts.get("implausible"):
            return f"{source} gives implausible values: check the unit and the order of the channels"
        if counts.get("not_available") or source != "can":
            return f'{source} sends it as "not available"'
        binding = self._decoder.can.bindings[name]
        sender = "no node" if binding.address is None else f"address {binding.address} never"
        hint = "; give engine.reference_torque_nm, or set can.requests" if name == "reference_torque_nm" else ""
        return f"{sender} sent {' or '.join(field.label for field in binding.fields)}{hint}"


def _can_trouble(counts: dict[str, int]) -> str:
    heard = counts.get("frames", 0) - counts.get("sent_frames", 0)
    if not heard and counts.get("dropped"):
        return f"the adapter sends no valid frames: {_WRONG_BAUDRATE}"
    if heard == counts.get("error_frames", 0):
        return "no frames: is the ignition on, and can.bitrate right (250000 or 500000)?"
    if heard == counts.get("error_frames", 0) + counts.get("eleven_bit_frames", 0):
        return "only 11-bit frames: this is no J1939 bus"
    return "frames come, but none with a valid signal that pemsd knows"


def _instrument_trouble(counts: dict[str, int]) -> str:
    if errors := [what for what in counts if what.startswith("AKON ")]:
        return f"it refuses the request: {', '.join(errors)}"
    if counts.get("too_few_fields"):
        return "it sends fewer values than `channels` lists: check that list, and the separator"
    if counts.get("samples"):
        return "it answers, but with no valid value"
    if counts.get("late_replies"):
        return "it answers too late: raise timeout_s"
    if counts.get("other_lines"):
        return f"no line starts with the prefix, or {_WRONG_BAUDRATE}"
    return f"{counts['bytes']} bytes but no valid message: {_WRONG_BAUDRATE}, or the framing or protocol"
