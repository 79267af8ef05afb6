"""Both services in one process on a virtual clock: as fast as the processor allows, and the same every time."""

import contextlib
import itertools
import json
import random
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np

from harness.rig.bench import Bench
from harness.rig.gateway import Gateway
from harness.rig.gnss import EmulatedGnss
from harness.rig.memory import MemoryCard, MemoryPort
from harness.rig.memory_transport import MemoryInternet, MemoryTransport
from harness.rig.network import Network
from harness.rig.scenario import Happening
from ivs import remote
from ivs import service as vehicle
from ivs.config import IvsConfig
from ivs.selftest.lamp import Lamp
from modem.arrays import Floats
from modem.audio.cards.card import FRAME_S
from modem.audio.cards.voice import Switchboard, VoiceConfig
from modem.errors import EcallError
from modem.host.config import read_config
from modem.host.reports import Report
from modem.host.tablefiles import load_tables
from modem.link.stream import SILENCE
from modem.phy.waveforms import FRAME_SAMPLES
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.config import SipConfig
from psap import service as centre
from psap.config import PsapConfig
from psap.incidents.search import Filter
from psap.store.database import Store

START_UTC = 1_780_000_000.0
START_UP_S = 1.0
_LINE = 0
_VOICE = 1
_HOST = "127.0.0.1"
_SIP_PORTS = {"psap": 5060, "ivs": 5061}


class VirtualBench(Bench):
    """Each side's card has the line on channel 0, and a microphone and speaker on channel 1."""

    lamp: Lamp | None = None
    device_classes: Path | None = None
    """Stands for the vehicle's /sys/class."""

    def __enter__(self) -> Self:
        self.cards = {"ivs": MemoryCard(2), "psap": MemoryCard(2)}
        self.microphones = {side: np.zeros(FRAME_SAMPLES, np.float32) for side in self.cards}
        self.gnss = EmulatedGnss(self._wall_clock)
        self._stack = contextlib.ExitStack()
        self._internet = MemoryInternet()
        self._transports: dict[str, MemoryTransport] = {}
        if isinstance(self.network, Gateway):
            ports = itertools.count(5062)
            uri = self.network.open(self._stack, lambda _: MemoryTransport(self._internet, (_HOST, next(ports))))
            self._use_sip(uri, f"{_HOST}:{_SIP_PORTS['psap']}")
            self.network.psap_uri = f"sip:psap@{_HOST}:{_SIP_PORTS['psap']}"
        self._start_ivs()
        self._start_psap()
        self.pause(START_UP_S)
        return self

    def __exit__(self, *_: object) -> None:
        self.ivs.close()
        self.psap.close()
        self._stack.close()

    def played(self, side: str, channel: int = _VOICE) -> Floats:
        frame = self.cards[side].played
        return np.zeros(FRAME_SAMPLES, np.float32) if frame is None else frame[:, channel]

    def ask_ivs(self, command: str, **arguments: Any) -> dict[str, Any]:
        reply = remote.answer(self.ivs, json.dumps({"command": command, **arguments}).encode())
        if "error" in reply:
            raise EcallError(reply["error"])
        return reply

    def order(self, name: str) -> None:
        with contextlib.closing(Store(self.psap.config.data)) as store:
            newest = next(store.every_view(Filter()), None)
        if not newest:
            raise EcallError("there has been no call")
        future = self.psap.order(name, newest)
        self.psap.step(self.now)
        future.result()

    def kill(self, side: str) -> None:
        if side == "ivs":
            self._start_ivs()
        else:
            self._start_psap()

    def _advance(self) -> None:
        self.now += FRAME_S
        heard = SILENCE, SILENCE
        if isinstance(self.network, Network):
            heard = self.network.carry(self.now, self.played("ivs", _LINE), self.played("psap", _LINE))
        elif isinstance(self.network, Gateway):
            self.network.step(self.now)
        for (side, card), frame in zip(self.cards.items(), heard, strict=True):
            card.incoming.append(np.column_stack([frame, self.microphones[side]]))
        self.ivs.step(self.now)
        self.psap.step(self.now)
        self.psap.journal.flush()

    def _wall_clock(self) -> float:
        return START_UTC + self.now

    def _log(self, side: str) -> Callable[[Report], None]:
        return lambda report: self._news.append(
            Happening(self.now, side, report.name, report.text, report.details.get("hex"))
        )

    def _start_ivs(self) -> None:
        config = read_config(self.config_file("ivs"), IvsConfig)
        bearer: MemoryPort | Agent
        if isinstance(self.network, Network):
            bearer = MemoryPort(self.network.vehicle)
        else:
            bearer = self._agent("ivs", config.sip_settings)
        gnss = MemoryPort(self.gnss)
        devices = vehicle.Devices(bearer, self._audio("ivs"), gnss, self._wall_clock, self.lamp, self.device_classes)
        self.ivs = vehicle.IvsService(config, load_tables(config.tables), devices, self._log("ivs"), self.now)

    def _start_psap(self) -> None:
        config = read_config(self.config_file("psap"), PsapConfig)
        ports = {_LINE: MemoryPort(self.network.psap)} if isinstance(self.network, Network) else {}
        sip = self._agent("psap", config.sip) if config.sip else None
        devices = centre.Devices(self._audio("psap"), ports, self._wall_clock, sip=sip)
        self.psap = centre.PsapService(config, load_tables(config.tables), devices, self._log("psap"))

    def _agent(self, side: str, config: SipConfig) -> Agent:
        if side in self._transports:  # its process was killed
            self._transports[side].close()
        self._transports[side] = MemoryTransport(self._internet, (_HOST, _SIP_PORTS[side]))
        return Agent(config, self._transports[side], rng=random.Random(f"{side} {self.now}"))

    def _audio(self, side: str) -> Switchboard:
        return Switchboard(self.cards[side], VoiceConfig(_VOICE))
