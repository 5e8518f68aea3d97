"""Packs python-can's messages into frames."""

from typing import TYPE_CHECKING

from pemsd.columns import SECOND_NS
from pemsd.logs.clock import MAX_STAMP_S
from pemsd.recording.frames import MAX_PAYLOAD, FrameFlag

if TYPE_CHECKING:
    from can import Message

PIECE_FRAMES = 30_000
Row = tuple[int, int, int, int, bytes]  # as pack_frames takes it

# As plain numbers: arithmetic on flags would cost more than reading the frame.
_EXTENDED, _REMOTE, _ERROR, _FD, _BITRATE_SWITCH, _ERROR_PASSIVE, _SENT = (
    int(FrameFlag[name]) for name in ("EXTENDED", "REMOTE", "ERROR", "FD", "BITRATE_SWITCH", "ERROR_PASSIVE", "SENT")
)


def to_row(message: "Message", start_ns: int = 0) -> Row:
    """Raises ValueError for values that no CAN frame has."""
    if not abs(message.timestamp) + start_ns / SECOND_NS < MAX_STAMP_S:
        raise ValueError("a time stamp is out of range")
    if not 0 <= message.arbitration_id < 1 << 29 or len(message.data) > MAX_PAYLOAD:
        raise ValueError("an identifier or a length is out of range")
    flags = (
        (_ERROR if message.is_error_frame else _EXTENDED if message.is_extended_id else 0)
        | (_REMOTE if message.is_remote_frame else 0)
        | (_FD if message.is_fd else 0)
        | (_BITRATE_SWITCH if message.bitrate_switch else 0)
        | (_ERROR_PASSIVE if message.error_state_indicator else 0)
        | (0 if message.is_rx else _SENT)
    )
    bus = message.channel % 256 if isinstance(message.channel, int) else 0
    t_ns = start_ns + round(message.timestamp * SECOND_NS)
    return t_ns, message.arbitration_id, flags, bus, bytes(message.data)
