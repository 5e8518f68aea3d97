"""Binds DBC signals to channels, and cuts their values out of packed frames."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from cantools.database import Database, Message, Signal, load_string
from cantools.database.errors import UnsupportedDatabaseFormatError

from pemsd import channels
from pemsd.columns import Bools, Floats, Ints
from pemsd.errors import SettingsError, did_you_mean
from pemsd.recording.records import Frames
from pemsd.settings.model import Can
from pemsd.settings.setup import BUILT_IN_DBC, Setup

# In order of preference. Each name carries the unit of its signal.
BUILT_IN: dict[str, tuple[str, ...]] = {
    "engine_speed_rpm": ("EEC1.EngineSpeed",),
    "actual_torque_pct": ("EEC1.ActualTorque",),
    "demand_torque_pct": ("EEC1.DemandTorque",),
    "friction_torque_pct": ("EEC3.FrictionTorque",),
    "parasitic_torque_pct": ("EEC3.ParasiticTorque",),
    "reference_torque_nm": ("EC1.ReferenceTorque",),
    "rated_power_kw": ("EEC4.RatedPower",),
    "pedal_pct": ("EEC2.Pedal",),
    "engine_load_pct": ("EEC2.EngineLoad",),
    "vehicle_speed_kmh": ("CCVS1.WheelSpeed", "TCO1.TachographSpeed"),
    "coolant_c": ("ET1.Coolant",),
    "fuel_temp_c": ("ET1.FuelTemperature",),
    "oil_temp_c": ("ET1.OilTemperature",),
    "fuel_rate_lh": ("LFE2.FuelRateFine", "LFE1.FuelRate"),
    "fuel_flow_gs": ("EEC17.FuelMassFlow",),
    "ecu_exhaust_flow_kgh": ("EEC17.EngineExhaustFlow", "EEC3.ExhaustFlow"),
    "ambient_kpa": ("AMB.Barometer",),
    "ambient_c": ("AMB.AmbientAir",),
    "manifold_kpa": ("IC1.ManifoldPressure",),
    "manifold_c": ("IC1.ManifoldTemperature",),
    "ecu_exhaust_temp_c": ("IC1.ExhaustTemperature",),
    "egr_flow_kgh": ("EGF1.EgrFlow",),
    "intake_air_kgh": ("EGF1.IntakeAirFlow",),
    "odometer_m": ("VDHR.TotalDistance",),
    "engine_hours_h": ("HOURS.EngineHours",),
    "nox_engine_out_ppm": ("AT1IG1.NoxIn",),
    "nox_tailpipe_ppm": ("AT1OG1.NoxOut",),
    "scr_inlet_c": ("A1SCREGT1.ScrInlet",),
    "scr_outlet_c": ("A1SCREGT1.ScrOutlet",),
    "dpf_inlet_c": ("AT1IG2.DpfInlet",),
    "dpf_outlet_c": ("AT1OG2.DpfOutlet",),
    "dpf_drop_kpa": ("AT1IMG.DpfPressureDrop",),
    "regeneration": ("DPFC1.ActiveRegeneration",),
    "reagent_level_pct": ("AT1T1I1.ReagentLevel",),
    "reagent_temp_c": ("AT1T1I1.ReagentTemperature",),
    "reagent_concentration_pct": ("A1DEFI1.ReagentConcentration",),
    "reagent_dosing_gh": ("A1SCRDSI1.ReagentDosing",),
}
_TORQUE, _TORQUE_FRACTION = "EEC1.ActualTorque", "EEC1.ActualTorqueFraction"
ELEVEN_BIT = 1 << 20  # lifts an 11-bit identifier above every PGN


def pgn_of(can_ids: Ints) -> Ints:
    group = (can_ids >> 8) & 0x3FFFF
    return np.where((group >> 8) & 0xFF < 240, group & 0x3FF00, group)


class Field:
    """One signal of one message."""

    def __init__(self, message: Message, signal: Signal) -> None:
        self.label = f"{message.name}.{signal.name}"
        extended = message.is_extended_frame
        self.key = int(pgn_of(np.array(message.frame_id))) if extended else ELEVEN_BIT + message.frame_id
        self._signal = signal
        self._intel = signal.byte_order == "little_endian"
        self._j1939 = extended and self._intel and not signal.is_signed and not signal.is_float
        first_bit = signal.start if self._intel else signal.start // 8 * 8 + 7 - signal.start % 8
        self._bytes = range(first_bit // 8, (first_bit + signal.length + 7) // 8)
        self._shift = first_bit % 8 if self._intel else -(first_bit + signal.length) % 8
        if len(self._bytes) > 8 or self._bytes.stop > 64:
            raise SettingsError(f"can.signals: {self.label} must lie within 8 of the first 64 bytes.")
        selector = signal.multiplexer_signal
        self._selector = Field(message, message.get_signal_by_name(selector)) if selector else None

    def present(self, frames: Frames) -> Bools:
        """Nothing is padded: a short frame gives only the signals that fit."""
        fits: Bools = frames["size"] >= self._bytes.stop
        if self._selector:
            chosen = np.isin(self._selector.raw(frames), self._signal.multiplexer_ids or [])
            return fits & self._selector.present(frames) & chosen
        return fits

    def raw(self, frames: Frames) -> Ints:
        word = np.zeros(len(frames), np.uint64)
        for index in reversed(self._bytes) if self._intel else self._bytes:
            word = (word << np.uint64(8)) | frames["data"][:, index]
        return ((word >> np.uint64(self._shift)) & np.uint64((1 << self._signal.length) - 1)).view(np.int64)

    def values(self, frames: Frames) -> Floats:
        """NaN where J1939 says "not available" or "error"."""
        raw, bits = self.raw(frames), self._signal.length
        if self._signal.is_float:
            with np.errstate(invalid="ignore"):
                numbers = raw.astype(f"u{bits // 8}").view(f"f{bits // 8}").astype(np.float64)
        elif self._signal.is_signed:
            numbers = ((raw << (64 - bits)) >> (64 - bits)).astype(np.float64)
        else:
            numbers = raw.view(np.uint64).astype(np.float64)
        if self._j1939 and bits > 1:
            highest = (0xFB << (bits - 8)) - 1 if bits % 8 == 0 else (1 << bits) - 2
            numbers[numbers > highest] = np.nan
        return numbers * float(self._signal.scale) + float(self._signal.offset)


@dataclass(frozen=True)
class Binding:
    spelling: channels.Spelling
    fields: list[Field]
    address: int | None  # pinned by the settings
    fraction: Field | None = None

    def values(self, field: Field, frames: Frames) -> Floats:
        values = field.values(frames)
        if self.fraction:  # SPN 4154: raw 0 to 7 add eighths of a percent
            values += np.where(self.fraction.raw(frames) < 8, self.fraction.values(frames), 0)
        return self.spelling.convert(values)


@lru_cache(maxsize=8)
def _fields(name: str, text: str) -> dict[str, tuple[Message, Signal]]:
    try:
        database = load_string(text, database_format="dbc", strict=False)
    except UnsupportedDatabaseFormatError as error:
        raise SettingsError(f"can.dbc: {name} is no DBC file: {str(error)[:300]}") from None
    assert isinstance(database, Database)
    return {f"{m.name}.{signal.name}": (m, signal) for m in database.messages for signal in m.signals}


def bind(setup: Setup) -> dict[str, Binding]:
    """The channels that the bus gives. One that an instrument measures is not among them."""
    can = setup.settings.can or Can()
    known = _fields(BUILT_IN_DBC, setup.files[BUILT_IN_DBC])
    pinned = {channels.resolve(name).channel.name: address for name, address in can.addresses.items()}
    bindings = {}

    def add(name: str, fields: list[Field], fraction: Field | None = None) -> None:
        spelling = channels.resolve(name)
        bindings[spelling.channel.name] = Binding(spelling, fields, pinned.get(spelling.channel.name), fraction)

    for name, labels in BUILT_IN.items():
        # An older recording carries an older DBC, which may lack a signal.
        fields = [Field(*known[label]) for label in labels if label in known]
        add(name, fields, Field(*known[_TORQUE_FRACTION]) if labels == (_TORQUE,) else None)
    for file in can.dbc:
        known = known | _fields(file, setup.files[file])
    for name, label in can.signals.items():
        add(name, [Field(*known[_find(label, known, name)])])
    for name in pinned.keys() - bindings.keys():
        raise SettingsError(f'can.addresses: no signal gives "{name}".{did_you_mean(name, bindings)}')
    measured = {name for instrument in setup.settings.instrument for name in instrument.measures}
    return {name: binding for name, binding in bindings.items() if name not in measured}


def _find(label: str, known: dict[str, tuple[Message, Signal]], channel: str) -> str:
    matches = [full for full in known if label in (full, full.partition(".")[2])]
    if len(matches) > 1:
        raise SettingsError(f'can.signals.{channel}: "{label}" is ambiguous. Write one of {", ".join(matches)}.')
    if not matches:
        raise SettingsError(f'can.signals.{channel}: no DBC has "{label}".{did_you_mean(label, known)}')
    return matches[0]
