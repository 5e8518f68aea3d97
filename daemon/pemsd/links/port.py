"""What every kind of device gives the link that holds it."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from pemsd.recording.frames import Frame


class Received(NamedTuple):
    size: int  # bytes taken from the device
    data: bytes = b""
    frames: Sequence[Frame] = ()
    dropped: int = 0
    error: OSError | None = None  # ended the read, after these frames


class Port(Protocol):
    """An open device. Any failure is an OSError. Only opening and closing may block."""

    written: int  # bytes since it opened

    def fileno(self) -> int: ...

    def read(self, now_ns: int) -> Received:
        """Called when fileno() is readable."""

    def write(self, item: bytes | Frame) -> None: ...

    def close(self) -> None: ...


class Talker(Protocol):
    """Decides what is sent to a device, and when."""

    @property
    def due_ns(self) -> int: ...

    def opened(self, now_ns: int) -> None: ...

    def heard(self, now_ns: int, data: bytes | Sequence[Frame]) -> None: ...

    def speak(self, now_ns: int) -> bytes | Frame | None:
        """Called while due_ns has passed. None where there was only a time-out to see to."""
