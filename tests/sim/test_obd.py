"""A truck with only a diagnostic port, through the real daemon."""

import math

import numpy as np
import pytest

from pemsim.demo import run_demo
from pemsim.model import truck
from pemsim.scenario import EcuProtocol, Scenario
from tests.sim.support import errors_pct, read_numbers, replay


@pytest.mark.parametrize("protocol", [EcuProtocol.OBD_II, EcuProtocol.WWH_OBD])
def test_a_polled_trip_gives_the_true_work_and_replays_alike(tmp_path, protocol):
    outcome = run_demo(
        Scenario(minutes=3, gas_checks=False, ecu=protocol), tmp_path, math.inf, broker_port=0, tablet_port=0
    )
    result, vehicle = outcome.result, outcome.result["vehicle"]
    assert result["sources"]["can"]["protocol"] == protocol
    assert (vehicle["vin"], vehicle["reference_torque_nm"]) == (truck.VIN, truck.REFERENCE_TORQUE_NM)
    assert abs(errors_pct(result["test_totals"], outcome.truth["test_totals"])["work_kwh"]) < 1
    samples = read_numbers(tmp_path / "samples.csv")
    for name in ("engine_power_kw", "vehicle_speed_kmh", "coolant_k", "fuel_flow_gs", "regeneration", "fault_count"):
        assert not np.isnan(samples[name][3:]).any(), name
    replay(outcome.recording, tmp_path / "replayed")
    assert (tmp_path / "replayed/samples.csv").read_bytes() == (tmp_path / "samples.csv").read_bytes()
