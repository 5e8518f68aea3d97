"""The bytes on the wires, against published examples and other people's parsers."""

import os
import tty
from datetime import UTC, datetime
from itertools import pairwise

import can
import numpy as np
import pynmea2
import pytest

from pemsd.recording.frames import FrameFlag, pack_frames, unpack_frames
from pemsd.recording.records import Transfer
from pemsim.model.analyser import Analyser
from pemsim.model.day import simulate
from pemsim.model.grid import Span
from pemsim.scenario import Scenario
from pemsim.wire import ak, j1939, nmea, slcan

SECOND_NS = 10**9


def encoded(pgn, **values):
    group = next(group for group in j1939.GROUPS if group.pgn == pgn)
    columns = {name: np.array([value], float) for name, value in values.items()}
    (frame,) = unpack_frames(j1939.encode(group, np.array([0]), columns))
    return f"{frame.id:08X}#{frame.data.hex().upper()}"


def test_eec1_has_the_bytes_of_a_real_engine():
    frame = encoded(0xF004, torque_fraction_pct=np.nan, torque_pct=8, engine_rpm=499.375)
    assert frame == "0CF00400#FFFF859B0FFFFFFF"


def test_a_value_out_of_range_never_becomes_an_error_code():
    assert encoded(0xFEF1, speed_kmh=400) == "18FEF100#FFFFFAFFFFFFFFFF"


def test_two_fault_codes_go_by_bam():
    messages = j1939.broadcast(0, j1939.DM1, j1939.fault_message([(1076, 5), (560, 19)]))
    assert [f"{can_id:08X}#{data.hex().upper()}" for _, can_id, _, _, data in messages] == [
        "1CECFF00#200A0002FFCAFE00",
        "1CEBFF00#0140FF3404050130",
        "1CEBFF00#02021301FFFFFFFF",
    ]


FRAMES = [
    (0, 0x0CF00400, FrameFlag.EXTENDED, 0, bytes.fromhex("F07D859B0FFFFF85")),
    (0, 0x7E8, 0, 0, b"\x01\xab"),
    (0, 0x18EAFF00, FrameFlag.EXTENDED, 0, b""),
    (0, 0x123, FrameFlag.REMOTE, 0, bytes(3)),
]


def test_slcan_lines_carry_the_clock_modulo_a_minute():
    text, offsets = slcan.encode(pack_frames(FRAMES), np.array([1, 59_999, 60_000, 60_016]))
    assert [text[start:end] for start, end in pairwise(offsets)] == [
        b"T0CF004008F07D859B0FFFFF850001\r",
        b"t7E8201ABEA5F\r",
        b"T18EAFF0000000\r",
        b"r12330010\r",
    ]


def test_python_can_reads_the_slcan_lines():
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    try:
        with can.Bus(os.ttyname(theirs), "slcan", sleep_after_open=0) as bus:
            os.write(ours, slcan.encode(pack_frames(FRAMES), np.arange(4))[0])
            heard = [bus.recv(30) for _ in FRAMES]
    finally:
        os.close(ours)
        os.close(theirs)
    assert [(item.arbitration_id, item.dlc) for item in heard] == [(item[1], len(item[4])) for item in FRAMES]
    assert bytes(heard[0].data) == FRAMES[0][4]


def test_pynmea2_reads_a_fix_back():
    utc = datetime(2031, 2, 3, 23, 59, 58, tzinfo=UTC)
    lines = nmea.fix(utc, 92.6, -33.99999999, -70.25, 512.3, 181).decode().split()
    rmc, gga = (pynmea2.parse(line, check=True) for line in lines)
    assert (rmc.datetime, rmc.spd_over_grnd, gga.altitude) == (utc, 50, 512.3)
    assert (gga.lat, gga.latitude, gga.longitude) == ("3400.00000", -34, -70.25)


def test_no_fix_has_empty_fields():
    lines = nmea.fix(datetime(2031, 2, 3, tzinfo=UTC), *[np.nan] * 5).decode().split()
    rmc, gga = (pynmea2.parse(line, check=True) for line in lines)
    assert (rmc.status, rmc.lat, str(rmc.datestamp), gga.gps_qual) == ("V", "", "2031-02-03", 0)


def ask(device, code, time_s):
    return device.answer(f"\x02 {code} K0\x03".encode(), round(time_s * SECOND_NS))[2:-1].decode()


def test_the_emulated_analyser_switches_gas_only_in_remote_mode():
    device = ak.EmulatedDevice(Analyser(simulate(Scenario(minutes=1))), dropout=Span(50, 60))
    assert [ask(device, code, 1) for code in ("SEGA", "ASTZ", "SREM", "SEGA", "ASTZ", "AXYZ")] == [
        "SEGA 0 OF",
        "ASTZ 0 SMAN SMGA",
        "SREM 0",
        "SEGA 0",
        "ASTZ 0 SREM SEGA",
        "???? 0",
    ]
    readings_ppm = [float(text) for text in ask(device, "AKON", 40).split()[2:]]
    assert readings_ppm == pytest.approx([140_000, 1350, 1350, 225], rel=0.01)
    assert ask(device, "AKON", 55) == ""


def test_a_recorded_analyser_gives_the_current_reply_and_keeps_its_silences():
    device = ak.RecordedDevice(patience_s=1.5)
    device.load(
        [
            Transfer(0, b"\x02 AKON K0\x03", sent=True),
            Transfer(1 * SECOND_NS, b"\x02 AKON 0 1"),
            Transfer(1 * SECOND_NS, b"1\x03"),
            Transfer(2 * SECOND_NS, b"\x02 AKON 0 22\x03\x02 ASTZ 0 SMGA\x03"),
            Transfer(9 * SECOND_NS, b"\x02 AKON 0 99\x03"),
        ]
    )
    questions = [("ASTZ", 1), ("SNGA", 1), ("AKEN", 1), ("AKON", 1.9), ("AKON", 2), ("AKON", 5), ("AKON", 9)]
    answers = ["ASTZ 0 SMGA", "SNGA 0", "???? 0", "AKON 0 11", "AKON 0 22", "", "AKON 0 99"]
    assert [ask(device, *question) for question in questions] == answers


def test_a_recorded_analyser_is_silent_from_the_request_that_the_original_ignored():
    device, request = ak.RecordedDevice(patience_s=5), b"\x02 AKON K0\x03"
    requests = [Transfer(second * SECOND_NS, request, sent=True) for second in (1, 2)]
    device.load([Transfer(0, b"\x02 AKON 0 11\x03"), *requests, Transfer(2 * SECOND_NS, b"\x02 AKON 0 22\x03")])
    assert [ask(device, "AKON", time_s) for time_s in (0.5, 1.02, 2.02)] == ["AKON 0 11", "", "AKON 0 22"]
