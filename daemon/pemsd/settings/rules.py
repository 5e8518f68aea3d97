"""A rule set: the law's thresholds, shares and limits, from config/rules/*.toml."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from pemsd.columns import Json
from pemsd.errors import SettingsError
from pemsd.resources import resource
from pemsd.settings.fields import Percent, Positive, Section, choose, fold_keys, one_of, validate
from pemsd.settings.toml_file import read_toml

RULE_SETS = ("euro-vi-c-2016", "euro-vi-d-2016", "euro-vi-c", "euro-vi-d", "euro-vi-e", "euro-7")
POLLUTANTS = ("nox", "co", "thc", "nmhc", "nmog", "ch4", "nh3", "n2o", "pn")

Pollutant = Annotated[str, one_of(*POLLUTANTS)]
Range = tuple[float, float]
Shares = tuple[Percent, Percent, Percent]


class Rule(Section):
    clause: str
    unconfirmed: str = ""  # what no official text has confirmed
    ours: str = ""  # the reading that we chose where the law is silent


class Limits(Rule):
    compression: dict[Pollutant, Annotated[float, Field(ge=0)]]
    positive: dict[Pollutant, Annotated[float, Field(ge=0)]]
    max_cf: Positive
    max_cf_pn: Positive


class TestSpan(Rule):
    engine_on_rpm: Positive


class Start(Rule):
    coolant_c: float
    latest_s: Annotated[float, Field(gt=0, le=7200)]
    steady_s: Annotated[float, Field(gt=0, le=3600)]
    steady_span_k: Positive


class Ambient(Rule):
    min_kpa: float
    min_k: float
    max_k: float
    max_slope_k_per_kpa: float
    reference_kpa: float


class Windows(Rule):
    threshold_pct: Annotated[int, Field(ge=1, le=100)]
    lowest_threshold_pct: Annotated[int, Field(ge=1, le=100)]
    percentile: Annotated[float, Field(gt=0, le=100)]

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lowest_threshold_pct > self.threshold_pct:
            raise ValueError("lowest_threshold_pct must not be above threshold_pct.")
        return self


class ColdWarm(Rule):
    applies: bool
    warm_c: float
    cold_weight: Annotated[float, Field(ge=0, le=1)]


class SpeedClass(Section):
    rural_above_kmh: float
    motorway_above_kmh: float
    urban_mean_kmh: Range
    rural_mean_kmh: Range
    motorway_mean_above_kmh: float
    urban_top_kmh: float
    rural_top_kmh: float


class Trip(Rule):
    heavy: SpeedClass
    light: SpeedClass
    whdc_pct: tuple[Percent, Percent, Percent, Percent]
    acceleration_ms2: Positive
    stopped_below_kmh: Positive


class TripShares(Rule):
    tolerance_points: float
    light_pct: Shares
    medium_pct: Shares
    city_bus_pct: Shares
    n3_pct: Shares


class SampleRate(Rule):
    max_step_s: Positive


class ColdStart(Rule):
    max_coolant_c: float
    above_ambient_k: float
    both_limits: bool


class Payload(Rule):
    in_service_pct: Range
    type_approval_pct: Range


class Length(Rule):
    whtc_multiple: Range


class UrbanWindows(Rule):
    pollutants: Annotated[str, one_of("none", "nox", "each")]


class Share(Rule):
    limit_pct: Percent


class GpsLoss(Share):
    bridged_s: float
    fill_below_s: float


class DataGaps(Share):
    stretch_s: float


class FuelConsistency(Rule):
    from_pct: Percent
    min_r2: float
    slope: Range


class Drift(Rule):
    response_s: Positive
    post_test_within_s: Positive
    correct_from_pct: Percent
    max_effect_pct: Percent


class PressureAltitude(Rule):
    limit_kpa: Positive


class Bsfc(Rule):
    diesel_gkwh: Range


class Family(Rule):
    engines: list[int]
    pass_at_most: list[int]
    fail_at_least: list[int]


class Rules(Section):
    name: str
    title: str
    limits: Limits
    test: TestSpan
    mass: Rule
    dry_to_wet: Rule
    alignment: Rule
    evaluation_start: Start
    trip_start: Start
    ambient: Ambient
    windows: Windows
    trip: Trip
    family: Family
    # One for each check, by its key in result.json.
    recording_before_start: Rule
    sample_rate: SampleRate
    cold_start: ColdStart
    payload: Payload
    urban_start: Rule
    trip_shares: TripShares
    trip_speeds: Rule
    part_overspeed: Share
    test_length: Length
    valid_windows: Share
    cold_warm_windows: ColdWarm
    urban_windows: UrbanWindows
    gps_loss: GpsLoss
    data_gaps: DataGaps
    fuel_consistency: FuelConsistency
    drift: Drift
    regeneration: Rule
    obd_faults: Rule
    torque: Share
    odometer: Share
    pressure_altitude: PressureAltitude
    bsfc: Bsfc


def merge(base: Json, changes: Json) -> Json:
    """Key by key, at any depth."""
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if nested else value
    return merged


def _resolve(name: str, folder: Path, children: tuple[Path, ...]) -> Json:
    if name.lower().endswith(".toml"):
        path = (folder / name).resolve()
    else:
        try:
            path = resource(f"config/rules/{choose(name, RULE_SETS)}.toml")
        except ValueError as error:
            origin = f"{children[-1]}: extends" if children else "test.rules"
            raise SettingsError(f"{origin}: {error} Or name a .toml file that extends one.") from None
    if path in children:
        raise SettingsError(f"{path}: the rule file extends itself.")
    try:
        values = {key: fold_keys(value) for key, value in fold_keys(read_toml(path)).items()}
    except ValueError as error:
        raise SettingsError(f"{path}: {error}") from None
    parent = values.pop("extends", None)
    if parent is None:
        return values
    # A changed rule set must never pass under its parent's name.
    own_name = {"name": path.stem, "title": f"{path.stem}, which changes {parent}"}
    return merge(_resolve(str(parent), path.parent, (*children, path)), own_name | values)


def load_rules(name: str, folder: Path) -> Rules:
    return validate(Rules, _resolve(name, folder, ()), name)
