"""A serial device, or a socket:// address."""

import errno
import os
import termios
from contextlib import suppress

import serial

from pemsd.links.port import Received
from pemsd.recording.frames import Frame


class SerialPort:
    def __init__(self, url: str, baudrate: int, framing: str = "8N1") -> None:
        try:
            # Exclusive, for two readers would each get half of the bytes.
            self._serial = serial.serial_for_url(
                url, baudrate, int(framing[0]), framing[1], int(framing[2]), timeout=0, exclusive=True
            )
        except (serial.SerialException, ValueError, TypeError, termios.error) as error:
            code = getattr(error, "errno", None)
            cause = "another program has it open" if code == errno.EAGAIN else os.strerror(code) if code else error
            raise OSError(f"cannot open it: {str(cause).rpartition(f'{url}: ')[2]}") from None
        self.written = 0

    def fileno(self) -> int:
        return self._serial.fileno()

    def read(self, now_ns: int) -> Received:
        try:
            data = os.read(self.fileno(), 1 << 16)
        except BlockingIOError:
            return Received(0)
        if not data:  # readable and empty for ever: this is where an uncaught unplug would spin
            raise OSError("the device has gone")
        return Received(len(data), data)

    def write(self, item: bytes | Frame) -> None:
        assert isinstance(item, bytes)
        if os.write(self.fileno(), item) < len(item):
            raise OSError("the device takes no more bytes")
        self.written += len(item)

    def close(self) -> None:
        with suppress(OSError):
            self._serial.close()
