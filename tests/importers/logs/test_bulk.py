"""Each bulk reader is held against the plain one, which is python-can wherever python-can reads the format."""

import gzip
import random
import struct
import zlib
from itertools import islice, pairwise

import can
import heatshrink2
import numpy as np
import pytest

from pemsd.errors import InputError
from pemsd.importers.logs import heatshrink, log_file
from pemsd.importers.logs.clock import Clock, Piece
from pemsd.importers.logs.formats import blf, bulk_text, mf4, mf4_bulk, read_can
from pemsd.importers.logs.log_file import LogFile
from pemsd.recording.frames import CLASSIC_FRAME, pack_frames, unpack_frames
from tests.importers.logs.support import NOON, write
from tests.importers.logs.writers import SPY_HEADER, WRITERS

WITHOUT_BULK = {"busmaster", "canking", "memorator"}
CHUNK_BYTES = 6000  # small, so that every file has many chunks


def traffic(count, seed=1):
    chance = random.Random(seed)
    ids = [0x0CF00400, 0x18FEF100, 0x18EBFF00, 0x7E8, 0x100]
    return [
        (round(9.9 + number * 0.00125, 5), chance.choice(ids), chance.randbytes(chance.choice([8, 8, 8, 3, 1])))
        for number in range(count)
    ]


def by_python_can(path, count=400, every_kind=False, **options):
    chance = random.Random(2)
    with can.Logger(path, **options) as log:
        for time_s, can_id, data in traffic(count):
            message = can.Message(NOON + time_s, can_id, can_id > 0x7FF, channel=chance.randrange(2), data=data)
            kind = chance.randrange(20) if every_kind else None
            message.is_rx, message.is_error_frame = kind != 0, kind == 1
            if kind == 2:
                message.is_remote_frame, message.data = True, bytearray()
            elif kind in (3, 4):
                message.is_fd, message.bitrate_switch = True, kind == 3
                message.data = bytearray(chance.randbytes(chance.choice([8, 12, 64])))
                message.dlc = len(message.data)
            log(message)
    return path


def outcome(path, read):
    try:
        with LogFile(path) as file:
            file.chunk_bytes = CHUNK_BYTES
            return [frame for piece in read(file) for frame in unpack_frames(piece.records)], file.notes()
    except InputError as error:
        return str(error)


