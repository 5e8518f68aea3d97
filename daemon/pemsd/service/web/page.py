"""The page's files. They hold no data, so anyone may load them: an unpaired tablet is told how to pair."""

import json
from importlib.resources import files

from pemsd.channels import GASES
from pemsd.conformity.evaluation import CHECKS
from pemsd.conformity.limits import LABELS
from pemsd.report.wording import label

_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css"}


def page_files() -> dict[str, tuple[str, str]]:
    """Text and type by path. Read once, so that a slow disk never holds up the event loop."""
    found = {
        f"/{item.name}": (item.read_text("utf-8"), kind)
        for item in files("pemsd.service").joinpath("page").iterdir()
        if (kind := _TYPES.get(item.name.rpartition(".")[2]))
    }
    labels = {key: label(key) for key in (*(check.key for check in CHECKS), *LABELS, *GASES)}
    found["/labels.js"] = (f"export default {json.dumps(labels)};\n", _TYPES["js"])
    found["/"] = found.pop("/index.html")
    return found
