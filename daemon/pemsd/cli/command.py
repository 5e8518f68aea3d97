import json
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import typer

from pemsd.cli.console import say
from pemsd.errors import PemsdError

_CLOSE_WITHIN_S = 1800  # it answers when the result is written


def command(
    action: Annotated[str, typer.Argument(help="start, zero, span, sample, note, finish or close.")],
    words: Annotated[list[str] | None, typer.Argument(help="Channels for zero and span; the text of a note.")] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="SETTINGS", help="The daemon's settings; needed only where several run.")
    ] = None,
) -> None:
    """Give the running daemon an operator's action."""
    from pemsd.service.control import find_daemon
    from pemsd.service.day import ACTIONS
    from pemsd.settings.fields import choose
    from pemsd.settings.setup import load_setup

    try:
        action = choose(action, ACTIONS)
    except ValueError as error:
        raise PemsdError(f"ACTION: {error}") from None
    daemon = find_daemon(config.parent / load_setup(config).settings.logger.data_dir if config else None)
    text = " ".join(words or [])
    body = {"text": text} if action == "note" else {"channels": text.replace(",", " ").split()}
    connection = HTTPConnection(urlsplit(daemon["url"]).netloc, timeout=_CLOSE_WITHIN_S)
    try:
        headers = {"Authorization": f"Bearer {daemon['token']}", "Content-Type": "application/json"}
        connection.request("POST", f"/commands/{action}", json.dumps(body), headers)
        reply = connection.getresponse().read().decode(errors="replace")
    except (OSError, HTTPException) as error:
        raise PemsdError(f"The daemon at {daemon['url']} does not answer: {error}") from None
    finally:
        connection.close()
    answer = json.loads(reply) if reply.startswith("{") else {"error": reply}
    if "error" in answer:
        raise PemsdError(answer["error"])
    if "warning" in answer:
        say(answer["warning"], "yellow")
    if "verdict" in answer:
        say(f"Verdict: {answer['verdict']}. The result is in {answer['recording']}")
    else:
        say(f"{action}: recorded in {answer['recording']}")
