"""Keeps other web pages, and strangers on the network, away from the desk. It also says which operator is asking."""

import hashlib
import hmac
from collections.abc import Callable
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose

from modem.host.config import is_loopback
from psap.config import PsapConfig
from psap.incidents.events import UNNAMED_OPERATOR

# Programs could send the token itself in this cookie, and still can.
TOKEN_COOKIE = "ecall_desk"


class SignIns:
    """Who has which token. A browser sends a cookie to every port of a host, so each desk's has a name of its own."""

    def __init__(self, config: Callable[[], PsapConfig]) -> None:
        """`config` gives the present one, since the operators can be reloaded."""
        self.cookie_name = f"{TOKEN_COOKIE}_{hashlib.sha256(bytes(config().data.absolute())).hexdigest()[:12]}"
        self._config = config

    @property
    def _tokens(self) -> dict[str, str]:
        config = self._config()
        tokens = {operator.name: operator.token for operator in config.operator}
        if config.desk.token:
            tokens[UNNAMED_OPERATOR] = config.desk.token
        return tokens

    @property
    def are_needed(self) -> bool:
        return bool(self._tokens)

    def cookie_of(self, operator: str) -> str:
        return self._cookie_for(self._tokens.get(operator, ""))

    def still_holds(self, connection: HTTPConnection) -> bool:
        """For a connection that stays open."""
        return bool(self.operator_of(connection) == connection.scope["operator"])

    def operator_of(self, request: HTTPConnection) -> str | None:
        """A token that is sent counts alone, so that a wrong one is never hidden by a cookie."""
        if not self._tokens:
            return UNNAMED_OPERATOR
        token = request.headers.get("authorization", "").removeprefix("Bearer ")
        cookie = request.cookies.get(self.cookie_name, "")
        for operator, own_token in self._tokens.items():
            if token:
                matches = _same(token, own_token)
            else:
                matches = _same(cookie, self._cookie_for(own_token)) or _same(
                    request.cookies.get(TOKEN_COOKIE), own_token
                )
            if matches:
                return operator
        return None

    def _cookie_for(self, token: str) -> str:
        """It is not the token, so it is worth nothing to another desk that gets to see it."""
        return hmac.new(token.encode(), self.cookie_name.encode(), hashlib.sha256).hexdigest()


class Guard:
    """A request that it lets through has its operator's name in `scope["operator"]`."""

    def __init__(self, app: ASGIApp, sign_ins: SignIns, tile_url: str | None) -> None:
        self._app = app
        self._sign_ins = sign_ins
        images = "'self' data:"
        if tile_url:
            tiles = urlsplit(tile_url)
            images += f" {tiles.scheme}://{tiles.netloc}"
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

        app = self._app
        refusal = self._refusal(HTTPConnection(scope)) if scope["type"] != "lifespan" else None
        if refusal and scope["type"] == "websocket":
            app = WebSocketClose()  # the handshake gets 403
        elif refusal:
            status, text = refusal
            app = JSONResponse({"error": text}, status)
        await app(scope, receive, with_headers)

    def _refusal(self, request: HTTPConnection) -> tuple[int, str] | None:
        host = request.headers.get("host", "").lower()
        name = host.rpartition("]")[0][1:] if host.startswith("[") else host.partition(":")[0]
        # A page that points its own name at this machine is of the same origin, but its name gives it away.
        # With a token any name will do, since such a page does not have it.
        if not self._sign_ins.are_needed and not is_loopback(name):
            return 403, "this desk answers only to localhost"
        if request.headers.get("origin", f"//{host}").lower().partition("//")[2] != host:
            return 403, "requests from other sites are refused"
        if not request.scope["path"].startswith(("/api/", "/metrics")):
            return (404, "there is no such socket") if request.scope["type"] == "websocket" else None
        if request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
            return 403, "requests from other sites are refused"
        request.scope["operator"] = self._sign_ins.operator_of(request)
        if request.scope["operator"] is None:
            return 401, "the desk's token is needed"
        is_json = request.headers.get("content-type", "").startswith("application/json")
        if request.scope.get("method") == "POST" and not is_json:
            return 415, "send Content-Type: application/json"
        return None


def _same(given: str | None, expected: str) -> bool:
    return hmac.compare_digest((given or "").encode(errors="replace"), expected.encode())
