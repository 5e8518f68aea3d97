"""Reads one log file from start to end, packed or not, and keeps a record of what could not be read."""

import codecs
import gzip
import io
import re
import stat
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pemsd.errors import InputError
from pemsd.importers.logs import mfc
from pemsd.storage.text import GZIP_MAGIC, wide_encoding

CHUNK_BYTES = 8 << 20
HEAD_BYTES = 64 << 10  # enough to recognise a format and to find the first time stamp
MAX_LOG_GIB = 64  # 48 h of a full 500 kbit/s bus are 33 GiB as candump text
_FIRST_FRAME_WITHIN_MIB = 8
# Gzip shrinks a log to about a tenth, and a run of zeros to a thousandth. A small file may have any ratio.
_MAX_GZIP_RATIO, _ANY_RATIO_UP_TO_MIB = 200, 64
_MOST_LINES = 300_000  # of one chunk
_CACHED_BYTES = 1 << 17
_MAX_BUSES = 256
_SPREADSHEET_ERROR = re.compile(rb"#[A-Z/0#]+[!?]?[,;\t]")  # such as #VALUE! or #N/A in a row's first cell
_ZEROS_WITHIN_A_LINE = re.compile(rb"(?<=[^\n\0])\0+(?=[^\n\0\x1a])")
_NO_BREAK_SPACE = "\u00a0".encode()


class NoRecordsError(InputError):
    """A log file holds no frame or fix. Loggers leave such files when they are switched off."""


class LogFile(io.BufferedIOBase):
    def __init__(self, path: Path, title: str = "log", bus_numbers: dict[str, int] | None = None) -> None:
        """The files of one drive share `bus_numbers`, so that a bus with a name has the same number in each."""
        self.path = path
        self.title = title  # what the notes call the file, because a result holds no paths
        self.chunk_bytes = CHUNK_BYTES
        self.position = 0  # in the unpacked content
        self.at_end = False
        self.cut_short = False
        self.local_time = False  # whether its dates lack a time zone
        self.remarks: list[str] = []  # notes that the format's reader adds
        self._bus_numbers = {} if bus_numbers is None else bus_numbers
        self._skipped_lines = 0
        self._first_skipped = (0, b"")
        self._stored: io.BufferedIOBase = io.BytesIO()
        self._content: io.BufferedIOBase | mfc.Unpacker = self._stored
        try:
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                raise self.error("is a folder" if path.is_dir() else "is a pipe or device; save it as a file")
            self._stored = stored = path.open("rb")
            self._magic = stored.peek(len(mfc.MAGIC))
            self.packed = self._magic.startswith((GZIP_MAGIC, mfc.MAGIC))
        except OSError as error:
            raise self.error(error.strerror or str(error)) from None
        self.size_bytes = status.st_size
        if self.size_bytes > MAX_LOG_GIB << 30:
            stored.close()
            raise self.error(f"has {self.size_bytes / 2**30:.1f} GiB; the limit is {MAX_LOG_GIB} GiB")
        self.rewind()

    def rewind(self) -> None:
        self._stop_unpacking()
        self._stored.seek(0)
        self.position, self.at_end, self.cut_short = 0, False, False
        self._content = self._stored
        if self._magic.startswith(GZIP_MAGIC):
            self._content = gzip.GzipFile(fileobj=self._stored)
        elif self.packed:
            try:
                self._content = mfc.Unpacker(self._stored)
            except ValueError as error:
                self.close()
                raise self.error(str(error)) from None

    def _stop_unpacking(self) -> None:
        if isinstance(self._content, mfc.Unpacker):
            self._content.close()

    def close(self) -> None:
        self._stop_unpacking()
        self._stored.close()

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1, /) -> bytes:
        left = size if size is not None and size >= 0 else 1 << 62
        blocks = []
        while left and not self.at_end:
            try:
                # read() would drop what it has already unpacked when it meets the end of a cut file.
                block = self._content.read1(min(left, CHUNK_BYTES))
            except EOFError:
                block, self.cut_short = b"", True
            except (gzip.BadGzipFile, zlib.error) as error:
                raise self.error(f"the gzip data is damaged before byte {self._stored.tell()} ({error})") from None
            except OSError as error:
                raise self.error(error.strerror or str(error)) from None
            self.at_end = not block
            self.position += len(block)
            left -= len(block)
            blocks.append(block)
            if self.packed and self.position > _ANY_RATIO_UP_TO_MIB << 20:
                self._check_unpacked()
        return b"".join(blocks)

    def _check_unpacked(self) -> None:
        if self.position > MAX_LOG_GIB << 30:
            raise self.error(f"unpacks to more than the limit of {MAX_LOG_GIB} GiB")
        if self.position > _MAX_GZIP_RATIO * self._stored.tell():
            raise self.error(
                f"unpacks to more than {_MAX_GZIP_RATIO} times its size. If it really is a log, unpack it first"
            )

    @property
    def share(self) -> float:
        """How much of the file has been read, from 0 to 1."""
        return 1.0 if self.at_end else min(1.0, self._stored.tell() / max(1, self.size_bytes))

    def text(self, chunk_bytes: int | None = None) -> Iterator[tuple[int, bytes]]:
        """Gives chunks of whole lines, each with the number of its first line. Only the last line may lack a \\n."""
        chunk_bytes = chunk_bytes or self.chunk_bytes
        data = self.read(chunk_bytes)
        encoding = wide_encoding(data)
        decoder: Any = encoding and codecs.getincrementaldecoder(encoding)(errors="replace")
        number, rest = 1, b""
        while data or rest:
            data = decoder.decode(data).encode() if decoder else data
            # A \r at the very end may be half of a line end.
            whole = data.rstrip(b"\r")
            cut = whole.rfind(b"\n") + 1
            cut = max(cut, whole.rfind(b"\r", cut) + 1)
            if self.at_end or (not cut and len(rest) + len(data) > chunk_bytes):
                cut = len(data)
            elif not cut:
                rest, data = rest + data, self.read(chunk_bytes)
                continue
            lines, rest = _normalised(b"".join((rest, memoryview(data)[:cut]))), data[cut:]
            if self.cut_short:
                lines = lines[: lines.rfind(b"\n") + 1]
            for part, count in _with_few_lines(lines) if lines else ():
                yield number, part
                number += count
            data = self.read(chunk_bytes)

    def bus_number(self, name: str, wanted: int | None) -> int:
        """Gives a bus that has a name the wanted number, or the lowest free one if another bus has taken that."""
        if name not in self._bus_numbers:
            choices = ([] if wanted is None else [wanted]) + list(range(_MAX_BUSES))
            free = (bus for bus in choices if bus < _MAX_BUSES and bus not in self._bus_numbers.values())
            if (bus := next(free, None)) is None:
                raise self.error(f"names more than {_MAX_BUSES} CAN interfaces, so it seems damaged")
            self._bus_numbers[name] = bus
        return self._bus_numbers[name]

    def check_first_frame_is_near(self) -> None:
        """Called while no frame has been found, so that another program's long log is not read to its end."""
        if self.position >= _FIRST_FRAME_WITHIN_MIB << 20:
            raise InputError(str(self.nothing_found(f"CAN frame in its first {_FIRST_FRAME_WITHIN_MIB} MiB")))

    def skip(self, number: int, line: bytes) -> None:
        """Counts a line that cannot be read."""
        if line.startswith(b"#") and not _SPREADSHEET_ERROR.match(line):  # a comment is no loss
            return
        if not self._skipped_lines or number < self._first_skipped[0]:
            self._first_skipped = (number, line)
        self._skipped_lines += 1

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def no_records(self, cause: str) -> InputError:
        return NoRecordsError(f"{self.path}: {cause}")

    def nothing_found(self, what: str) -> InputError:
        if self.cut_short:
            return self.no_records(f"is cut short before its first {what}")
        if not self._skipped_lines:
            return self.no_records(f"holds no {what}")
        number, line = self._first_skipped
        return self.error(f"holds no {what}; line {number} reads {line.strip()[:80].decode('latin-1')!a}")

    def notes(self) -> list[str]:
        notes = list(self.remarks)
        count, first = self._skipped_lines, self._first_skipped[0]
        if count == 1:
            notes.append(f"1 line of the {self.title} was skipped as unreadable: line {first}.")
        elif count:
            notes.append(f"{count} lines of the {self.title} were skipped as unreadable; the first is line {first}.")
        if self.cut_short:
            notes.append(f"The {self.title} is cut short; everything before the cut was read.")
        return notes


