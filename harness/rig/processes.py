"""The unmodified services as processes of their own, whatever stands between them."""

import contextlib
import http.client
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Self
from urllib.parse import urlsplit

from harness import children
from harness.rig.bench import Bench
from harness.rig.gnss import EmulatedGnss
from harness.rig.scenario import Happening
from harness.rig.terminals import Cable, Terminal
from ivs import remote
from modem.errors import EcallError

SIDES = ("ivs", "psap")
START_WAIT_S = 40.0
TICK_S = 0.004


class ProcessBench(Bench):
    """It starts them, reads their logs, and stops them."""

    sides: tuple[str, ...] = SIDES
    """Those that are our own services."""
    _ready_event = ""

    def __enter__(self) -> Self:
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._partial = dict.fromkeys(SIDES, b"")
        self._awaited: dict[str, set[str]] = {}
        self._desk = ""
        self._started_at = time.monotonic()
        with contextlib.ExitStack() as stack:
            self._helper = stack.enter_context(ThreadPoolExecutor(1))
            self._serial: list[Terminal | Cable] = [Terminal(EmulatedGnss(time.time), self.folder / "gnss")]
            stack.callback(self._close_serial_devices)
            self._open_devices(stack)
            stack.callback(self._stop_children)
            for side in self.sides:
                self._start(side)
                if not self.wait(lambda side=side: not self._awaited[side], START_WAIT_S, TICK_S):  # type: ignore[misc]
                    raise EcallError(f"the {side} did not come up: {self._complaint(side)}")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def pid(self, side: str) -> int:
        return self._children[side].pid

    def ask_ivs(self, command: str, **arguments: Any) -> dict[str, Any]:
        return dict(self._meanwhile(lambda: remote.ask(self.folder / "ivs", command, **arguments)))

    def order(self, name: str) -> None:
        calls = self._meanwhile(lambda: self._request("GET", "/api/calls?limit=1"))["calls"]
        if not calls:
            raise EcallError("there has been no call")
        self._meanwhile(lambda: self._request("POST", f"/api/calls/{calls[0]['id']}/{name}"))

    def kill(self, side: str) -> None:
        self._children[side].kill()
        self._children[side].wait()
        self._read_log(side)
        self._start(side)

    def stop_and_start(self, side: str) -> None:
        """With SIGTERM, as an upgrade would."""
        self._meanwhile(partial(children.stop, self._children.pop(side)))
        self._start(side)

    def _open_devices(self, stack: contextlib.ExitStack) -> None:
        raise NotImplementedError

    def _step_devices(self) -> None:
        raise NotImplementedError

    def _start(self, side: str) -> None:
        program = ["-m", "ivs", "run"] if side == "ivs" else ["-m", "harness", "psap", "run"]
        command = [sys.executable, *program, "--json", "--config", str(self.config_file(side))]
        with (self.folder / f"{side}.errors").open("ab") as errors:
            child = self._children[side] = children.start(command, stdout=subprocess.PIPE, stderr=errors)
        assert child.stdout
        os.set_blocking(child.stdout.fileno(), False)
        self._partial[side] = b""
        self._awaited[side] = {self._ready_event}
        if side == "psap":
            self._awaited[side].add("desk_ready")

    def _close_serial_devices(self) -> None:
        for device in self._serial:
            device.close()

    def _stop_children(self) -> None:
        for child in self._children.values():
            children.stop(child)

    def _advance(self) -> None:
        time.sleep(TICK_S)
        self.now = time.monotonic() - self._started_at
        for device in self._serial:
            device.step(self.now)
        self._step_devices()
        for side, child in self._children.items():
            self._read_log(side)
            if child.poll() is not None:
                raise ChildProcessError(f"the {side} ended by itself: {self._complaint(side)}")

    def _read_log(self, side: str) -> None:
        stream = self._children[side].stdout
        assert stream
        *lines, self._partial[side] = (self._partial[side] + (stream.read() or b"")).split(b"\n")
        for line in map(json.loads, lines):
            self._awaited[side].discard(line["event"])
            self._desk = line.get("url", self._desk)
            self._note(side, line)
            self._news.append(Happening(self.now, side, line["event"], line["text"], line.get("hex")))

    def _note(self, side: str, line: dict[str, Any]) -> None:
        """A line of a service's log."""

    def _complaint(self, side: str) -> str:
        return (self.folder / f"{side}.errors").read_text(errors="replace").strip()[-2000:] or "it says nothing"

    def _meanwhile(self, request: Any) -> Any:
        """The audio must keep flowing while we wait for an answer."""
        future = self._helper.submit(request)
        while not future.done():
            self._advance()
        return future.result()

    def _request(self, method: str, path: str) -> Any:
        try:
            with contextlib.closing(http.client.HTTPConnection(urlsplit(self._desk).netloc, timeout=10)) as desk:
                desk.request(method, path, b"{}" if method == "POST" else None, {"Content-Type": "application/json"})
                reply = json.load(desk.getresponse())
        except OSError as error:
            raise EcallError(f"the desk does not answer: {error}") from None
        if "error" in reply:
            raise EcallError(reply["error"])
        return reply