def line_by_line(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(bulk_text, "_read_chunk", lambda reader, _, *text: pack_frames(reader.plain_rows(*text, False)))
        return outcome(path, read_can)


def spoiled(content, seed, start=0, letters=b'0123456789AFafxRT ,.;-\n"=$'):
    chance, content = random.Random(seed), bytearray(content)
    for _ in range(chance.choice([1, 5, 40])):
        place = chance.randrange(start, len(content))
        content[place : place + chance.choice([0, 1, 1, 1, 2])] = chance.choices(letters, k=chance.choice([0, 1, 1, 1]))
    return bytes(content[: chance.choice([None, None, chance.randrange(start, len(content))])])


@pytest.fixture
def texts(tmp_path):
    found = {name: writer(traffic(400)).encode() for name, (writer, *_) in WRITERS.items() if name not in WITHOUT_BULK}
    for suffix in ("asc", "trc", "csv"):
        found[suffix] = by_python_can(tmp_path / f"usual.{suffix}").read_bytes()
    return found


def test_usual_lines_are_decoded_in_bulk(texts, tmp_path, monkeypatch):
    counts, decode = [], bulk_text._Layouts.decode

    def counting(*arguments):
        frames, decoded = decode(*arguments)
        counts.append(decoded.sum())
        return frames, decoded

    monkeypatch.setattr(bulk_text._Layouts, "decode", counting)
    for name, content in texts.items():
        counts.clear()
        frames, notes = outcome(write(tmp_path, "log.txt", content), read_can)
        assert [(frame.id, frame.data) for frame in frames] == [frame[1:] for frame in traffic(400)], name
        assert (notes, sum(counts) > 380) == ([], True), name


@pytest.mark.parametrize("seed", range(12))
def test_spoiled_and_joined_text_reads_as_it_does_line_by_line(texts, tmp_path, monkeypatch, seed):
    texts["every kind"] = by_python_can(tmp_path / "all.asc", every_kind=True).read_bytes()
    for name, content in texts.items():
        later = content.replace(b"2024", b"2025").replace(b"45418", b"45419") if seed % 3 == 0 else b""
        path = write(tmp_path, "log.txt", spoiled(content + later, seed, len(content) // 10))
        assert outcome(path, read_can) == line_by_line(path, monkeypatch), name


def test_vehicle_spy_times_of_any_length(tmp_path, monkeypatch):
    tail = "67371012,F,F,HS CAN $CF00400,HS CAN,,CF00400,F,T,00,7D,7D,00,00,00,F0,7D,,,\n"
    stamps_ns = {
        "12.05744514999999": 12_057_445_150,
        "12.0000000005": 12_000_000_001,
        "12.00000000049999": 12_000_000_000,
        "99999.9999999999": 10**14,
        "0.5": 500_000_000,
        "1234567.5": 1_234_567_500_000_000,
        "12": 12_000_000_000,
        "5E-05": 50_000,
    }
    text = SPY_HEADER + "".join(f"4913,{stamp},1.900000097521115E-05,{tail}" for stamp in stamps_ns) * 20
    frames, notes = outcome(write(tmp_path, "a.csv", text), read_can)
    assert ([frame.t_ns - int(NOON) * 10**9 for frame in frames], notes) == (list(stamps_ns.values()) * 20, [])
    letters = b'0159.,E-+" \n'
    heads = (spoiled(b"4913,12.05744514999999,0.001043799999990824,", seed, 0, letters) for seed in range(1500))
    path = write(tmp_path, "b.csv", SPY_HEADER.encode() + b"".join(head + tail.encode() for head in heads))
    assert outcome(path, read_can) == line_by_line(path, monkeypatch)


def test_a_long_text_is_read_line_by_line_in_parts(tmp_path, monkeypatch):
    for name in ("busmaster", "vehicle spy"):
        content = WRITERS[name][0](traffic(400)).replace(",", ";").encode()
        path = write(tmp_path, "log.txt", spoiled(content, 5, len(content) // 2))
        whole = outcome(path, read_can)
        with monkeypatch.context() as patch:
            patch.setattr(bulk_text, "_PLAIN_BYTES", 300)
            assert (len(whole[0]) > 150, bool(whole[1]), outcome(path, read_can)) == (True, True, whole)


@pytest.mark.parametrize("seed", range(20))
def test_steady_stamps_are_converted_as_any_others(tmp_path, monkeypatch, seed):
    chance, frames = random.Random(seed), np.zeros(600, CLASSIC_FRAME)
    frames["t_ns"] = np.cumsum(chance.choices([0, 1, 20, 21, -1, -15, -21, 500], (9, 300, 2, 2, 2, 2, 1, 1), k=600))
    frames["t_ns"][chance.sample(range(600), 4)] += 1000
    frames["t_ns"] *= 10**8
    cuts = sorted(chance.sample(range(600), 90))

    def times():
        with LogFile(write(tmp_path, "a.log", "")) as file:
            clock = Clock(file, 0)
            pieces = clock.follow(Piece(part, 0.5) for part in np.split(frames.copy(), cuts))
            return [piece.records["t_ns"].tolist() for piece in pieces], clock.notes(), clock.stretches

    quick = times()
    monkeypatch.setattr(Clock, "_convert_steady", lambda *_: False)
    assert quick == times()


def test_steady_stamps_are_refused_at_the_limit_of_a_test(tmp_path):
    frames = np.zeros(50 * 3600, CLASSIC_FRAME)
    frames["t_ns"] = np.arange(len(frames)) * 10**9
    with LogFile(write(tmp_path, "a.log", "")) as file:
        pieces = Clock(file, 0).follow(Piece(part, 0.5) for part in np.split(frames, 10))
        assert len(list(islice(pieces, 9))) == 9
        with pytest.raises(InputError, match="spans more than 48 h"):
            next(pieces)


def test_a_chunk_of_very_short_lines_is_split(tmp_path, monkeypatch):
    monkeypatch.setattr(log_file, "_MOST_LINES", 10)
    content = b"x" * 300 + b"\n" * 95 + b"y" * 100
    with LogFile(write(tmp_path, "a.log", content)) as file:
        numbers, texts = zip(*file.text(), strict=True)
    counts = [text.count(b"\n") for text in texts]
    assert (b"".join(texts), max(counts) <= 10, numbers) == (content, True, tuple(np.cumsum([1, *counts[:-1]])))


@pytest.mark.parametrize("window_bits", [8, 9, 10])
def test_heatshrink_is_unpacked_as_its_own_decoder_does(window_bits):
    chance, options = random.Random(window_bits), {"window_sz2": window_bits, "lookahead_sz2": 4}
    text = WRITERS["savvycan"][0](traffic(400)).encode()
    # In a run of equal tokens a lane never falls into step by itself.
    contents = (b"", b"a", text, bytes(40_000) + text[:99] + b"ab" * 9000, chance.randbytes(5000))
    whole = [heatshrink2.compress(content, **options) for content in contents]
    for packed in (*whole, whole[2][:2001], spoiled(whole[2], 1), chance.randbytes(9000), b"\xff" * 3000):
        decoder = heatshrink.Decoder(window_bits)
        cuts = sorted([0, 1, 2, 2, *chance.choices(range(len(packed) + 1), k=3)])
        unpacked = b"".join(decoder.feed(packed[start:stop]) for start, stop in pairwise([*cuts, None]))
        assert unpacked == heatshrink2.decompress(packed, **options)


def test_public_text_logs_read_as_they_do_line_by_line(shared, tmp_path, monkeypatch):
    paths = [
        *shared.glob("data/can-formats/*.asc"),
        *shared.glob("data/can-formats/*.trc"),
        *shared.glob("cases/*/*.asc"),
    ]
    assert len(paths) >= 7
    for path in paths:
        for content in (path.read_bytes(), spoiled(path.read_bytes(), 1), spoiled(path.read_bytes(), 5)):
            copy = write(tmp_path, path.name, content)
            assert outcome(copy, read_can) == line_by_line(copy, monkeypatch), path.name


@pytest.mark.parametrize("level", [0, 6])
def test_a_blf_gives_what_python_can_gives_however_it_is_spoiled(tmp_path, level):
    path = by_python_can(tmp_path / "whole.blf", every_kind=True, compression_level=level, max_container_size=3000)
    frames, notes = outcome(path, blf._read_in_bulk)
    assert (len(frames), (frames, notes)) == (400, outcome(path, blf._read))
    content = path.read_bytes()
    for seed in range(40):
        chance, damaged = random.Random(seed), bytearray(content)
        if seed % 2:
            damaged[chance.randrange(144, len(content))] = chance.choice([0, 1, 2, 0x4C, 0xFF])
        else:
            del damaged[chance.randrange(144, len(content)) :]
        copy = write(tmp_path, "damaged.blf", bytes(damaged))
        assert outcome(copy, read_can) == outcome(copy, blf._read), seed


def test_a_payload_that_spells_an_objects_mark_is_a_payload(tmp_path):
    with can.Logger(tmp_path / "a.blf") as log:
        for number, data in enumerate([b"12345678"] * 300 + [b"LOBJLOBJ", b"abcdefgh"]):
            log(can.Message(NOON + number, 0x100, False, data=data))
    frames, _ = outcome(tmp_path / "a.blf", read_can)
    assert [frame.data for frame in frames] == [b"12345678"] * 300 + [b"LOBJLOBJ", b"abcdefgh"]


def test_a_wrong_size_of_an_object_does_not_silently_end_a_blf(tmp_path):
    content = bytearray(by_python_can(tmp_path / "a.blf", compression_level=0, max_container_size=3000).read_bytes())
    content[content.index(b"LOBJ", 1000) + 11] = 1  # the object claims 16 MiB
    assert "an object has a wrong size" in outcome(write(tmp_path, "b.blf", bytes(content)), read_can)


def test_a_blf_container_is_not_unpacked_beyond_the_limit(tmp_path):
    header, packed = by_python_can(tmp_path / "a.blf", 1).read_bytes()[:144], zlib.compress(bytes(33 << 20), 1)
    container = struct.pack("<4sHHIIH6xI4x", b"LOBJ", 16, 1, 32 + len(packed), 10, 2, 33 << 20) + packed
    assert "holds more than 32 MiB" in outcome(write(tmp_path, "b.blf", header + container), read_can)


def test_public_blf_files_give_what_python_can_gives(shared):
    real = shared / "data/j1939/navistar-diagnostics.blf"
    assert outcome(real, blf._read_in_bulk) == outcome(real, blf._read)
    for path in shared.glob("data/can-formats/*.blf"):
        assert outcome(path, read_can) == outcome(path, blf._read), path.name


def test_the_long_form_of_an_fd_frame_gives_what_python_can_gives(tmp_path):
    writer, chance = can.BLFWriter(tmp_path / "a.blf"), random.Random(3)
    for number in range(200):
        size, marks = chance.choice([0, 3, 8, 64]), chance.choice([0, 0x10, 0x1000, 0x3000, 0x5000])
        fields = (1 + number % 3, 8, size, 0, chance.choice([0x100, 0x8CF00400]), 0, marks, *[0] * 5, number % 2, 0, 0)
        body = can.io.blf.CAN_FD_MSG_64_STRUCT.pack(*fields) + chance.randbytes(size)
        writer._add_object(can.io.blf.CAN_FD_MESSAGE_64, body, NOON + number / 100)
    writer.stop()
    frames, notes = outcome(tmp_path / "a.blf", blf._read_in_bulk)
    assert (len(frames), (frames, notes)) == (200, outcome(tmp_path / "a.blf", blf._read))


@pytest.mark.parametrize("compression", [0, 1, 2])
def test_a_sorted_mf4_gives_what_python_can_gives(tmp_path, compression):
    pytest.importorskip("asammdf", reason="the mf4 extra is not installed")
    path = by_python_can(tmp_path / "a.mf4", 120, every_kind=True, compression_level=compression)
    frames, notes = outcome(path, mf4_bulk.read_pieces)
    assert (len(frames), (frames, notes)) == (120, outcome(path, mf4._read))


@pytest.fixture
def canedge(shared):
    pytest.importorskip("asammdf", reason="the mf4 extra is not installed")
    return shared / "data/j1939/canedge-session/00000005-60FEB5A8.MF4"


def test_a_canedge_file_gives_what_python_can_gives_in_every_form(canedge, tmp_path):
    from asammdf import MDF

    expected = outcome(canedge, mf4._read)
    assert len(expected[0]) > 5000
    with MDF(canedge) as file:
        sorted_copies = [file.save(tmp_path / f"{level}.mf4", compression=level) for level in (0, 2)]
    header = b"Generic File" + struct.pack(">2xBB4xII", 0x22, 1, 4, 512)
    compressed = header + heatshrink2.compress(canedge.read_bytes(), window_sz2=9, lookahead_sz2=4)
    packed = write(tmp_path, "a.MFC", compressed), write(tmp_path, "a.gz", gzip.compress(canedge.read_bytes()))
    for path in (canedge, *sorted_copies, *packed):
        assert outcome(path, mf4_bulk.read_pieces) == expected, path.name
    assert "encrypted" in outcome(write(tmp_path, "a.MFE", compressed.replace(b"\x22", b"\x11", 1)), read_can)


def test_an_unfinished_mf4_keeps_every_whole_frame(shared, tmp_path):
    content = (shared / "data/j1939/canedge-idle.MF4").read_bytes()
    whole, _ = outcome(shared / "data/j1939/canedge-idle.MF4", read_can)
    for lost_bytes in (1, 12, 13, 14, 35):  # the last frame is a record of 23 bytes, and its payload one of 13
        frames, notes = outcome(write(tmp_path, "cut.mf4", content[:-lost_bytes]), read_can)
        assert (frames == whole[:-1], notes) == (True, ["The log is cut short; everything before the cut was read."])


def test_no_damage_to_an_mf4_gives_a_traceback_or_frames_that_python_can_does_not(canedge, shared, tmp_path):
    content = (shared / "data/j1939/canedge-idle.MF4").read_bytes()
    content = content[: content.index(b"##DT") + 24 + 36 * 40]
    compared = 0
    for seed in range(120):
        chance, damaged = random.Random(seed), bytearray(content)
        damaged[chance.randrange(64 if seed % 2 else len(content) - 36 * 40, len(content))] ^= 1 << chance.randrange(8)
        path = write(tmp_path, "damaged.mf4", bytes(damaged))
        try:
            ours = outcome(path, mf4_bulk.read_pieces)
        except mf4_bulk.UnusualFileError:
            continue
        if not isinstance(theirs := outcome(path, mf4._read), str) and not ours[1]:
            compared += 1
            assert ours == theirs, seed
    assert compared > 60


def newer_canedge_file(frames):
    """As that logger's newer firmware writes: a group for each bus, constants that are not stored, and length codes."""
    content = bytearray(b"UnFinMF 4.11    CE      " + bytes(4) + struct.pack("<H30xHH", 411, 0x25, 0) + bytes(104))

    def block(kind, links=(), data=b"", at=None):
        place, whole = at or len(content), data.ljust(-(-len(data) // 8) * 8, b"\0")
        head = struct.pack(f"<4s4xQQ{len(links)}Q", kind, 24 + 8 * len(links) + len(whole), len(links), *links)
        content[place : place + len(head + whole)] = head + whole
        return place

    def conversion(kind, *values):
        return block(b"##CC", [0] * 4, struct.pack(f"<BxHHH16x{len(values)}d", kind, 0, 0, len(values), *values))

    def channel(name, following, kind, data_type, bit, bits, converted=0, members=0):
        links = [following, members, block(b"##TX", data=name.encode() + b"\0"), 0, converted, 0, 0, 0]
        return block(b"##CN", links, struct.pack("<BBBBIII56x", kind, kind == 2, data_type, bit % 8, bit // 8, bits, 0))

    group, codes = 0, [value for code in range(16) for value in (code, min(code, 8))]
    for bus in (9, 1):
        member = channel("CAN_DataFrame.DataBytes", 0, 0, 10, 88, 64)
        member = channel("CAN_DataFrame.DataLength", member, 0, 0, 80, 4, conversion(5, *codes))
        member = channel("CAN_DataFrame.ID", member, 0, 0, 48, 29)
        for name, value in (("IDE", 1), ("Dir", 0), ("BusChannel", bus)):
            member = channel(f"CAN_DataFrame.{name}", member, 6, 0, 0, 0, conversion(1, value, 0))
        frame = channel("CAN_DataFrame", 0, 0, 10, 48, 104, members=member)
        time, source = (
            channel("Timestamp", frame, 2, 0, 0, 48, conversion(1, 0, 1e-6)),
            block(b"##SI", [0] * 3, b"\2\2"),
        )
        group = block(b"##CG", [group, time, 0, source, 0, 0], struct.pack("<QQH6xII", 32 + bus, 0, 6, 19, 0))
    data_group = block(b"##DG", [0, group, len(content) + 64, 0], b"\1")
    block(b"##DT")
    block(b"##HD", [data_group, 0, 0, 0, 0, 0], struct.pack("<Q24x", 1_700_000_000 * 10**9), at=64)
    for time_us, bus, can_id, code, data in frames:
        content += struct.pack("<B6sIB8s", 32 + bus, time_us.to_bytes(6, "little"), can_id, code, data)
    return bytes(content)


def test_the_layout_of_newer_canedge_loggers_is_read_in_bulk(tmp_path):
    chance = random.Random(4)
    written = [
        (
            1000 * number,
            chance.choice([1, 1, 9]),
            0x0CF00400,
            chance.choice([3, 8, 12]),
            bytes(chance.choices(b"!)a", k=8)),
        )
        for number in range(500)
    ]
    frames, notes = outcome(write(tmp_path, "new.mf4", newer_canedge_file(written)), mf4_bulk.read_pieces)
    expected = [
        (1_700_000_000 * 10**9 + 1000 * us, can_id, 1, bus, data[:code]) for us, bus, can_id, code, data in written
    ]
    assert (frames, notes) == (expected, [])


@pytest.mark.parametrize("block", [b"##DT", b"##CG"])
def test_asammdf_prints_and_logs_nothing_about_a_damaged_file(canedge, tmp_path, capsys, caplog, block):
    content = canedge.read_bytes().replace(block, b"##XX")
    unfinished = b"UnFinMF " + content[8:60] + b"\x25" + content[61:]
    assert "damaged" in outcome(write(tmp_path, "a.mf4", unfinished), read_can)
    assert (capsys.readouterr().out, caplog.text) == ("", "")
