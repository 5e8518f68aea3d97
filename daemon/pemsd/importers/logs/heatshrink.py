"""Unpacks heatshrink, the compression of a CANedge, in bulk. heatshrink's own decoder is too slow for a day's log.

The packed data is a stream of bits. A token is either a 1 and a byte, or a 0, a distance and a length, which repeats
earlier bytes. numpy finds the tokens and rewrites each as three bytes of Snappy, whose library does the repeating.
"""

import cramjam
import numpy as np
from numpy.typing import NDArray

_LENGTH_BITS = 4
_LITERAL_BITS = 9
# Only the token before shows where a token begins. But a reading that begins anywhere soon falls into step with the
# true tokens. So the data is cut into lanes that are read side by side, each from a little before its beginning.
_LANE_BYTES, _RUN_UP_BYTES = 400, 160
# Snappy's tags: for a literal whose length follows in one or in two bytes, and for a copy with two bytes of distance.
_LITERAL, _LONG_LITERAL, _COPY = 60 << 2, 61 << 2, 2
_ONE_MORE = bytes([_COPY, 1, 0])  # a spare last token, because cramjam before 2.15 refuses a literal there
_TOKEN = np.dtype([("tag", "u1"), ("argument", "<u2")])

Bytes = NDArray[np.uint8]


class Decoder:
    """A byte's `offset` is the number of bits from its beginning to the next token. Below 8, one begins in the byte."""

    def __init__(self, window_bits: int) -> None:
        self._copy_bits = 1 + window_bits + _LENGTH_BITS
        self._window = bytes(1 << window_bits)  # heatshrink begins with a window of zeros
        self._rest, self._offset = b"", 0
        offsets, byte = np.arange(self._copy_bits)[:, None], np.arange(256)
        token_bits = np.where((byte << offsets) & 0x80, _LITERAL_BITS, self._copy_bits)
        self._next_offsets = (offsets + token_bits * (offsets < 8) - 8).astype(np.uint8)  # by offset and byte

    def feed(self, packed: bytes) -> bytes:
        data = self._rest + packed
        if not data:
            return b""
        offsets = self._offsets(data)
        starts = np.flatnonzero(offsets < 8)
        words = np.ndarray(len(data), ">u4", data + bytes(3), strides=(1,)).astype(np.uint32)
        words <<= offsets
        codes = (words >> (32 - self._copy_bits)).astype(np.uint16).take(starts)
        self._rest, self._offset = b"", 0
        if self._next_offsets[offsets[-1], data[-1]]:  # the last token is not complete yet
            codes, self._rest, self._offset = codes[:-1], data[starts[-1] :], int(offsets[starts[-1]])
        return self._unpack(codes)

    def _offsets(self, data: bytes) -> Bytes:
        lanes = -(-len(data) // _LANE_BYTES)
        padded = bytes(_RUN_UP_BYTES) + data.ljust(lanes * _LANE_BYTES)
        steps = np.ndarray((_RUN_UP_BYTES + _LANE_BYTES, lanes), np.uint8, padded, strides=(1, _LANE_BYTES))
        found = np.zeros((len(steps) + 1, lanes), np.uint16)
        following = self._next_offsets.astype(np.uint16).ravel() << 8
        for step, byte in enumerate(steps.astype(np.uint16, order="C")):
            following.take(found[step] | byte, out=found[step + 1], mode="wrap")
        guessed = (found[_RUN_UP_BYTES:] >> 8).astype(np.uint8)
        offsets = bytearray(guessed[:-1].tobytes("F")[: len(data)])
        out_of_step = np.flatnonzero(guessed[-1, :-1] != guessed[0, 1:]) + 1
        self._repair(offsets, data, [0, *(out_of_step * _LANE_BYTES).tolist()])
        return np.frombuffer(offsets, np.uint8)

    def _repair(self, offsets: bytearray, data: bytes, doubtful: list[int]) -> None:
        """Reads on byte by byte from each place where a lane was not yet in step, until it is."""
        following = self._next_offsets.tobytes()
        for place in doubtful:
            true = following[offsets[place - 1] << 8 | data[place - 1]] if place else self._offset
            while place < len(data) and offsets[place] != true:
                offsets[place], true = true, following[true << 8 | data[place]]
                place += 1

    def _unpack(self, codes: NDArray[np.uint16]) -> bytes:
        """Each code holds the bits from a token's beginning on, as many as a copy has."""
        is_literal = codes >> (self._copy_bits - 1)
        is_copy = is_literal ^ 1
        extra_lengths = (codes & ((1 << _LENGTH_BITS) - 1)) * is_copy
        literals, distances = codes >> (self._copy_bits - _LITERAL_BITS), (codes >> _LENGTH_BITS) + 1
        tokens = np.empty(len(codes), _TOKEN)
        tokens["tag"] = is_literal * _LITERAL + is_copy * _COPY + (extra_lengths << 2)
        tokens["argument"] = is_literal * (literals << 8) + is_copy * distances
        known = len(self._window)
        end = known + len(codes) + int(extra_lengths.sum(dtype=np.uint32))
        head = _varint(end + 1) + bytes([_LONG_LITERAL]) + (known - 1).to_bytes(2, "little") + self._window
        unpacked = np.empty(end + 1, np.uint8)
        cramjam.snappy.decompress_raw_into(b"".join((head, tokens.view(np.uint8).data, _ONE_MORE)), unpacked.data)
        self._window = unpacked[end - known : end].tobytes()
        return unpacked[known:end].tobytes()


def _varint(number: int) -> bytes:
    return bytes([number & 0x7F | 0x80]) + _varint(number >> 7) if number > 0x7F else bytes([number])
