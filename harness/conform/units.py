"""Our own two ends as modems on a pipe. Each is the service's own call logic, with frames for its clock."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import IO, Protocol

import numpy as np

from harness.channel.pipe import FRAME_BYTES
from harness.channel.telephones import DirectTelephone, telephone_pair
from harness.rig.bench import VIN
from harness.rig.module import PSAP_NUMBER
from ivs.config import CallConfig, CallRules
from ivs.control import Vehicle
from ivs.end import IvsEnd
from ivs.incident import Incident
from modem.arrays import Pcm, frozen, to_pcm
from modem.audio.cards.card import FRAME_S
from modem.fec.tables import CodeTables
from modem.host.reports import Report
from modem.link.events import Event, MsdReceived
from modem.msd.codec import encode_msd
from modem.msd.model import Msd
from modem.phy.waveforms import FRAME_SAMPLES
from modem.telephone.interface import CallState
from psap.config import CallsConfig
from psap.lines.end import ModemSettings, PsapEnd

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


class _PipeVehicle(Vehicle):
    def __init__(self, payload: bytes | None) -> None:
        self.payload = payload

    def encoded(self, msd: Msd) -> bytes:
        return self.payload or encode_msd(msd)


class OurIvs:
    """A vehicle whose call has just been answered."""

    def __init__(self, tables: CodeTables, payload: bytes | None = None, pull: bool = False) -> None:
        """Without a payload it sends `example_msd`, each time with the next identifier."""
        self._now = 0.0
        self._vehicle = _PipeVehicle(payload)
        self._telephone, far_end = telephone_pair()
        rules = CallRules(CallConfig(PSAP_NUMBER, push=not pull))
        self._end = IvsEnd(rules, tables, self._telephone, _ignore, self._vehicle, lambda heard: VOICE)
        self._end.control.trigger(Incident(example_msd()), self._now)
        self._end.step(self._now)
        far_end.answer()
        self._end.step(self._now)

    def exchange(self, frame: Pcm) -> Pcm | None:
        self._now += FRAME_S
        self._telephone.incoming = frame
        self._end.carry(self._now)
        self._end.step(self._now)
        return self._telephone.outgoing if self._telephone.state is CallState.ACTIVE else None


class OurPsap:
    """An answering point that has just answered."""

    def __init__(
        self,
        tables: CodeTables,
        pull: bool = False,
        receiver: str = "learned",
        tell: Callable[[bytes], None] = lambda payload: None,
    ) -> None:
        self._now = 0.0
        self._tell = tell
        self._end = PsapEnd(ModemSettings(tables, receiver=receiver), DirectTelephone(), self._take, _ignore)
        self._end.begin(CallsConfig("pull" if pull else "push"))
        self._end.connect(self._now)

    def exchange(self, frame: Pcm) -> Pcm | None:
        self._end.step(self._now, stored=True)
        self._now += FRAME_S
        sent = self._end.process(self._now, frame)
        return VOICE if self._end.voice else to_pcm(sent)

    def _take(self, event: Event) -> None:
        if isinstance(event, MsdReceived):
            self._tell(event.payload)


def _ignore(report: Report) -> None:
    """A pipe has no log."""


def serve(unit: Unit, heard: IO[bytes], said: IO[bytes]) -> None:
    """This loop is the whole interface."""
    while len(data := heard.read(FRAME_BYTES)) == FRAME_BYTES:
        sent = unit.exchange(np.frombuffer(data, "<i2"))
        if sent is None:
            return
        said.write(sent.astype("<i2").tobytes())
        said.flush()
