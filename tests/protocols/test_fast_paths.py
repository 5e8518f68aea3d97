"""Each fast path gives what the plain way gives: on real logs, and on the same with bytes changed, lost and added."""

import math
import random
import re
from collections import Counter
from functools import reduce
from itertools import pairwise
from operator import xor
from pathlib import Path
from unittest.mock import patch

import can
import cantools
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from pemsd.importers.logs.formats import candump
from pemsd.importers.logs.log_file import LogFile
from pemsd.links.slcan import SlcanParser
from pemsd.protocols.dbc import reader as dbc
from pemsd.protocols.dbc.fields import Field
from pemsd.protocols.diagnostics import DM1_PGN, Diagnostics
from pemsd.protocols.instruments import ak, fields
from pemsd.protocols.instruments.lines import LinesDecoder
from pemsd.protocols.j1939 import decoder as j1939
from pemsd.protocols.j1939 import transport
from pemsd.protocols.j1939.grouping import Grouper
from pemsd.protocols.nmea import sentences as nmea_sentences
from pemsd.protocols.nmea.decoder import NmeaDecoder
from pemsd.protocols.nmea.steady_fixes import steady_runs
from pemsd.protocols.sender_choice import Arbiter, Stream
from pemsd.quantities.columns import quantile
from pemsd.recording.frames import pack_frames, unpack_frames
from pemsd.recording.records import Event, Transfer
from pemsd.recording.transfers import Transfers
from pemsd.settings.devices import Instrument
from pemsd.settings.setup import build_setup
from pemsd.storage.resources import resource
from pemsim.wire import slcan
from tests.daemon import Terminal
from tests.protocols.support import EEC1, announcement, bam, repeated
from tests.protocols.support import frame as frame_at
from tests.real_logs import NAMES, real_frames

BUILT_IN = resource("dbc/j1939.dbc").read_text("utf-8")
NEVER = re.compile(b"(?!)")


def spoiled(data, chance, alphabet=b"0123456789.,-+eE #*$AVNSf\r\n\x00\x02\x03\xff"):
    place, byte = chance.randrange(len(data)), bytes([chance.choice(alphabet)])
    return data[:place] + chance.choice([b"", byte, byte, byte + data[place : place + 1]]) + data[place + 1 :]


def outcome(decoder, decoded):
    readings = {}
    for part in decoded:
        for name, (t_ns, values) in part.readings.items():
            readings.setdefault(name, []).extend(zip(t_ns.tolist(), map(repr, values.tolist()), strict=True))
    return readings, [event for part in decoded for event in part.events], +decoder.counts


def test_the_built_in_dbc_reads_the_same_without_cantools():
    built_in, database = dbc.Dbc("built-in", BUILT_IN), cantools.database.load_string(BUILT_IN)
    assert set(built_in.labels) == {f"{m.name}.{signal.name}" for m in database.messages for signal in m.signals}
    assert list(map(built_in.signal, built_in.labels)) == list(map(built_in.parse_with_cantools, built_in.labels))


@pytest.mark.parametrize(
    ("old", "new", "differs"),
    [("@1+", "@0+", {"intel": False}), ("@1+", "@1-", {"signed": True}), ("(0.125,", "(1.25E-1,", {})],
)
def test_any_other_kind_of_signal_is_left_to_cantools(old, new, differs):
    plain, other = (dbc.Dbc("a", text).signal("EEC1.EngineSpeed") for text in (BUILT_IN, BUILT_IN.replace(old, new)))
    assert other == plain._replace(**differs)


