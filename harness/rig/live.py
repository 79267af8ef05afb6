"""The real rig: the unmodified services as processes of their own, on pseudo-terminals and a JACK sound card."""

import contextlib
import http.client
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Self
from urllib.parse import urlsplit

import numpy as np

from harness import children
from harness.rig.bench import Bench, Outcome
from harness.rig.gnss import EmulatedGnss
from harness.rig.jack import DUMMY_DEVICE, RIG_DEVICE, jack_server
from harness.rig.scenario import Happening
from harness.rig.terminals import Cable, Terminal
from ivs import remote
from modem.audio.card import CardConfig, SoundCard, portaudio
from modem.audio.voice import Switchboard, VoiceConfig
from modem.errors import EcallError
from modem.link.stream import QUIET
from modem.msd.objects import describe_payload

SIDES = ("ivs", "psap")
START_WAIT_S = 40.0
TICK_S = 0.004
_READY = {"ivs": {"module_ready"}, "psap": {"module_ready", "desk_ready"}}


@dataclass(frozen=True)
class Outside:
    """A side that is real equipment. The rig plays its module on this serial port, and its line on this card."""

    side: str
    port: str
    card: str


class LiveBench(Bench):
    outside: Outside | None = None
    rate_hz = 8000

    def __enter__(self) -> Self:
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._partial = dict.fromkeys(SIDES, b"")
        self._awaited: dict[str, set[str]] = {}
        self._desk, self._from_outside = "", QUIET
        self._started_at = time.monotonic()
        with contextlib.ExitStack() as stack:
            self._helper = stack.enter_context(ThreadPoolExecutor(1))
            stack.enter_context(jack_server(self.folder / "jackd.log", self.rate_hz))
            self._open_devices(stack)
            stack.callback(self._stop_children)
            for side in SIDES:
                if not (self.outside and side == self.outside.side):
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

    def outside_calls(self, count: int) -> Iterator[Outcome]:
        """Only our own side can be seen, so a call counts if our PSAP stores a valid MSD or our IVS is acknowledged."""
        for _ in range(count):
            if "ivs" in self._children:
                self.perform("crash")
            seen: list[Happening] = []
            while not any(happening.name == "ended" for happening in seen):
                seen += (news := self.step())
                if any(happening.name == "voice_on" for happening in news):  # nobody here will talk, or hang up
                    self.network.psap.hang_up()
            payloads = [bytes.fromhex(h.hex) for h in seen if h.name == "msd_received" and h.hex]
            delivered = any(h.name in ("msd_stored", "acknowledged", "higher_layer_acknowledged") for h in seen)
            yield Outcome(delivered, sum(not describe_payload(payload)["msd"] for payload in payloads), 0, None, None)

    def _open_devices(self, stack: contextlib.ExitStack) -> None:
        modules = dict(zip(SIDES, (self.network.vehicle, self.network.psap), strict=True))
        self._serial: list[Terminal | Cable] = [Terminal(EmulatedGnss(time.time), self.folder / "gnss")]
        for side, module in modules.items():
            outside = self.outside if self.outside and self.outside.side == side else None
            self._serial.append(
                Cable(module, outside.port) if outside else Terminal(module, self.folder / f"{side}-module")
            )
        for device in self._serial:
            stack.callback(device.close)
        audio = portaudio()
        audio._terminate(), audio._initialize()  # in case it started before this server did
        stack.callback(lambda: (audio._terminate(), audio._initialize()))
        stack.callback(os.environ.__setitem__, "JACK_DEFAULT_SERVER", "none")
        card = stack.enter_context(contextlib.closing(SoundCard(CardConfig(DUMMY_DEVICE, buffer_ms=40), len(SIDES))))
        # An outside side's card runs on its own clock, as a headset does.
        self._audio = Switchboard(card)
        if self.outside:
            other = stack.enter_context(contextlib.closing(SoundCard(CardConfig(self.outside.card), 1)))
            self._audio = Switchboard(card, VoiceConfig(0), other)
        self.configs["ivs"]["[audio]"] = {"device": RIG_DEVICE, "channel": SIDES.index("ivs")}
        self.configs["psap"]["[audio]"] = {"device": RIG_DEVICE}
        self.configs["psap"]["[[line]]"]["channel"] = SIDES.index("psap")

    def _start(self, side: str) -> None:
        program = ["-m", "ivs", "run"] if side == "ivs" else ["-m", "harness", "psap", "run"]
        command = [sys.executable, *program, "--json", "--config", str(self.config_file(side))]
        with (self.folder / f"{side}.errors").open("ab") as errors:
            child = self._children[side] = children.start(command, stdout=subprocess.PIPE, stderr=errors)
        assert child.stdout
        os.set_blocking(child.stdout.fileno(), False)
        self._awaited[side], self._partial[side] = set(_READY[side]), b""

    def _stop_children(self) -> None:
        for child in self._children.values():
            children.stop(child)

    def _advance(self) -> None:
        time.sleep(TICK_S)
        self.now = time.monotonic() - self._started_at
        for device in self._serial:
            device.step(self.now)
        for audio in self._audio.frames(self.now):
            sent = list(audio.from_lines.T)
            if self.outside:
                sent[SIDES.index(self.outside.side)] = self._from_outside
            audio.to_lines[:] = np.column_stack(self.network.carry(self.now, *sent))
            if self.outside:
                self._from_outside = self._audio.talk(audio.to_lines[:, SIDES.index(self.outside.side)])
        for side, child in self._children.items():
            self._read_log(side)
            if child.poll() is not None:
                raise ChildProcessError(f"the {side} ended by itself: {self._complaint(side)}")

    def _read_log(self, side: str) -> None:
        stream = self._children[side].stdout
        *lines, self._partial[side] = (self._partial[side] + ((stream and stream.read()) or b"")).split(b"\n")
        for line in map(json.loads, lines):
            self._awaited[side].discard(line["event"])
            self._desk = line.get("url", self._desk)
            self._news.append(Happening(self.now, side, line["event"], line["text"], line.get("hex")))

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
