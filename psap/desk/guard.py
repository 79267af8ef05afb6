"""Keeps other web pages, and strangers on the network, away from the desk."""

import hmac
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from modem.host.config import is_loopback
from psap.config import DeskConfig

COOKIE = "ecall_desk"


class Guard:
    def __init__(self, app: ASGIApp, config: DeskConfig) -> None:
        self._app, self._config = app, config
        tiles = urlsplit(config.tile_url or "")
        images = f"'self' data: {tiles.scheme}://{tiles.netloc}" if tiles.netloc else "'self' data:"
        self._headers = {
            "Content-Security-Policy": f"default-src 'self'; img-src {images}; frame-ancestors 'none'; base-uri 'none'",
            "Cross-Origin-Resource-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
            "Referrer-Policy": "strict-origin",
            "Cache-Control": "no-store",
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(self._headers)
            await send(message)

        refusal = self._refusal(Request(scope)) if scope["type"] == "http" else None
        app = JSONResponse({"error": refusal[1]}, refusal[0]) if refusal else self._app
        await app(scope, receive, with_headers)

    def _refusal(self, request: Request) -> tuple[int, str] | None:
        host, token = request.headers.get("host", "").lower(), self._config.token
        name = host.rpartition("]")[0][1:] if host.startswith("[") else host.partition(":")[0]
        # A page that points its own name at this machine is of the same origin, but its name gives it away.
        # With a token any name will do, since such a page does not have it.
        if not token and not is_loopback(name):
            return 403, "this desk answers only to localhost"
        if request.headers.get("origin", f"//{host}").lower().partition("//")[2] != host:
            return 403, "requests from other sites are refused"
        if not request.scope["path"].startswith("/api/"):
            return None
        if request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
            return 403, "requests from other sites are refused"
        given = request.headers.get("authorization", "").removeprefix("Bearer ") or request.cookies.get(COOKIE, "")
        if token and not hmac.compare_digest(given.encode(), token.encode()):
            return 401, "the desk's token is needed"
        if request.method == "POST" and not request.headers.get("content-type", "").startswith("application/json"):
            return 415, "send Content-Type: application/json"
        return None