@pytest.mark.parametrize("name", NAMES)
def test_signals_cut_from_whole_blocks_are_those_that_cantools_decodes_frame_by_frame(shared, name):
    frames = real_frames(shared, name)[-6000:].copy()
    frames["size"][::7] = np.minimum(frames["size"][::7], np.arange(len(frames[::7])) % 9)
    by_pgn = {message.frame_id >> 8 & 0x3FFFF: message for message in cantools.database.load_string(BUILT_IN).messages}
    expected = {}
    for place, frame in enumerate(unpack_frames(frames)):
        if frame.flags & 7 == 1 and (message := by_pgn.get(frame.id >> 8 & 0x3FFFF)):
            for signal, raw in message.decode(frame.data, scaling=False, allow_truncated=True).items():
                expected[f"{message.name}.{signal}", place] = raw
    built_in = dbc.Dbc("built-in", BUILT_IN)
    known = [Field(built_in.signal(label)) for label in built_in.labels]
    groups, _ = Grouper(known, (), Counter()).split(frames)
    found = {}
    for field in (field for field in known if field.key in groups):
        group = groups[field.key].take(field.present(groups[field.key]))
        found |= {(field.label, int(at)): int(raw) for at, raw in zip(group.order, field.raw(group), strict=True)}
    assert len(found) > 1000
    assert found == expected


@given(st.lists(st.lists(st.tuples(st.sampled_from([0, 0, 0, 11]), st.sampled_from([1.0, math.nan])), max_size=4)))
def test_the_arbiters_short_cut_for_one_sender(blocks):
    quick, plain = Arbiter(fresh_s=2.5), Arbiter(fresh_s=2.5)
    for number, block in enumerate(blocks):
        order, ranks = np.arange(len(block)), np.array([rank for rank, _ in block], np.int64)
        stream = Stream(order, (4 * number + order) * 10**9, np.array([value for _, value in block]))
        (kept, changes), (expected_kept, expected_changes) = quick.choose(stream, ranks), plain.compare(stream, ranks)
        assert (kept.tolist(), changes, quick.chosen) == (expected_kept.tolist(), expected_changes, plain.chosen)


@pytest.fixture(scope="module")
def real_sentences(shared):
    texts = [path.read_bytes()[:40_000] for path in sorted((shared / "data/nmea").iterdir()) if path.suffix != ".jsonl"]
    return [body for text in texts for body in re.findall(rb"\$([ -#%-)+-~]+)\*[0-9A-F]{2}", text)]


def with_checksum(body):
    return b"$%s*%02X" % (body, reduce(xor, body, 0))


def test_usual_sentences_are_read_as_with_pynmea2(real_sentences):
    chance, usual = random.Random(1), 0
    bodies = [body for body in real_sentences if body[2:5] in (b"RMC", b"GGA")]
    for body in [*bodies, *(spoiled(body, chance, b"0123456789.,- AVNSEWMf") for body in bodies * 8)]:
        text = with_checksum(body).decode()
        if sentence := nmea_sentences.parse_usual(text):
            usual += 1
            assert sentence == nmea_sentences.parse_any(text), text
    assert usual > 2 * len(bodies)


@given(st.text(st.characters(min_codepoint=32, max_codepoint=126), max_size=nmea_sentences.MAX_BODY), st.integers(1, 9))
def test_the_folded_checksum(text, times):
    body = (text * times)[: nmea_sentences.MAX_BODY]
    assert nmea_sentences._checksum(body) == reduce(xor, body.encode(), 0)


def test_a_stream_of_real_and_spoiled_sentences(real_sentences, monkeypatch):
    chance = random.Random(2)
    lines = [with_checksum(body) + b"\r\n" for body in real_sentences]
    lines = [spoiled(line, chance) if chance.random() < 0.2 else line for line in lines]
    reads = [Transfer(index * 10**8, b"".join(lines[index : index + 2])) for index in range(0, len(lines), 2)]

    def decode(blocks):
        decoder = NmeaDecoder()
        return outcome(decoder, [*(decoder.feed(block, block[-1].t_ns) for block in blocks), decoder.feed([], 10**15)])

    quick = decode([reads])
    monkeypatch.setattr(nmea_sentences, "_WHOLE_LINES", NEVER)
    monkeypatch.setattr(nmea_sentences, "parse_usual", lambda _: None)
    assert quick == decode([read] for read in reads)
    assert min(quick[2]["fixes"], quick[2]["rejected"]) > 100


