"""What happened during the recording, in words."""

from typing import Any, NamedTuple

from pemsd.columns import Json
from pemsd.report.wording import clipped, label, sentence_case


class Entry(NamedTuple):
    time_s: float
    who: str
    text: str


def operator_notes(result: Json) -> list[Entry]:
    return [
        Entry(event["time_s"], _who(event), clipped(str(event["text"])))
        for event in result["events"]
        if _is_note(event)
    ]


def log_entries(result: Json) -> list[Entry]:
    """All but the notes and the faults, which have tables of their own."""
    others = (e for e in result["events"] if e["kind"] != "fault" and e.get("action") != "note")
    return [Entry(event["time_s"], _who(event), clipped(_describe(event), 300)) for event in others]


def _is_note(event: Json) -> bool:
    return event["kind"] == "action" and bool(event.get("text"))


def _who(event: Json) -> str:
    return clipped(
        str(event.get("source") or event.get("by") or ("can" if event["kind"] == "sender" else "logger")), 60
    )


def _describe(event: Json) -> str:
    gases = ", ".join(map(label, event.get("channels") or []))
    match event:
        case {"kind": "action", "action": action}:
            return f"Command “{action}”" + (gases and f" for {gases}")
        case {"kind": "link", "up": up}:
            return f"Link {'up' if up else 'down'}" + (f": {event['reason']}" if event.get("reason") else "")
        case {"kind": "drops", "count": count}:
            return f"Dropped before they were recorded: {count}"
        case {"kind": "gas_state", "state": state}:
            return f"{gases} on {state} gas" if state in ("zero", "span", "sample") else f"{gases} not measuring"
        case {"kind": "instrument", "text": text}:
            return f"Reports {text}"
        case {"kind": "sender", "channel": channel, "from": old, "to": new}:
            return f"{channel} changed its sender from {plain(old)} to {plain(new)}"
    details = {key: value for key, value in event.items() if key not in ("time_s", "kind", "source")}
    return sentence_case(event["kind"]) + (f": {plain(details)}" if details else "")


def plain(value: Any) -> str:
    """Any value of a result or of the settings, without Python's punctuation."""
    if isinstance(value, dict):
        return ", ".join(f"{key} {plain(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(plain, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return "not set" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
