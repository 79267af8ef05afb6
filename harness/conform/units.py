"""Our own two ends as modems on a pipe. Each is the service's own call logic, with frames for its clock."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import IO, Protocol

import numpy as np

from harness.channel.pipe import FRAME_BYTES
from harness.rig.bench import VIN
from ivs.config import Timers
from ivs.session import Session
from modem.arrays import Pcm, frozen, to_pcm
from modem.audio.card import FRAME_S
from modem.fec.tables import CodeTables
from modem.link.events import MsdReceived
from modem.link.psap_modem import PsapModem
from modem.msd.codec import encode_msd
from modem.msd.model import Msd
from modem.phy.waveforms import FRAME_SAMPLES
from psap.config import CallsConfig
from psap.lines.in_band import InBandTransfer, Phase

# It stands for the people, so that a tester can hear when they have the line: 350 and 450 Hz at -23 dBFS.
VOICE: Pcm = frozen(
    to_pcm(2300 * np.sin(2 * np.pi * np.outer(np.arange(FRAME_SAMPLES), [7, 9]) / FRAME_SAMPLES).sum(1))
)


class Unit(Protocol):
    def exchange(self, frame: Pcm) -> Pcm | None:
        """None hangs up."""


def example_msd() -> Msd:
    """Of a car that has just been triggered by hand for a test call."""
    car = Msd(vin=VIN, propulsion=("gasoline",), occupants=1, timestamp=int(time.time()), position_trusted=True)
    return replace(car, latitude_mas=187996428, longitude_mas=18859320, direction=45, n1=(0, -10), n2=(0, -10))


class OurIvs:
    def __init__(self, tables: CodeTables, payload: bytes | None = None, pull: bool = False) -> None:
        """Without a payload it sends `example_msd`, each time with the next identifier."""
        self._payload, self._msd, self._now = payload, example_msd(), 0.0
        self._session = Session(
            tables, Timers(), self._fresh_msd, lambda _: None, 0, push=not pull, expect_request=True
        )

    def exchange(self, frame: Pcm) -> Pcm | None:
        self._now += FRAME_S
        sent = self._session.process(self._now, frame)
        self._session.check_timers(self._now)
        return None if self._session.cleared_down else VOICE if self._session.voice else to_pcm(sent)

    def _fresh_msd(self) -> bytes:
        return self._payload or encode_msd(replace(self._msd, message_id=self._session.msds_acknowledged % 255 + 1))


class OurPsap:
    def __init__(
        self,
        tables: CodeTables,
        pull: bool = False,
        receiver: str = "learned",
        tell: Callable[[bytes], None] = lambda payload: None,
    ) -> None:
        self._modem, self._tell, self._now = PsapModem(tables, receiver=receiver, auto_acknowledge=False), tell, 0.0
        self._answer = InBandTransfer(self._modem, CallsConfig("pull" if pull else "push"), lambda _: None, 0)

    def exchange(self, frame: Pcm) -> Pcm | None:
        self._answer.step(self._now, stored=True)
        self._now += FRAME_S
        sent, events = self._modem.process(frame)
        self._answer.take(events, self._now)
        for event in events:
            if isinstance(event, MsdReceived):
                self._tell(event.payload)
        return VOICE if self._answer.phase is Phase.OPERATOR else sent


def serve(unit: Unit, heard: IO[bytes], said: IO[bytes]) -> None:
    """This loop is the whole interface."""
    while len(data := heard.read(FRAME_BYTES)) == FRAME_BYTES:
        sent = unit.exchange(np.frombuffer(data, "<i2"))
        if sent is None:
            return
        said.write(sent.astype("<i2").tobytes())
        said.flush()
