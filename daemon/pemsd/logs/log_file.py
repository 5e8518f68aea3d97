"""One pass through a log file, gzipped or not, which keeps track of what it had to leave out."""

import codecs
import gzip
import io
import stat
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pemsd.errors import InputError
from pemsd.text import GZIP_MAGIC, wide_encoding

CHUNK_BYTES = 8 << 20
MAX_LOG_GIB = 64  # 48 h of a full 500 kbit/s bus are 33 as candump text
_MOST_PACKED, _ALWAYS_UNPACKED_MIB = 200, 64  # logs pack to about a tenth, and a run of zeros to a thousandth
_NO_BREAK_SPACE = "\u00a0".encode()


class LogFile(io.BufferedIOBase):
    def __init__(self, path: Path, title: str) -> None:
        self.path = path
        self.title = title  # how notes name it, since a result holds no paths
        self.position = 0  # in the unpacked content
        self.at_end = False
        self.cut_short = False
        self.local_time = False  # whether its dates lack a time zone
        self.remarks: list[str] = []
        self._skipped_lines = 0
        self._first_skipped = (0, b"")
        self._stored: io.BufferedIOBase = io.BytesIO()
        try:
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                raise self.error("is a folder" if path.is_dir() else "is a pipe or device; save it as a file")
            self._stored = stored = path.open("rb")
            self.packed = stored.peek(2)[:2] == GZIP_MAGIC
        except OSError as error:
            raise self.error(error.strerror or str(error)) from None
        self.size_bytes = status.st_size
        if self.size_bytes > MAX_LOG_GIB << 30:
            stored.close()
            raise self.error(f"has {self.size_bytes / 2**30:.1f} GiB; the limit is {MAX_LOG_GIB} GiB")
        self._content = gzip.GzipFile(fileobj=stored) if self.packed else stored

    def close(self) -> None:
        self._stored.close()

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1, /) -> bytes:
        left = size if size is not None and size >= 0 else 1 << 62
        blocks = []
        while left and not self.at_end:
            try:
                # Not read(), which drops what it has unpacked when it meets the end of a cut file.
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
            if self.packed and self.position > _ALWAYS_UNPACKED_MIB << 20:
                self._check_unpacked()
        return b"".join(blocks)

    def _check_unpacked(self) -> None:
        if self.position > MAX_LOG_GIB << 30:
            raise self.error(f"unpacks to more than the limit of {MAX_LOG_GIB} GiB")
        if self.position > _MOST_PACKED * self._stored.tell():
            raise self.error(
                f"unpacks to more than {_MOST_PACKED} times its size, which no log does. If it is one, unpack it first"
            )

    @property
    def share(self) -> float:
        return 1.0 if self.at_end else min(1.0, self._stored.tell() / max(1, self.size_bytes))

    def text(self, chunk_bytes: int | None = None) -> Iterator[tuple[int, bytes]]:
        """Whole lines that end in \\n, with the number of the first. Only the last line may lack its end."""
        chunk_bytes = chunk_bytes or CHUNK_BYTES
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
            lines, rest = _plain(b"".join((rest, memoryview(data)[:cut]))), data[cut:]
            if self.cut_short:
                lines = lines[: lines.rfind(b"\n") + 1]
            if lines:
                yield number, lines
            number += int(np.count_nonzero(np.frombuffer(lines, np.uint8) == ord("\n")))  # bytes.count is slower
            data = self.read(chunk_bytes)

    def skip(self, number: int, line: bytes) -> None:
        if line.startswith(b"#"):  # a comment is no loss
            return
        if not self._skipped_lines or number < self._first_skipped[0]:
            self._first_skipped = (number, line)
        self._skipped_lines += 1

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def nothing_found(self, what: str) -> InputError:
        if self.cut_short:
            return self.error(f"is cut short before its first {what}")
        if not self._skipped_lines:
            return self.error(f"holds no {what}")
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


def _plain(text: bytes) -> bytes:
    if not text.isascii():  # joined files have a byte-order mark in the middle
        text = text.replace(codecs.BOM_UTF8, b"").replace(_NO_BREAK_SPACE, b" ")
    if b"\r" in text:
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # A power cut leaves zeros, and DOS an end mark.
    return text.replace(b"\0", b"").replace(b"\x1a", b"")
