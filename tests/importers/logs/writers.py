"""Writes frames in each text format, in the layout of real files. A frame is (seconds, identifier, data)."""

import base64

from tests.importers.logs.support import NOON


def hexed(data, separator=" "):
    return data.hex(separator).upper()


def is_long(can_id):
    return can_id > 0x7FF


def python_can(frames):
    return "timestamp,arbitration_id,extended,remote,error,dlc,data\n" + "".join(
        f"{NOON + t:.6f},{can_id:#x},{is_long(can_id):d},0,0,{len(data)},{base64.b64encode(data).decode()}\n"
        for t, can_id, data in frames
    )


def savvycan(frames):
    return "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n" + "".join(
        f"{round(t * 1e6) + 5_000_000},{can_id:08X},{str(is_long(can_id)).lower()},Rx,0,{len(data)},"
        f"{hexed(data.ljust(8, bytes(1)), ',')},\n"
        for t, can_id, data in frames
    )


SPY_COLUMNS = "Line,Abs Time(Sec),Rel Time (Sec),Status,Er,Tx,Description,Network,Node"
SPY_HEADER = f"""\
Vehicle Spy 3 Bus Traffic File
Start Date,2024-05-06
Start Time,12:00:00 pm
Notes,

Network Description,Hardware,Network,Protocol,Baud Rate
HS CAN,Default,HS CAN,CAN,250000,
LIN,Default,LIN,LIN,10417,
MS CAN,Default,MS CAN,CAN,500000,

{SPY_COLUMNS},ID,Cycle,Ch,B1-256,Dyn,Value,Trigger,Signals
{SPY_COLUMNS},Arb ID,Remote,Xtd,B1,B2,B3,B4,B5,B6,B7,B8,Value,Trigger,Signals
{SPY_COLUMNS},PT,Trgt,Src,B1,B2,B3,B4,B5,B6,B7,B8,Value,Trigger,Signals
"""


def with_steps(frames):
    """Puts the time since the frame before in front of each frame."""
    return ((frame[0] - before[0], *frame) for before, frame in zip([*frames[:1], *frames], frames, strict=False))


def vehicle_spy(frames):
    """It subtracts the start from a larger time, and prints the rounding error too, as in 12.05744514999999."""
    return SPY_HEADER + "".join(
        f"{number},{t + 200 - 200:.16G},{step:.16G},67371012,F,F,HS CAN ${can_id:X},HS CAN,,{can_id:X},F,"
        f"{'FT'[is_long(can_id)]},{hexed(data, ',')}{',' * (8 - len(data))},,,\n"
        for number, (step, t, can_id, data) in enumerate(with_steps(frames), 1)
    )


def cancase(frames):
    header = ";Timestamp [s],Timediff[us],Trigger Type,Event Type,Data,Data,Data,Data\n"
    return f"{header}0.000000,+{NOON:.0f}000000us,,Realtime (83),Mon May 06 12:00:00 2024\n" + "".join(
        f"{t:.6f},+{abs(step) * 1e6:.0f}us,On/Off,CAN (4a8),RX ch:1,Dlc:{len(data)},id{'x' * is_long(can_id)}:,"
        f"{can_id:x},data:,{data.hex(',')},\n"
        for step, t, can_id, data in with_steps(frames)
    )


def busmaster_header(base="HEX", mode="SYSTEM", start="6:5:2024 12:0:0:0"):
    lines = ("BUSMASTER Ver 3.2.2", "PROTOCOL CAN", f"START DATE AND TIME {start}", base, f"{mode} MODE")
    return "".join(f"***{line}***\n" for line in lines)


def busmaster(frames):
    return busmaster_header() + "".join(
        f"{12 + int(t) // 3600}:{int(t) // 60 % 60:02}:{int(t) % 60:02}:{round(t % 1 * 1e4):04} Rx 1 0x{can_id:03X} "
        f"{'sx'[is_long(can_id)]} {len(data)} {hexed(data)} \n"
        for t, can_id, data in frames
    )


CANKING_HEADER = "Chn Identifier Flg   DLC  D0...1...2...3...4...5...6..D7       Time     Dir\n"


def canking(frames):
    lines = (
        f" 0    {can_id:08X} {' X'[is_long(can_id)]}       {len(data)}  {hexed(data).replace(' ', '  '):30}"
        f"{100 + t:15.6f} R\n"
        for t, can_id, data in frames
    )
    return CANKING_HEADER + "".join(lines) + "Logging stopped.\n"


MEMORATOR_HEADER = """\
                              Kvaser Memorator Log
                              ====================

Memorator Binary logfile created at: 2024-06-01 08:00:00

Settings:
   Format of data field: HEX
   Format of id field:   HEX
   Timestamp Offset:     0.000000           s
   CAN channel:          1 2

        Time Chan   Identifier Flags        DLC  Data                           Counter
====================================================================================
"""


def memorator(frames):
    return MEMORATOR_HEADER + "".join(
        f"{t:12.6f}  1  {can_id:10X}{' x'[is_long(can_id)]}   Rx          {len(data):3}  {hexed(data):24} {number:12}\n"
        for number, (t, can_id, data) in enumerate(frames, 1)
    )


def _trc(header, line):
    return lambda frames: (
        f"{header}\n;$STARTTIME=45418.5\n"
        + "".join(
            line.format(number, t * 1000, f"{can_id:0{8 if is_long(can_id) else 4}X}", len(data), hexed(data)) + "\n"
            for number, (t, can_id, data) in enumerate(frames, 1)
        )
    )


def asc_with_names(frames):
    return "date Mon May 6 12:00:00.000 pm 2024\nbase hex  timestamps absolute\n" + "".join(
        f"{t:11.6f} 1  EEC1            Rx   d {len(data)} {hexed(data)}  Length = 548000 BitCount = 141 "
        f"ID = {can_id}{'x' * is_long(can_id)}\n"
        for t, can_id, data in frames
    )


# By name: the writer, the name of the format, the number of the bus, and whether the log has a date.
WRITERS = {
    "python-can": (python_can, "python-can CSV", 0, True),
    "savvycan": (savvycan, "SavvyCAN CSV", 0, False),
    "vehicle spy": (vehicle_spy, "Vehicle Spy CSV", 1, True),
    "cancase": (cancase, "Vector CANcaseXL CSV", 1, True),
    "busmaster": (busmaster, "BUSMASTER log", 1, True),
    "canking": (canking, "Kvaser CanKing text", 0, False),
    "memorator": (memorator, "Kvaser Memorator text", 1, False),
    "trc 1.2": (_trc(";$FILEVERSION=1.2", "{:6}) {:13.3f} 2  Rx {:>12}  {}  {}"), "PEAK TRC", 2, True),
    "trc 3.0": (
        _trc(";$FILEVERSION=3.0\n;$COLUMNS=N,O,T,B,I,d,R,V,S,A,r,s,L,D", "{} {:.3f} DT 2 {} Rx - - - - - - {}  {}"),
        "PEAK TRC",
        2,
        True,
    ),
    "asc with names": (asc_with_names, "Vector ASC", 0, True),
}
