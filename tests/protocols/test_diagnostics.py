import pytest

from pemsd.protocols.diagnostics import MAX_FAULTS
from tests.protocols.support import bam, decode, frame, spaced

DM1, DM19, VIN = 65226, 54016, 65260
HEALTHY = "#00FF00000000FFFF"


def codes(decoded):
    return [(fault["address"], fault["spn"], fault["fmi"]) for fault in decoded.facts["faults"]]


def test_a_second_fault_makes_dm1_longer_than_a_frame_and_both_are_read():
    decoded = decode(spaced("18FECA00#43FF34040501FFFF", *bam(DM1, bytes.fromhex("43FF3404050130021301"))))
    assert codes(decoded) == [(0, 1076, 5), (0, 560, 19)]
    assert (decoded["malfunction_lamp"], decoded["fault_count"]) == ([1, 1], [1, 2])
    assert [fault["code"] for fault in decoded.details("fault")] == ["SPN 1076 FMI 5", "SPN 560 FMI 19"]


def test_the_top_bits_of_the_spn_and_the_count():
    (fault,) = decode(spaced("18FECA3D#00FF00F0E285FFFF")).facts["faults"]
    assert (fault["spn"], fault["fmi"], fault["count"]) == (520_192, 2, 5)


@pytest.mark.parametrize("data", [HEALTHY, "#FFFFFFFFFFFFFFFF", "#3FFF"])
def test_fillers_and_other_lamps_are_no_fault(data):
    decoded = decode(spaced("18FECA00" + data))
    assert (codes(decoded), decoded["malfunction_lamp"], decoded["fault_count"]) == ([], [0], [0])


def test_a_healthy_node_does_not_put_out_anothers_lamp_but_that_ones_silence_does():
    frames = [frame(0, "18FECA3D#40FF34040501FFFF"), *spaced(*["18FECA00" + HEALTHY] * 2, start_s=1, gap_s=5)]
    assert decode(frames)["malfunction_lamp"] == [1, 1, 0]


def test_a_fault_of_the_brakes_is_listed_but_is_no_emission_fault():
    decoded = decode(spaced("18FECA0B#04FF15030201FFFF"))
    assert (codes(decoded), decoded["fault_count"]) == ([(11, 789, 2)], [0])


def test_the_list_of_faults_has_a_limit():
    frames = spaced(*(f"18FECA00#00FF{spn.to_bytes(2, 'little').hex()}0101FFFF" for spn in range(1, 2 * MAX_FAULTS)))
    assert len(codes(decode(frames))) == MAX_FAULTS


@pytest.mark.parametrize("end", [b"*", b"", b"*MORE*", b"\0\0\xff", b"  *"])
def test_the_vin_with_or_without_its_star(end):
    assert decode(spaced(*bam(VIN, b"XPEMSS1MULATED001" + end))).facts["vin"] == "XPEMSS1MULATED001"


def test_the_engines_vin_outranks_a_trailers_and_an_empty_one_changes_nothing():
    texts = [*bam(VIN, b"ENGINE000*"), *bam(VIN, b"TRAILER00*", 200), "18FEEC00#2AFFFFFFFFFFFFFF"]
    assert decode(spaced(*texts)).facts["vin"] == "ENGINE000"


def test_dm19_holds_a_record_for_each_calibration():
    data = bytes.fromhex("7D1C7386") + b"FIRST".ljust(16, b"\0") + bytes([1, 0, 0, 0]) + b"SECOND".ljust(16, b"\xff")
    assert decode(spaced(*bam(DM19, data))).facts["calibrations"] == [
        {"address": 0, "id": "FIRST", "cvn": "0x86731C7D"},
        {"address": 0, "id": "SECOND", "cvn": "0x00000001"},
    ]


def test_dm5_gives_the_counts_and_the_readiness():
    (summary,) = decode(spaced("18FECE00#02051426800C0004", "18FECE03#FFFFFFFFFFFFFFFF")).facts["obd"]
    complete = {"fuel_system": False, "components": True, "egr": True, "particulate_filter": False}
    assert summary == {
        "address": 0,
        "active": 2,
        "earlier": 5,
        "compliance": 20,
        "readiness": complete | {"nox_catalyst": True},
    }
