"""The real rig: on pseudo-terminals and a JACK sound card, or on SIP over loopback."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from harness.channel.line import LineSettings
from harness.rig.bench import Outcome
from harness.rig.gateway import Gateway
from harness.rig.jack import DUMMY_DEVICE, RIG_DEVICE, jack_server
from harness.rig.network import Carrier, Network
from harness.rig.processes import SIDES, ProcessBench
from harness.rig.scenario import Happening, IvsChoices
from harness.rig.terminals import Cable, Terminal
from modem.audio.cards.card import CardConfig, SoundCard
from modem.audio.cards.devices import portaudio
from modem.audio.cards.voice import Switchboard, VoiceConfig
from modem.fec.tables import CodeTables
from modem.link.stream import QUIET
from modem.msd.objects import describe_payload
from modem.telephone.sip.transport.sockets import SocketTransport
from psap.config import CallsConfig


@dataclass(frozen=True)
class Outside:
    """A side that is real equipment. The rig plays its module on this serial port, and its line on this card."""

    side: str
    port: str
    card: str


class LiveBench(ProcessBench):
    """With modules on pseudo-terminals, and the sound on a JACK server of its own."""

    network: Network
    outside: Outside | None = None
    rate_hz = 8000
    _ready_event = "module_ready"

    def outside_calls(self, count: int) -> Iterator[Outcome]:
        """Only our own side can be seen, so a call counts if our PSAP stores a valid MSD or our IVS is acknowledged."""
        for _ in range(count):
            if "ivs" in self._children:
                self.perform("crash")
            seen: list[Happening] = []
            while not any(happening.name == "ended" for happening in seen):
                news = self.step()
                seen += news
                if any(happening.name == "voice_on" for happening in news):  # nobody here will talk, or hang up
                    self.network.psap.hang_up()
            payloads = [bytes.fromhex(h.hex) for h in seen if h.name == "msd_received" and h.hex]
            delivered = any(h.name in ("msd_stored", "acknowledged", "higher_layer_acknowledged") for h in seen)
            yield Outcome(delivered, sum(not describe_payload(payload)["msd"] for payload in payloads), 0, None, None)

    def _open_devices(self, stack: contextlib.ExitStack) -> None:
        stack.enter_context(jack_server(self.folder / "jackd.log", self.rate_hz))
        self.sides = tuple(side for side in self.sides if not (self.outside and side == self.outside.side))
        self._from_outside = QUIET
        modules = dict(zip(SIDES, (self.network.vehicle, self.network.psap), strict=True))
        for side, module in modules.items():
            if self.outside and self.outside.side == side:
                self._serial.append(Cable(module, self.outside.port))
            else:
                self._serial.append(Terminal(module, self.folder / f"{side}-module"))
        _restart_portaudio()  # in case it started before this server did
        stack.callback(_restart_portaudio)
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

    def _step_devices(self) -> None:
        for audio in self._audio.frames(self.now):
            sent = list(audio.from_lines.T)
            if self.outside:
                sent[SIDES.index(self.outside.side)] = self._from_outside
            audio.to_lines[:] = np.column_stack(self.network.carry(self.now, *sent))
            if self.outside:
                self._from_outside = self._audio.talk(audio.to_lines[:, SIDES.index(self.outside.side)])


class SipBench(ProcessBench):
    """With a gateway on loopback."""

    network: Gateway
    _ready_event = "sip_ready"

    def _open_devices(self, stack: contextlib.ExitStack) -> None:
        self._use_sip(self.network.open(stack, SocketTransport), "127.0.0.1:0")

    def _step_devices(self) -> None:
        self.network.step(self.now)

    def _note(self, side: str, line: dict[str, Any]) -> None:
        if (side, line["event"]) == ("psap", "sip_ready"):  # it comes back on the same port after a kill
            address = line["addresses"][0]
            self.configs["psap"]["[sip]"]["listen"] = address
            self.network.psap_uri = f"sip:psap@{address}"


def _restart_portaudio() -> None:
    """It lists its devices only when it starts."""
    audio = portaudio()
    audio._terminate()
    audio._initialize()


def live_bench(
    folder: Path, tables: CodeTables, network: Carrier, ivs: IvsChoices, psap: CallsConfig
) -> LiveBench | SipBench:
    if isinstance(network, Gateway):
        return SipBench(folder, tables, network, ivs, psap)
    return LiveBench(folder, tables, network, ivs, psap)


def carrier(settings: LineSettings, seed: int, sip: bool, ng_ecall: bool, personality: str = "leon") -> Carrier:
    rng = np.random.default_rng(seed)
    return Gateway(settings, rng, ng_ecall) if sip or ng_ecall else Network(settings, rng, personality=personality)
