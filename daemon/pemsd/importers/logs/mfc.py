"""Unpacks a CANedge's compressed file (MFC), which is a header and then an MF4 file packed with heatshrink."""

import io
import struct
from concurrent.futures import Future, ThreadPoolExecutor

MAGIC = b"Generic File"
# After the magic: the kind of file and its method, then heatshrink's lookahead in bits and its window in bytes.
_HEADER = struct.Struct(">14xBB4xII")
_COMPRESSED_WITH_HEATSHRINK = (0x22, 1)
_WINDOW_BITS = {256: 8, 512: 9, 1024: 10}
_FEWEST_STORED_BYTES, _MOST_STORED_BYTES = 1 << 15, 1 << 20


class Unpacker:
    """Raises ValueError, with words for the user, if the file cannot be unpacked."""

    def __init__(self, stored: io.BufferedIOBase) -> None:
        kind, method, lookahead_bits, window = _HEADER.unpack(stored.read(_HEADER.size).ljust(_HEADER.size, b"\0"))
        if (kind, method) != _COMPRESSED_WITH_HEATSHRINK or window not in _WINDOW_BITS or lookahead_bits != 4:
            raise ValueError("is a CANedge file that is encrypted or damaged; decrypt it with its maker's converter")
        try:
            from pemsd.importers.logs.heatshrink import Decoder
        except ImportError:
            raise ValueError('MFC files need the mf4 extra: run pip install ".[mf4]" in the folder of pemsd') from None
        self._stored, self._decoder, self._unpacked = stored, Decoder(_WINDOW_BITS[window]), io.BytesIO()
        self._stored_bytes = _FEWEST_STORED_BYTES
        self._worker = ThreadPoolExecutor(1, "unpack")
        self._coming = self._unpack_more()

    def _unpack_more(self) -> Future[bytes] | None:
        """Unpacks on another core. The parts begin small, because many callers read only the file's head."""
        stored = self._stored.read(self._stored_bytes)
        self._stored_bytes = min(2 * self._stored_bytes, _MOST_STORED_BYTES)
        return self._worker.submit(self._decoder.feed, stored) if stored else None

    def read1(self, size: int) -> bytes:
        while not (block := self._unpacked.read(size)) and self._coming:
            ready, self._coming = self._coming, self._unpack_more()
            self._unpacked = io.BytesIO(ready.result())
        return block

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)
