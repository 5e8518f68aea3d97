"""The tablet's server: the page, the status, and the operator's actions."""

import hmac
import json
import logging
from collections.abc import Callable
from importlib.resources import files

from aiohttp import web

from pemsd.columns import Json
from pemsd.errors import PemsdError
from pemsd.service.logger import Logger
from pemsd.service.operator import Operator, RefusedError
from pemsd.settings.fields import split_address

_PAGE = {
    "/": ("index.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cache-Control": "no-store",
}
_MAX_BODY = 16 << 10
log = logging.getLogger(__name__)


def _error(status: int, text: str) -> web.Response:
    return web.json_response({"error": text}, status=status)


def _arguments(body: bytes) -> tuple[list[str], str]:
    try:
        values = json.loads(body) if body.strip() else {}
        names, text = values.pop("channels", []), values.pop("text", "")
        if not values and isinstance(text, str) and isinstance(names, list) and all(isinstance(n, str) for n in names):
            return names, text
    except (ValueError, AttributeError, TypeError, RecursionError):
        pass
    raise PemsdError('The body must be empty, or JSON such as {"channels": ["nox_ppm"], "text": "…"}.')


def _application(logger: Logger, status: Callable[[], Json], token: str) -> web.Application:
    operator = Operator(logger)

    async def page(request: web.Request) -> web.Response:
        name, kind = _PAGE[request.path]
        text = files("pemsd.service").joinpath("page", name).read_text("utf-8")
        return web.Response(text=text, content_type=kind, headers=_HEADERS)

    async def get_status(_: web.Request) -> web.Response:
        return web.json_response(status(), headers=_HEADERS)

    async def command(request: web.Request) -> web.Response:
        given = request.headers.get("Authorization", "").encode(errors="replace")
        if not hmac.compare_digest(given, f"Bearer {token}".encode()):
            return _error(401, "The token is missing or wrong. Send it as: Authorization: Bearer <token>")
        try:
            return web.json_response(
                await operator.command(request.match_info["action"], *_arguments(await request.read()))
            )
        except PemsdError as error:
            return _error(409 if isinstance(error, RefusedError) else 400, str(error))

    application = web.Application(client_max_size=_MAX_BODY)
    application.add_routes([web.get(path, page) for path in _PAGE])
    application.add_routes([web.get("/status", get_status), web.post("/commands/{action}", command)])
    return application


async def serve_tablet(
    listen: str, logger: Logger, status: Callable[[], Json], token: str
) -> tuple[web.AppRunner, str]:
    """Returns the server and its address. One that cannot be had must not cost the trip, so loopback stands in."""
    runner = web.AppRunner(_application(logger, status, token), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.TCPSite(runner, *split_address(listen)).start()
    except (OSError, ValueError) as error:
        log.warning("tablet.listen: %s cannot be used (%s), so a free port on loopback is", listen, error)
        await web.TCPSite(runner, "127.0.0.1", 0).start()
    host, port = runner.addresses[0][:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return runner, f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
