"""Serves the desk from a thread beside the lines."""

import contextlib
import logging
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import TYPE_CHECKING

from modem.errors import EcallError, require
from modem.telephone.sip.transport.tls import load_own_certificate
from psap.config import DeskConfig

if TYPE_CHECKING:
    from psap.service import PsapService

MAX_CONNECTIONS = 200
MAX_WEBSOCKET_MESSAGE_BYTES = 4096


def web_server() -> ModuleType:
    require("starlette", "psap")
    require("vininfo", "psap")
    require("websockets", "psap")
    require("prometheus_client", "psap")
    return require("uvicorn", "psap")


def listen(config: DeskConfig) -> socket.socket:
    family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
    try:
        listener = socket.create_server((config.host, config.port), family=family)
    except OSError as error:
        place = f"{config.host} port {config.port}"
        raise EcallError(f"the desk cannot listen on {place} ({error.strerror}); choose another with --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # else a small reply waits 40 ms for an ACK
    return listener


def tls_context(config: DeskConfig) -> ssl.SSLContext | None:
    if not config.certificate:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    load_own_certificate(context, config.certificate, config.key, "desk")
    return context


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """An idle browser does not answer TLS's goodbye, and it is no error that we stop all the same."""
    return "graceful shutdown exceeded" not in record.getMessage()


@contextlib.contextmanager
def serving(service: "PsapService", more_alarms: Callable[[], list[str]] = list) -> Iterator[str]:
    """Gives the desk's URL."""
    uvicorn = web_server()
    from psap.desk.api import Desk

    config = service.config.desk
    tls = tls_context(config)
    desk = Desk(service, more_alarms)
    with listen(config) as listener:
        settings = {
            "log_level": "error",
            "lifespan": "on",
            "ws": "websockets-sansio",
            "ws_max_size": MAX_WEBSOCKET_MESSAGE_BYTES,
            "ws_per_message_deflate": False,
            "proxy_headers": False,
            "server_header": False,
        }
        limits = {"limit_concurrency": MAX_CONNECTIONS, "timeout_graceful_shutdown": 1}
        server_config = uvicorn.Config(desk.application(), **settings, **limits)
        server_config.load()
        server_config.ssl = tls
        logging.getLogger("uvicorn.error").addFilter(_is_worth_logging)
        server = uvicorn.Server(server_config)
        thread = threading.Thread(target=server.run, args=[[listener]], name="desk", daemon=True)
        thread.start()
        while thread.is_alive() and not server.started:
            time.sleep(0.01)
        try:
            host = f"[{config.host}]" if ":" in config.host else config.host
            yield f"{'https' if tls else 'http'}://{host}:{listener.getsockname()[1]}/"
        finally:
            desk.closing = True
            server.should_exit = True
            thread.join(3)
