import pytest

from tests.report import eventful as eventful_day
from tests.report.support import outcome_of, pemsd
from tests.trips import trip

EURO_7 = {"nox": 130, "co": 400, "nmog": 50, "ch4": 100, "nh3": 20, "n2o": 60, "pn": 3e11}


def _worst():
    """The most pollutants, and as many failed checks as one trip can have."""
    made = trip("euro-7", emissions=EURO_7, parts_s=(100, 1500, 400), speeds_kmh=(40, 72, 76), warm_up_s=200)
    made.put("coolant_c", 45, 0, 120).put("vehicle_speed_kmh", 60, 100, 110).set("vehicle", payload_pct=5)
    made.blank("latitude_deg", 500, 800).blank("nox_ppm", 900, 1000).set("engine", whtc_work_kwh=20, whtc_co2_kg=13)
    return made.put("fuel_flow_gs", 5, 0, 1500).keep(slice(10, None))


TRIPS = {
    "pass": trip,
    "fail": lambda: trip("euro-vi-e", emissions={"nox": 920, "co": 400, "thc": 40}),
    "void": _worst,
    "incomplete": lambda: trip().drop("exhaust_flow_kgh").set("vehicle", payload_pct=5),
}


@pytest.fixture(scope="session")
def evaluated(tmp_path_factory):
    """The folder of a result for each verdict."""
    folders = {}
    for verdict, make in TRIPS.items():
        folder = tmp_path_factory.mktemp(verdict)
        table, settings = make().write(folder)
        folders[verdict] = folder / "out"
        pemsd("evaluate", table, "--config", settings, "--out", folder / "out")
    return folders


@pytest.fixture(scope="session")
def eventful_recording(tmp_path_factory):
    return eventful_day.record(tmp_path_factory.mktemp("eventful"))


@pytest.fixture(scope="session")
def eventful(eventful_recording):
    """The folder of its result."""
    pemsd("replay", eventful_recording, "--out", eventful_recording.parent / "out")
    return eventful_recording.parent / "out"


@pytest.fixture(scope="session")
def outcome(tmp_path_factory):
    return outcome_of(trip(), tmp_path_factory.mktemp("outcome"))
