"""A pipe from a forked child to its parent, whose bytes pass through shared memory.

An ordinary pipe holds at most 1 MiB, which is less than one block of frames. Each process would then wait for the other
at every block. Here two ordinary pipes only say which slots of the memory are full and which are free again.
"""

import io
import mmap
import os
from typing import Any

_SLOTS, _SLOT_BYTES = 48, 1 << 18
_SIZE_BYTES = 4


class SharedPipe(io.RawIOBase):
    """Make it before the fork. Then the child calls `writer`, and the parent calls `reader`."""

    def __init__(self) -> None:
        self._descriptors: set[int] = set()
        self._memory = memoryview(mmap.mmap(-1, _SLOTS * _SLOT_BYTES))
        self._full_out, self._full_in = self._pipe()
        self._free_out, self._free_in = self._pipe()
        os.write(self._free_in, bytes(_SLOTS))
        self._slots_used = 0
        self._unread = self._memory[:0]

    def _pipe(self) -> tuple[int, int]:
        ends = os.pipe()
        self._descriptors.update(ends)
        return ends

    def _close(self, descriptor: int) -> None:
        self._descriptors.remove(descriptor)
        os.close(descriptor)

    def writer(self) -> io.BufferedWriter:
        self._close(self._free_in)  # so that the child notices when the parent has ended
        return io.BufferedWriter(self, _SLOT_BYTES)

    def reader(self) -> io.BufferedReader:
        self._close(self._full_in)  # so that the parent notices when the child has ended
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def _next_slot(self, size: int) -> memoryview:
        start = self._slots_used % _SLOTS * _SLOT_BYTES
        self._slots_used += 1
        return self._memory[start : start + size]

    def write(self, data: Any, /) -> int:
        if not os.read(self._free_out, 1):
            raise BrokenPipeError
        size = min(len(data), _SLOT_BYTES)
        self._next_slot(size)[:] = data[:size]
        os.write(self._full_in, size.to_bytes(_SIZE_BYTES))
        return size

    def readinto(self, buffer: Any, /) -> int:
        if not self._unread:
            self._unread = self._next_slot(int.from_bytes(os.read(self._full_out, _SIZE_BYTES)))
        size = min(len(buffer), len(self._unread))
        buffer[:size], self._unread = self._unread[:size], self._unread[size:]
        if size and not self._unread:
            os.write(self._free_in, b"\0")
        return size

    def close(self) -> None:
        for descriptor in list(self._descriptors):
            self._close(descriptor)
        super().close()
