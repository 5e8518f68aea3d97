import math

import numpy as np
import pytest

from pemsd.settings.model import Engine
from pemsd.timeline.engine import EngineSamples
from pemsd.timeline.grid import CAN_UP
from tests.timeline.support import NAN


def fed(engine=None, first_reference_nm=NAN, **columns):
    block = {name: np.array(values, float) for name, values in columns.items()}
    return EngineSamples(Engine(**engine or {}), first_reference_nm).feed(block)


def test_torque_is_net_of_friction_and_negative_power_is_zero():
    found = fed(
        {"reference_torque_nm": 2000},
        engine_speed_rpm=[1500, 1500],
        actual_torque_pct=[60, 0],
        friction_torque_pct=[10, 10],
    )
    assert found["engine_torque_nm"].tolist() == [1000, -200]
    assert found["engine_power_kw"] == pytest.approx([50 * math.pi, 0])


def test_a_late_reference_torque_applies_from_the_start_only_where_it_is_given_beforehand():
    columns = {"actual_torque_pct": [50, 50], "friction_torque_pct": [0, 0], "reference_torque_nm": [NAN, 2400]}
    assert fed(**columns)["engine_torque_nm"] == pytest.approx([NAN, 1200], nan_ok=True)
    assert fed(first_reference_nm=2400, **columns)["engine_torque_nm"].tolist() == [1200, 1200]


def test_litres_become_grams_by_the_fuels_density():
    assert fed({"fuel_density_kgl": 0.84}, fuel_rate_lh=[36])["fuel_flow_gs"].tolist() == [8.4]


@pytest.mark.parametrize(
    ("speed_kmh", "link_up", "flow_kgh", "inferred"), [(0, 1, 2, 1), (50, 1, 2, 0), (0, 0, 2, 0), (0, 1, 130, 0)]
)
def test_a_silent_ecu_means_key_off_only_at_standstill_on_a_live_link_without_flow(
    speed_kmh, link_up, flow_kgh, inferred
):
    columns = {"engine_speed_rpm": [600, NAN], "vehicle_speed_kmh": [speed_kmh, NAN], CAN_UP: [1, link_up]}
    found = fed(exhaust_flow_kgh=[130, flow_kgh], **columns)
    assert found["key_off_inferred"].tolist() == [0, inferred]
    assert found["engine_speed_rpm"] == pytest.approx([600, 0 if inferred else NAN], nan_ok=True)
