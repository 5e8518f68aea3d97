"""The final pass. It runs the same stages as the live pass, with what is known only after the test."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pemsd.analysis import analyse
from pemsd.emissions.drift import assess_drift
from pemsd.emissions.responses import Response, Responses, table_particle_zeros, table_zero_responses
from pemsd.passes.correction import correct_drift
from pemsd.passes.delays import describe_alignment, refined_delays_s
from pemsd.passes.given_rates import compare_rates, given_rate_notes
from pemsd.passes.outcome import Provenance, conclude, describe_input
from pemsd.passes.reading import sample_all
from pemsd.passes.roads import FoundMap, find_map, place
from pemsd.passes.stages import Assessor, Sampler, dry_channels, with_utc
from pemsd.quantities.columns import Columns, column, has_values, length, rows
from pemsd.recording.records import Capture, Progress
from pemsd.regulations import regulation_of
from pemsd.regulations.evaluation import test_span_s
from pemsd.report.outcome import Outcome
from pemsd.settings.setup import Setup
from pemsd.timeline.alignment import find_shifts, shift_table
from pemsd.timeline.engine import EngineSamples
from pemsd.timeline.grid import UTC_OFFSET, configured_delays_s

if TYPE_CHECKING:
    from pemsd.importers.tables import SampleTable

_BLOCK_SAMPLES = 20_000
_SCREENING_ESTIMATES = ("screening", "exhaust_flow_kgh", "nox_gs", "co2_gs")


def replay_final(setup: Setup, capture: Capture, progress: Progress, found: FoundMap | None = None) -> Outcome:
    """Evaluates a recording or logs. `found` is the map, if the caller has already opened it."""
    settings, step_s = setup.settings, 1 / setup.settings.test.sample_rate_hz
    delays_s = configured_delays_s(settings)
    sampler = Sampler(setup, capture, delays_s, retimable=True)
    sampled = sample_all(setup, sampler, capture, progress)
    samples = _with_engine(setup, sampled)
    peaks = find_shifts(samples, step_s, setup.rules.test.engine_on_rpm) if settings.test.align else None
    if peaks and any(peak.shift_s for peak in peaks.values()):
        # The samples are built from the readings again, because shifting samples would smooth them.
        samples = _with_engine(setup, sampled | sampler.retimed(refined_delays_s(delays_s, peaks)))
    del sampled
    sampler.forget_readings()
    progress(1)
    notes = list(capture.notes)
    if not has_values(samples, UTC_OFFSET) and capture.start_utc_s is not None:
        notes.append("No GPS gave the time, so UTC is that of the logger's own clock.")
    samples = with_utc(samples, _first(samples, UTC_OFFSET) or capture.start_utc_s)
    responses = Responses(step_s, setup.rules.drift.response_s, setup.rules.particle_response_s)
    responses.feed(samples)
    alignment = describe_alignment(delays_s, peaks)
    provenance = Provenance(describe_input(capture, "final"), alignment, notes, dry_channels(settings), sampler)
    provenance.particle_zeros = responses.particle_zeros()
    return _assess(setup, samples, step_s, responses.by_gas(), provenance, found or find_map(setup, capture))


def evaluate_table(setup: Setup, table: "SampleTable", align: bool, found: FoundMap | None = None) -> Outcome:
    samples = _with_engine(setup, table.columns)
    if has_values(samples, "screening"):
        # The estimate in a screening's samples.csv must not be read as a measured mass rate.
        samples = {name: values for name, values in samples.items() if name not in _SCREENING_ESTIMATES}
    if has_values(table.columns, "engine_power_kw"):  # it is used as it is; torque does not fill its gaps
        samples["engine_power_kw"] = np.maximum(table.columns["engine_power_kw"], 0)
    for name, other in regulation_of(setup).stand_ins.items():
        if has_values(samples, other) and not has_values(samples, name):
            samples[name] = samples[other]
    peaks = find_shifts(samples, table.step_s, setup.rules.test.engine_on_rpm) if align else None
    if peaks:
        samples = shift_table(samples, peaks, table.step_s)
    described = {"kind": "table", "sha256": table.sha256, "pass": "final", "simulated_time": False}
    provenance = Provenance(described, describe_alignment({}, peaks), list(table.notes), set(table.dry))
    provenance.map_lines = {miss.channel: miss.map_line for miss in table.near_misses}
    zeros = table_zero_responses(samples, table.step_s, setup.rules.drift.response_s)
    start_s, end_s = test_span_s(setup, samples)
    # Outside the test the flag may also mean span gas, so those responses must come from the settings.
    during = {name: [item for item in found if start_s <= item.time_s <= end_s] for name, found in zeros.items()}
    if not table.own:
        provenance.notes += _key_off_notes(setup, samples, table.step_s, start_s, end_s)
        if period_s := setup.rules.particle_response_s:
            provenance.particle_zeros = table_particle_zeros(samples, table.step_s, period_s, start_s, end_s)
    correcting = setup.settings.test.zero_correction and not table.own
    return _assess(
        setup, samples, table.step_s, during if correcting else {}, provenance, found or find_map(setup), table.own
    )


def _key_off_notes(setup: Setup, samples: Columns, step_s: float, start_s: float, end_s: float) -> list[str]:
    """Notes empty engine cells at standstill. A table cannot show whether the key was off or the link was down."""
    time_s = samples["time_s"]
    silent = np.isnan(column(samples, "engine_speed_rpm")) & np.isnan(samples["engine_power_kw"])
    silent &= (time_s > start_s) & (time_s < end_s)
    if silent.any():
        silent &= EngineSamples(setup.settings.engine).at_rest(samples)
    if not silent.any():
        return []
    return [
        f"The engine's cells are empty for {round(silent.sum() * step_s, 6):g} s at standstill without exhaust flow, "
        f"first at {time_s[silent.argmax()]:.0f} s. That is a data gap. If the key was off, write 0 there for the "
        "engine's speed and its torque or power."
    ]


def _first(samples: Columns, name: str) -> float | None:
    values = column(samples, name)
    known = values[~np.isnan(values)]
    return float(known[0]) if len(known) else None


def _with_engine(setup: Setup, samples: Columns) -> Columns:
    return EngineSamples(setup.settings.engine, _first(samples, "reference_torque_nm") or math.nan).feed(samples)


def _assess(
    setup: Setup,
    samples: Columns,
    step_s: float,
    responses: dict[str, list[Response]],
    provenance: Provenance,
    found: FoundMap,
    own: bool = False,
) -> Outcome:
    """`own` says that the samples are those of a samples.csv that pemsd wrote."""
    samples = {name: values for name, values in samples.items() if has_values(samples, name)}
    events = provenance.sampler.events if provenance.sampler else []
    placed = place(setup, samples, step_s, found, provenance.input["sha256"], events)
    samples, measured = placed.samples, set(placed.samples)
    provenance.notes += placed.notes
    for item in setup.settings.instrument if provenance.sampler else ():
        if silent := [name for name in item.measures if name not in measured]:
            provenance.notes.append(f"{item.name} gave no reading of {', '.join(silent)}.")
    drifts = (
        {} if setup.settings.test.measurement == "ecu" else assess_drift(setup, responses, *test_span_s(setup, samples))
    )
    samples = correct_drift(setup, samples, drifts, provenance.dry)
    assessor = Assessor(setup, step_s, measured, provenance.dry, divided=True, averaged=bool(provenance.sampler))
    for start in range(0, length(samples), _BLOCK_SAMPLES):
        assessor.feed(rows(samples, slice(start, start + _BLOCK_SAMPLES)))
    if not assessor.screens:
        provenance.given_rates = compare_rates(samples, assessor.evaluation.recent, assessor.emissions.given, own)
        provenance.notes += given_rate_notes(provenance.given_rates)
    outcome = conclude(setup, assessor, drifts, provenance)
    deciding = assessor.evaluation.regulation.deciding(assessor.evaluation.test, outcome.result)
    analysis = analyse(setup, outcome.result, outcome.samples, deciding, drifts)
    return replace(outcome, result=outcome.result | placed.result | analysis, roads=placed.roads)