def fixes_in_bulk_and_one_by_one(lines, chance, not_before_utc_s=None):
    """The outcome, and how many fixes were read in bulk."""
    t_ns = np.cumsum(chance.choices([10**7, 10**8, 10**9], (90, 9, 1), k=len(lines))).tolist()
    reads, found = list(map(Transfer, t_ns, lines)), []

    def decode(size):
        decoder, blocks = NmeaDecoder(not_before_utc_s), [reads[at : at + size] for at in range(0, len(reads), size)]
        return outcome(decoder, [*(decoder.feed(block, block[-1].t_ns) for block in blocks), decoder.feed([], 10**15)])

    def noting(*arguments):
        runs = list(steady_runs(*arguments))
        found.extend(len(run.readings["utc"].t_ns) for run in runs)
        return runs

    with patch("pemsd.protocols.nmea.decoder.steady_runs", noting):
        quick = decode(chance.randrange(200, 700))
    assert quick == decode(50)
    return quick, sum(found)


def test_the_steady_fixes_of_real_receivers(real_sentences):
    lines = [with_checksum(body) + b"\r\n" for body in real_sentences]
    (_, _, counts), in_bulk = fixes_in_bulk_and_one_by_one(lines, random.Random(6))
    assert in_bulk > counts["fixes"] / 3


