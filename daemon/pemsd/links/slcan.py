"""A serial CAN adapter, read in bulk: python-can reads it byte by byte, which a small board cannot afford."""

import re
from contextlib import suppress

from pemsd.links.port import Received
from pemsd.links.serial_port import SerialPort
from pemsd.recording.frames import Frame, FrameFlag

BITRATES = (10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 750_000, 1_000_000)
_FD_SIZES = (*range(9), 12, 16, 20, 24, 32, 48, 64)
_LINE = re.compile(rb"(?:([TRDBx])([0-9A-Fa-f]{8})|([trdb])([0-9A-Fa-f]{3}))([0-9A-Fa-f])((?:[0-9A-Fa-f]{2})*)")
_LINE_END = re.compile(rb"[\r\n\a]")
_KINDS = {"t": 0, "r": FrameFlag.REMOTE, "d": FrameFlag.FD, "b": FrameFlag.FD | FrameFlag.BITRATE_SWITCH}
_FLAGS = {kind.encode(): int(flags) for kind, flags in _KINDS.items()}
_FLAGS |= {kind.upper(): flags | int(FrameFlag.EXTENDED) for kind, flags in _FLAGS.items()}
_FLAGS[b"x"] = _FLAGS[b"T"]
_REMOTE, _FD = int(FrameFlag.REMOTE), int(FrameFlag.FD)  # plain numbers are many times faster
_MS_NS, _STAMP_PERIOD_MS = 1_000_000, 60_000


class SlcanParser:
    def __init__(self, trust_stamps: bool) -> None:
        self._trust_stamps = trust_stamps
        self._rest = b""
        self._in_step = False

    def feed(self, data: bytes, now_ns: int) -> Received:
        *lines, rest = _LINE_END.split(self._rest + data)
        self._rest = rest[-256:]
        frames, dropped = [], 0
        for line in lines:
            if frame := self._frame(line, now_ns):
                frames.append(frame)
            elif len(line) > 5 and self._in_step:  # shorter lines answer commands; the first may be half a frame
                dropped += 1
            self._in_step = True
        return Received(len(data), frames=frames, dropped=dropped)

    def _frame(self, line: bytes, now_ns: int) -> Frame | None:
        if not (match := _LINE.fullmatch(line)):
            return None
        flags, code, tail = _FLAGS[match[1] or match[3]], int(match[5], 16), bytes.fromhex(match[6].decode())
        size = 0 if flags & _REMOTE else _FD_SIZES[code] if flags & _FD else min(code, 8)
        if len(tail) not in (size, size + 2):
            return None
        if self._trust_stamps and len(tail) > size:
            now_ms = now_ns // _MS_NS
            now_ns = (now_ms - (now_ms - int.from_bytes(tail[size:])) % _STAMP_PERIOD_MS) * _MS_NS
        return Frame(now_ns, int(match[2] or match[4], 16) & 0x1FFFFFFF, flags, 0, tail[:size])


class SlcanPort(SerialPort):
    """`trust_stamps` is for the simulator alone: a real adapter's stamps are its own uptime."""

    def __init__(self, channel: str, bitrate: int, may_send: bool, trust_stamps: bool) -> None:
        url, _, baudrate = channel.rpartition("@")
        super().__init__(*((url, int(baudrate)) if url and baudrate.isdecimal() else (channel, 115_200)))
        self._parser = SlcanParser(trust_stamps)
        try:
            self.write(f"C\rS{BITRATES.index(bitrate)}\r{'O' if may_send else 'L'}\r".encode())
        except OSError:
            super().close()
            raise

    def read(self, now_ns: int) -> Received:
        return self._parser.feed(super().read(now_ns).data, now_ns)

    def write(self, item: bytes | Frame) -> None:
        if isinstance(item, Frame):
            head = f"T{item.id:08X}" if item.flags & FrameFlag.EXTENDED else f"t{item.id:03X}"
            item = f"{head}{len(item.data)}{item.data.hex().upper()}\r".encode()
        super().write(item)

    def close(self) -> None:
        with suppress(OSError):
            self.write(b"C\r")
        super().close()
