"""The two halves of the pipeline. The Sampler turns batches into samples, and the Assessor evaluates them."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from pemsd.emissions.rates import SPECIES, Emissions, rate_column
from pemsd.emissions.sensor_estimate import ecu_rates
from pemsd.protocols.decoder import Decoder
from pemsd.protocols.readings import Decoded, Readings
from pemsd.quantities import channels
from pemsd.quantities.columns import SECOND_NS, Columns, Json, column, join, length
from pemsd.recording.records import Batch, Capture
from pemsd.regulations import regulation_of
from pemsd.regulations.evaluation import Evaluation
from pemsd.regulations.history import Shelves
from pemsd.roads.road_grid import Roads
from pemsd.roads.road_types import LiveParts
from pemsd.settings.model import Settings
from pemsd.settings.setup import Setup
from pemsd.thermal.summary import Thermal
from pemsd.timeline.delayable_readings import DelayableReadings
from pemsd.timeline.grid import UTC_OFFSET, Timeline
from pemsd.timeline.zones import Zones

_EVENTS_OF_A_KIND = 200
_NOT_FOR_SCREENING = {
    *channels.ANALYSED,
    *map(channels.uncorrected, channels.GASES),
    *map(rate_column, SPECIES),
    *("exhaust_flow_kgh", "exhaust_volume_m3h"),
}


def dry_channels(settings: Settings) -> set[str]:
    return {channels.resolve(name).channel.name for item in settings.instrument for name in item.dry}


def load_zones(setup: Setup) -> Zones | None:
    name = setup.settings.map.zones
    return Zones(setup.files[name], name) if name and setup.settings.test.trip_method == "map" else None


class Sampler:
    def __init__(self, setup: Setup, capture: Capture, delays_s: dict[str, float], retimable: bool = False) -> None:
        self._settings, self._sources = setup.settings, capture.sources
        self._kept = DelayableReadings() if retimable else None
        self.decoder = Decoder(setup, capture.sources, capture.not_before_utc_s, capture.start_utc_s)
        self._timeline = Timeline(setup.settings, capture.sources, delays_s)
        self._kinds: Counter[str] = Counter()
        self.until_ns = 0
        self.losses = capture.losses
        self.events: list[Json] = []  # every action, and the first events of each other kind
        self.news: list[Json] = []  # all events of the last batch
        self.readings: dict[str, Readings] = {}  # all readings of the last batch

    @property
    def vin(self) -> str | None:
        vin: str | None = self.decoder.can.diagnostics.facts().get("vin")
        return vin

    def feed(self, batch: Batch, instruments: dict[str, Decoded] | None = None) -> Columns:
        decoded, self.until_ns = self.decoder.feed(batch, instruments), batch.until_ns
        self.readings = decoded.readings
        self.news = [
            {"time_s": round(event.t_ns / SECOND_NS, 3), "kind": event.kind}
            | {key: value for key, value in event.detail.items() if key != "since_ns"}
            for event in decoded.events
        ]
        for event in self.news:
            self._kinds[event["kind"]] += 1
            if event["kind"] == "action" or self._kinds[event["kind"]] <= _EVENTS_OF_A_KIND:
                self.events.append(event)
        if self._kept:
            self._kept.add(decoded, batch.until_ns)
        return self._timeline.feed(decoded, batch.until_ns)

    def flush(self) -> Columns:
        # No more records will come, so decoders that wait for the rest of a message may stop waiting.
        last = self.decoder.feed(Batch(self.until_ns + 60 * SECOND_NS))
        if self._kept:
            self._kept.add(last, self.until_ns)
        return self._timeline.flush(last, self.until_ns)

    def retimed(self, delays_s: dict[str, float]) -> Columns:
        """Builds the analyser, flow meter and GPS columns again with other delays. Call it after flush()."""
        timeline = Timeline(self._settings, self._sources, delays_s)
        blocks = [timeline.feed(*item) for item in self._kept.stretches(self.until_ns)] if self._kept else []
        return join([*blocks, timeline.flush(Decoded(), self.until_ns)])

    def forget_readings(self) -> None:
        self._kept = None

    def events_left_off(self) -> dict[str, int]:
        kinds = sorted(self._kinds.items())
        return {kind: n - _EVENTS_OF_A_KIND for kind, n in kinds if n > _EVENTS_OF_A_KIND and kind != "action"}


def with_utc(block: Columns, otherwise_s: float | None) -> Columns:
    """Adds the column `utc` from the GPS. Before the first fix, the given offset is used."""
    offset_s = column(block, UTC_OFFSET)
    offset_s = np.where(np.isnan(offset_s), np.nan if otherwise_s is None else otherwise_s, offset_s)
    return block | {"utc": np.round(block["time_s"] + offset_s, 3)}


class Assessor:
    def __init__(
        self,
        setup: Setup,
        step_s: float,
        measured: set[str],
        dry: set[str],
        shelves: Shelves | None = None,
        divided: bool = False,
        averaged: bool = True,
    ) -> None:
        """`divided` says that the samples bring their column `zone`, as the final pass's do.

        `averaged` is false for a table, whose rows are taken as single readings.
        """
        self._engine, self.screens = setup.settings.engine, setup.settings.test.measurement == "ecu"
        self.ignored = measured & _NOT_FOR_SCREENING if self.screens else set()
        measured = measured - self.ignored
        self.emissions = Emissions(setup.settings, measured, dry)
        self.evaluation = Evaluation(setup, regulation_of(setup), step_s, self.emissions.available, shelves, averaged)
        self.thermal = Thermal(step_s, setup.rules.test.engine_on_rpm)
        by_map = setup.settings.test.trip_method == "map" and not divided
        self._parts = LiveParts(load_zones(setup), step_s) if by_map else None

    def use_roads(self, roads: Callable[[], Roads | None]) -> None:
        if self._parts:
            self._parts.roads = roads

    def feed(self, block: Columns) -> None:
        if length(block):
            self.thermal.feed(block)
            block = self._ecu_emissions(block) if self.screens else self.emissions.feed(block)
            self.evaluation.feed(block | {"zone": self._parts.of(block)} if self._parts else block)

    def _ecu_emissions(self, block: Columns) -> Columns:
        """Adds the ECU's rates, except NOx. The evaluation adds that when it knows whether the sensor was ready."""
        block = {name: values for name, values in block.items() if name not in self.ignored}
        return block | {name: values for name, values in ecu_rates(block, self._engine).items() if name != "nox_gs"}
