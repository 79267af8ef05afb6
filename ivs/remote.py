"""The local socket behind `ecall ivs trigger`: one JSON line in, one out. Only the service's own user can open it."""

import contextlib
import json
import os
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from ivs.trial import Step, TrialOrder
from ivs.triggers import Trigger
from modem.errors import EcallError
from modem.fec.code import padded
from modem.msd.tone_order import ToneOrder

if TYPE_CHECKING:
    from ivs.service import IvsService

SOCKET_NAME = "ivs.sock"
MAX_REQUEST_BYTES = 4096
MAX_CLIENTS = 8
TIMEOUT_S = 10.0


@contextlib.contextmanager
def _address(folder: Path) -> Iterator[str]:
    """A socket's path may have 107 bytes, so a longer one goes through the folder's descriptor."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        path = str(folder / SOCKET_NAME)
        yield path if len(os.fsencode(path)) < 100 else f"/proc/self/fd/{descriptor}/{SOCKET_NAME}"
    finally:
        os.close(descriptor)


def ask(folder: Path, command: str, **arguments: Any) -> dict[str, Any]:
    """Send a request to the service whose state is in this folder."""
    try:
        with socket.socket(socket.AF_UNIX) as client, _address(folder) as address:
            client.settimeout(TIMEOUT_S)
            client.connect(address)
            client.sendall(json.dumps({"command": command, **arguments}).encode() + b"\n")
            reply: dict[str, Any] = json.loads(client.makefile("rb").readline())
    except PermissionError:
        raise EcallError(f"only the service's own user may use {folder / SOCKET_NAME}; try sudo") from None
    except (OSError, ValueError):
        raise EcallError(f"no IVS answers in {folder}; start one with: ecall ivs run --config FILE") from None
    if "error" in reply:
        raise EcallError(reply["error"])
    return reply


def answer(service: "IvsService", request: bytes) -> dict[str, Any]:
    try:
        match json.loads(request):
            case {"command": "trigger", **rest}:
                return {"accepted": service.trigger(Trigger("command", rest.get("automatic") is True))}
            case {"command": "trial", **rest}:
                trigger = Trigger("trial", rest.get("automatic") is True)
                return {"accepted": service.trigger(trigger, _trial_order(rest))}
            case {"command": "cancel"}:
                return {"accepted": service.control.cancel()}
            case {"command": "status"}:
                return service.status()
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError, EcallError) as error:
        return {"error": str(error)}
    return {"error": "unknown request"}


def _trial_order(request: dict[Any, Any]) -> TrialOrder:
    step = request.get("step", "msd")
    if step not in get_args(Step) or not isinstance(request["pull"], bool) or not isinstance(request["tag"], str):
        raise ValueError("unknown request")
    payload = padded(bytes.fromhex(request["hex"])) if request["hex"] else None
    tone = None
    if request["tone"]:
        frequency_hz, duration_s, direction = request["tone"]
        tone = ToneOrder(int(frequency_hz), float(duration_s), direction)
    return TrialOrder(request["pull"], payload, tone, request["tag"], step)


class Server:
    """Never blocks, so a client that connects and says nothing holds up nobody."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / SOCKET_NAME
        self._path.unlink(missing_ok=True)
        self._listener = socket.socket(socket.AF_UNIX)
        with _address(folder) as address:
            self._listener.bind(address)
        self._path.chmod(0o600)
        self._listener.listen()
        self._listener.setblocking(False)
        self._requests: dict[socket.socket, bytes] = {}
        """What each client has said so far, the oldest first."""

    def serve(self, service: "IvsService") -> None:
        with contextlib.suppress(OSError):
            self._requests[self._listener.accept()[0]] = b""
        for client in list(self._requests):
            if self._is_served(client, service) or len(self._requests) > MAX_CLIENTS:
                del self._requests[client]
                client.close()

    def close(self) -> None:
        for each in (self._listener, *self._requests):
            each.close()
        with contextlib.suppress(OSError):  # the disk may have turned read-only
            self._path.unlink()

    def _is_served(self, client: socket.socket, service: "IvsService") -> bool:
        """False while more of its request may come."""
        try:
            data = client.recv(MAX_REQUEST_BYTES, socket.MSG_DONTWAIT)
            self._requests[client] += data
            if b"\n" in data:
                reply = answer(service, self._requests[client])
                client.send(json.dumps(reply).encode() + b"\n", socket.MSG_DONTWAIT)
                return True
        except BlockingIOError:
            return False
        except OSError:
            return True
        return not data or len(self._requests[client]) > MAX_REQUEST_BYTES