def cache_sized(text: NDArray[np.uint8]) -> Iterator[tuple[int, NDArray[np.uint8]]]:
    """At least one part of the text, each with its offset. Work on a part stays within the processor's cache."""
    return ((start, text[start : start + _CACHED_BYTES]) for start in range(0, len(text) or 1, _CACHED_BYTES))


def _with_few_lines(text: bytes) -> Iterator[tuple[bytes, int]]:
    """The text with its count of line ends. Text of very short lines is split, because each line takes memory."""
    parts = cache_sized(np.frombuffer(text, np.uint8))
    count = sum(int(np.count_nonzero(part == ord("\n"))) for _, part in parts)  # bytes.count is slower
    if count <= _MOST_LINES:
        yield text, count
        return
    cut = text.rfind(b"\n", 0, len(text) // 2) + 1 or text.find(b"\n") + 1
    yield from _with_few_lines(text[:cut])
    yield from _with_few_lines(text[cut:])


def _normalised(text: bytes) -> bytes:
    if not text.isascii():  # files that were joined have a byte-order mark in the middle
        text = text.replace(codecs.BOM_UTF8, b"").replace(_NO_BREAK_SPACE, b" ")
    if b"\r" in text:
        buffer = np.frombuffer(text, np.uint8)
        pairs = zip(cache_sized(buffer[:-1]), cache_sized(buffer[1:]), strict=True)
        lone_returns = (((own == ord("\r")) & (after != ord("\n"))).any() for (_, own), (_, after) in pairs)
        if not text.endswith(b"\r") and not any(lone_returns):
            text = text.replace(b"\r", b"")  # the usual case, which this handles several times as fast
        else:
            text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # A power cut leaves zero bytes, and DOS leaves an end mark. Zeros within a line stand for lost text, and the
    # two sides must not close up into a frame that was never sent.
    if b"\0" in text:
        text = _ZEROS_WITHIN_A_LINE.sub(b"?", text)
    return text.replace(b"\0", b"").replace(b"\x1a", b"")