@pytest.mark.parametrize("seed", range(6))
def test_steady_fixes_among_sentences_that_are_changed_lost_repeated_or_late(seed):
    chance, bodies = random.Random(seed), []
    north, east = chance.choice([(b"N", b"E"), (b"S", b"W")])
    for tenths in range(863_000, 865_000, 2):  # across midnight
        day, tenth = (tenths + 12 * (seed % 3 - 1)) // 864_000, tenths % 864_000  # the date changes early or late
        year = 7 if 864_500 <= tenths < 864_600 else 27  # a date that has lost 1,024 weeks
        clock = b"%02d%02d%04.1f" % (tenth // 36_000, tenth // 600 % 60, tenth % 600 / 10)
        digits = chance.choice([4, 7, *[5] * 200, 16])
        place = b"48%0*.*f,%s,008%08.5f,%s" % (digits + 3, digits, chance.uniform(0, 59), north, tenths % 59, east)
        place = chance.choice([b"0000.000,N,00000.000,E", *[place] * 200])
        own = [
            b"GNRMC,%s,A,%s,%.3f,259.3,%02d05%02d,,,A" % (clock, place, chance.uniform(0, 50), 5 + day, year),
            b"GNVTG,259.3,T,,M,1.0,N,1.9,K,A",
            b"GNGGA,%s,%s,1,11,0.9,%.1f,M,47.9,M,," % (clock, place.replace(b"48", b"47", 1), chance.uniform(-9, 200)),
            b"GPGSV,1,1,01,05,40,083,46",
            b"GNGLL,%s,%s,A,A" % (place, clock),
        ]
        for body in own:
            mishap = chance.choice(["changed", "changed", "lost", "late", "gns", "void", "void", "void", *[""] * 300])
            bodies += {
                "changed": [spoiled(body, chance, b"0123456789.,-AVNSEWMP")],
                "lost": [],
                "void": [body, b"GNGLL,%s,%s,V,N" % (place, clock)] if b"GGA" in body else [body],
                "late": [body, *bodies[-chance.randrange(1, 12) :][:1]],
                "gns": [body, b"GNGNS,%s,4600.0,N,00700.0,E,AA,10,0.9,5.0,47.9,," % clock],
            }.get(mishap, [body])
    lines = [with_checksum(body) + b"\r\n" for body in bodies]
    lines = [spoiled(line, chance) if chance.random() < 0.01 else line for line in lines]
    (_, _, counts), in_bulk = fixes_in_bulk_and_one_by_one(lines, chance, 1.7e9)
    assert (in_bulk > 300, counts["rejected"] > 20) == (True, True)


def bus_traffic(chance, sources=(0, 1, 11, 61), bus=0):
    """Nodes that broadcast their faults, in one frame or in many, and lose, repeat or change a frame now and then."""
    faults = list(map(bytes.fromhex, ("00FF00000000FFFF", "40FF64000101FFFF", "40FF6E0003015B000402")))
    frames = repeated(EEC1, 0, 400, 1)
    for source in sources:
        time_s, data = chance.random(), faults[0]
        while (time_s := time_s + chance.choice([*[0.8] * 40, 7])) < 400:
            data = chance.choice([*[data] * 6, *faults])
            for text in bam(DM1_PGN, data, source) if len(data) > 8 else [f"18FECA{source:02X}#{data.hex()}"]:
                item = frame_at(time_s := time_s + chance.choice([*[0.05] * 90, 0.76]), text)
                changed = item._replace(data=spoiled(item.data, chance, b"\0\1\2\x10\x11\x20\xff")[:8])
                frames += chance.choice([[], [item, item], [changed], [changed], *[[item]] * 80])
    return [item._replace(bus=bus) for item in frames]


def calls_in_bulk_and_one_by_one(monkeypatch, frames, **settings):
    """Compares the two ways. Returns how many blocks were summed in bulk, and how many frames were spared."""

    def decode():
        decoder = j1939.J1939Decoder(build_setup({"can": settings}, Path()))
        decoded = [decoder.feed(block) for block in np.array_split(frames, 4)]
        return outcome(decoder, decoded), decoder.diagnostics.facts(), decoder.diagnostics.notes()

    with (
        patch.object(Diagnostics, "feed_all", autospec=True, side_effect=Diagnostics.feed_all) as summed,
        patch.object(transport.Transport, "feed", autospec=True, side_effect=transport.Transport.feed) as fed,
        monkeypatch.context() as plain,
    ):
        quick, fed_in_bulk = decode(), fed.call_count
        plain.setattr(j1939, "_BULK_MESSAGES", math.inf)
        plain.setattr(transport, "_BULK_FRAMES", math.inf)
        fed.reset_mock()
        assert quick == decode()
    return summed.call_count, fed.call_count - fed_in_bulk


@pytest.mark.parametrize("source", [*range(4), "navistar-diagnostics.blf", "bad-sensors.log.gz"])
def test_broadcasts_and_fault_messages_in_bulk_and_one_by_one(request, monkeypatch, source):
    if isinstance(source, str):
        frames = real_frames(request.getfixturevalue("shared"), source)
    else:
        frames = pack_frames(sorted(bus_traffic(random.Random(source))))
    blocks, spared = calls_in_bulk_and_one_by_one(monkeypatch, frames)
    assert (blocks >= 3, spared > 0) == (True, True)


def test_broadcasts_and_fault_messages_that_others_disturb(monkeypatch):
    chance = random.Random(7)
    first, second = bus_traffic(chance), bus_traffic(chance, bus=1)
    # Only bus 0 has fault messages, and it takes over the engine speed in the middle of a block.
    late_engine = [item._replace(bus=1) if item.id >> 24 == 0x0C and item.t_ns < 150e9 else item for item in first]
    aborts = repeated("1CEC00FF#FFFFFFFFFFCAFE00", 0, 400, 0.7)
    crowd = [frame_at(0.05 * n, announcement(DM1_PGN, bytes(9), 100 + n % 100, n // 100 % 9)) for n in range(8000)]
    # Each sender's announcements come on one bus, and its packets on the other.
    crossed = [item._replace(bus=item.id >> 16 & 1) if item.id >> 24 == 0x1C else item for item in first]
    for frames, settings in (
        (first + second, {}),
        (first + second, {"main_bus": 1}),
        (late_engine, {}),
        (first + aborts, {}),
        (crossed, {}),
    ):
        calls_in_bulk_and_one_by_one(monkeypatch, pack_frames(sorted(frames)), **settings)
    monkeypatch.setattr(transport, "MAX_OPEN", 2)
    calls_in_bulk_and_one_by_one(monkeypatch, pack_frames(sorted(first + crowd)))


@given(st.lists(st.from_regex(fields.PLAIN_NUMBER.replace(b"?+", b"?").replace(b"}+", b"}"), fullmatch=True)))
@example([b"-0", b"1"])
@example([b"9007199254740993", b"18446744073709551617", b"0.1", b"-0.0", b"1E5", b"2.2250738585072011e-99"])
def test_plain_numbers_have_the_bits_that_float_gives(words):
    assert fields._plain_numbers(words).tobytes() == np.array(list(map(float, words)), np.float64).tobytes()


@given(st.lists(st.floats(0, 1e6), min_size=1), st.sampled_from([0, 0.25, 0.9, 1]))
def test_a_quantile_is_that_of_numpy(values, share):
    assert quantile(np.array(values), share) == np.quantile(values, share)


@given(st.lists(st.text("0123456789+-.eE", max_size=5) | st.text("12_ infa#,٣", max_size=4), max_size=3))
def test_numbers_in_bulk(texts):
    expected = [float(text) if fields.NUMBER.fullmatch(text) else math.nan for text in texts]
    np.testing.assert_array_equal(fields.numbers(texts, "."), expected)


@pytest.mark.parametrize(
    ("options", "form"),
    [
        ({}, b"%d.5,1.8E2\r\n"),
        ({"separator": ";", "decimal": ","}, b"%d,5; -3\n"),
        ({"separator": " ", "prefix": "$EFM"}, b"$EFM %d  180\r"),
        ({"separator": "\t"}, b"%d\t+180\t7\n"),
    ],
)
def test_lines_in_bulk_and_read_by_read(options, form):
    instrument = Instrument(name="efm", protocol="lines", port="x", channels=["exhaust_flow_kgh", "co_ppm"], **options)
    chance, quick, plain = random.Random(3), LinesDecoder(instrument), LinesDecoder(instrument)
    plain._read_in_bulk, blocks = lambda _: False, []
    for block in range(300):
        text = b"".join(form % number for number in range(12))
        text = spoiled(text, chance) if block % 3 else text
        cuts = sorted(chance.sample(range(len(text)), 40))
        reads = [Transfer(block * 100 + at, text[a:b]) for at, (a, b) in enumerate(pairwise([0, *cuts, None]))]
        reads.insert(9, Transfer(reads[9].t_ns, b"poll\r", sent=True))
        blocks.append([Event(block * 100, "link", {}), *reads] if block % 50 == 49 else Transfers.of(reads))
    with patch.object(quick._fields, "add_all", wraps=quick._fields.add_all) as in_bulk:
        assert outcome(quick, list(map(quick.feed, blocks))) == outcome(plain, list(map(plain.feed, blocks)))
    assert 100 < in_bulk.call_count < 300


class PlainAkDecoder(ak.AkDecoder):
    _last_state = property(lambda _: None, lambda *_: None)


def test_an_analysers_replies_in_bulk_and_one_by_one():
    instrument = Instrument(name="gas", protocol="ak", port="x", channels=["co2_ppm", "skip", "nox_ppm"])
    usual = {"AKON": b"81234.5 41.2 1.87E2", "ASTZ": b"SREM SMGA"}
    unusual = {"AKON": [b"1 # #3", b"K0 1 2 3", b"1 2", b"BS", b"1 2 3 4"], "ASTZ": [b"SREM SNGA", b"BS"]}
    chance, records, t_ns = random.Random(4), [], 0
    for code in chance.choices(list(usual), (3, 1), k=6000):
        mishap = chance.choice(["words", "bytes", "bytes", "twice", "late", "none", "empty", *[""] * 90])
        reply = b"\x02 %s 0 %s\x03" % (
            code.encode(),
            chance.choice(unusual[code]) if mishap == "words" else usual[code],
        )
        reply = {"bytes": spoiled(reply, chance), "twice": reply * 2, "none": b""}.get(mishap, reply)
        cut = len(reply) if mishap == "empty" else chance.randrange(len(reply) or 1)
        records += [Transfer(t_ns, ak.request(code), True), Transfer(t_ns + 1, reply[:cut])]
        t_ns += 2 * 10**9 if mishap == "late" else 10**7
        records.append(Transfer(t_ns, reply[cut:]))
    quick, plain = ak.AkDecoder(instrument), PlainAkDecoder(instrument)
    with patch.object(quick._fields, "add_all", wraps=quick._fields.add_all) as in_bulk:
        found = outcome(quick, [quick.feed(Transfers.of(records[at : at + 40])) for at in range(0, len(records), 40)])
    assert found == outcome(plain, [plain.feed(records)])
    assert min(found[2][name] for name in ("samples", "late_replies", "too_few_fields", "unanswered")) > 5
    assert 100 < in_bulk.call_count < len(records) / 40


def test_a_state_changes_since_the_last_poll_that_was_read_in_bulk():
    decoder = ak.AkDecoder(Instrument(name="gas", protocol="ak", port="x", channels=["co2_ppm"]))

    def polls(times_s, state=b"SMGA"):
        pairs = ((ak.request("ASTZ"), True), (b"\x02 ASTZ 0 SREM %s\x03" % state, False))
        return [Transfer(time_s * 10**9, *pair) for time_s in times_s for pair in pairs]

    decoder.feed(polls([0]))
    (event,) = decoder.feed(Transfers.of(polls(range(1, 40)) + polls([40], b"SNGA"))).events
    assert (event.t_ns, event.detail["since_ns"]) == (40 * 10**9, 39 * 10**9)


def test_a_real_bus_over_slcan_is_read_as_python_can_reads_it(shared, tmp_path):
    frames = real_frames(shared, "canedge-idle.log.gz")[-1500:]
    text, offsets = slcan.encode(frames, np.arange(len(frames)))
    expected, parser = [], SlcanParser(trust_stamps=False)
    with Terminal(tmp_path / "can") as terminal, can.Bus(str(terminal.link), "slcan", sleep_after_open=0) as bus:
        for start, stop in pairwise(offsets):
            terminal.write(text[start:stop])
            message = bus.recv(timeout=60)
            expected.append((message.arbitration_id, message.is_extended_id, message.data[: message.dlc]))
    found = [frame for start in range(0, len(text), 61) for frame in parser.feed(text[start : start + 61], 0).frames]
    assert [(frame.id, frame.flags == 1, frame.data) for frame in found] == expected
    assert {extended for _, extended, _ in expected} == {True, False}


def candump_frame(line):
    """One line of the log form, read on its own."""
    stamp = rb"\s*\(\s*(\d{1,10})(?:[.,](\d+))?\)\s+[!-~]+\s+"
    content = rb"([0-9A-F]{8}|[0-9A-F]{3})#(?:R[0-9A-F]?|((?:\.?[0-9A-F]{2}){0,8}))(?:\s+[RT])?\s*"
    if not (match := re.fullmatch(stamp + content, line, re.I)) or int(match[1]) >= 8_000_000_000:
        return None
    t_ns = int(match[1]) * 10**9 + int((match[2] or b"").ljust(9, b"0")[:9])
    return t_ns, int(match[3], 16) & 0x1FFFFFFF, bytes.fromhex((match[4] or b"").replace(b".", b"").decode())


@pytest.mark.parametrize("name", [name for name in NAMES if ".log" in name])
def test_candump_lines_in_bulk_and_one_by_one(shared, tmp_path, name):
    with LogFile(shared / "data/j1939" / name, "") as file:
        real = file.read(150_000).splitlines()[:-1]
    chance = random.Random(5)
    lines = [*real, *(spoiled(line, chance, b"0123456789AFafGg/:@`.() R\xb0") for line in real)]
    (tmp_path / "spoiled.log").write_bytes(b"\n".join(lines) + b"\n")
    with LogFile(tmp_path / "spoiled.log", "CAN log") as file:
        found = [frame for piece in candump.FORMAT.read(file) for frame in unpack_frames(piece.records)]
    expected = [frame for line in lines if (frame := candump_frame(line))]
    assert [(frame.t_ns, frame.id, frame.data) for frame in found] == expected
    assert len(real) < len(expected) < len(lines)
    assert file.notes()[0].startswith(f"{len(lines) - len(expected)} lines")
