"""The rig's SIP network: a gateway that joins a call from one side to a call of its own to the other.

The sound goes through the simulated line, and MSDs and their acks are passed on beside it.
"""

import contextlib
import random
from collections import deque
from collections.abc import Callable

import numpy as np

from harness.channel.line import LineSettings
from harness.rig.module import PSAP_NUMBER, VEHICLE_NUMBER
from harness.rig.network import Carrier
from modem.arrays import Pcm
from modem.audio.cards.card import FRAME_S
from modem.link.stream import SILENCE
from modem.telephone.interface import CallState, Ending, MsdArrived, MsdConfirmed, MsdWanted, Refusal
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.ecall.phone import SipPhone
from modem.telephone.sip.message.syntax import joined
from modem.telephone.sip.transport.interface import Transport

# A fault waits as long as the sound does in our buffer, so that it strikes the same samples as with modules.
_FRAMES_ON_THE_WAY = 4


class Gateway(Carrier):
    """It has a telephone toward each side, and carries one call at a time."""

    def __init__(self, settings: LineSettings, rng: np.random.Generator, ng_ecall: bool) -> None:
        super().__init__(settings, rng)
        self.psap_uri = ""
        self.vehicle_uri = ""
        self._ng_ecall = ng_ecall
        self._busy_calls = 0
        self._joined = False
        self._msd: bytes | None = None
        self._frame_at = 0.0
        self._faults_due: deque[set[str]] = deque(maxlen=1 + _FRAMES_ON_THE_WAY)
        self._sending: tuple[Pcm, Pcm] = SILENCE, SILENCE

    @property
    def idle(self) -> bool:
        return self._vehicle.state is self._psap.state is CallState.IDLE

    def open(self, stack: contextlib.ExitStack, make_transport: Callable[[SipConfig], Transport]) -> str:
        """Returns the URI that the vehicle dials. To each side it bears the other's number."""
        self._agents = []
        for user in (PSAP_NUMBER, VEHICLE_NUMBER):
            config = SipConfig(("127.0.0.1:0",), user=user, codecs=("pcma",), jitter_ms=40)
            transport = stack.enter_context(contextlib.closing(make_transport(config)))
            self._agents.append(Agent(config, transport, rng=random.Random(user)))
        self._vehicle = SipPhone(self._agents[0], vehicle=False, ng_ecall=self._ng_ecall)
        self._psap = SipPhone(self._agents[1], vehicle=True, ng_ecall=self._ng_ecall)
        return f"sip:{PSAP_NUMBER}@{joined(*self._agents[0].endpoint.transport.addresses[0])}"

    def cause(self, fault: str, until: float) -> None:
        super().cause(fault, until)
        if fault == "busy":
            self._busy_calls += 1
        elif fault == "drop":
            self._drop()

    def step(self, now: float) -> None:
        vehicle = self._vehicle
        psap = self._psap
        for agent, phone in zip(self._agents, (vehicle, psap), strict=True):
            agent.step(now)
            if agent.arrivals and self.idle:
                self._joined = False
                self._msd = None
                phone.ring(agent.arrivals.pop(0))
            elif agent.arrivals:  # whoever calls again has lost the call that we still hold
                self._drop()
        self._pass_data_on(now)
        self._follow(vehicle, psap, now)
        self._follow(psap, vehicle, now)
        if vehicle.state is psap.state is CallState.ACTIVE:
            self._pass_sound_on(now)
        else:
            self._frame_at = now
            self._lines = None

    def _drop(self) -> None:
        for phone in (self._vehicle, self._psap):
            phone.drop(Ending("network out of order", normal=False))

    def _pass_data_on(self, now: float) -> None:
        for news in (*self._vehicle.step(now), *self._psap.step(now)):
            match news:
                case MsdArrived(payload=payload) if self._joined:
                    self._psap.send_msd(payload)
                case MsdArrived(payload=payload) if "strip-msd" not in self.faults(now):
                    self._msd = payload
                case MsdConfirmed():
                    self._vehicle.confirm_msds(True)
                case MsdWanted():
                    self._vehicle.request_msd()

    def _follow(self, near: SipPhone, far: SipPhone, now: float) -> None:
        match near.state, far.state:
            case CallState.RINGING, CallState.IDLE if not self._joined and far is self._psap and self._busy_calls:
                self._busy_calls -= 1
                near.refuse(Refusal.BUSY, "busy")
                self._joined = True
            case CallState.RINGING, CallState.IDLE if not self._joined:
                self._joined = True
                if near is self._vehicle:
                    self.vehicle_uri = near.return_address
                    far.dial(self.psap_uri, self._msd)
                else:
                    far.dial(self.vehicle_uri)
            case CallState.RINGING, CallState.IDLE:
                is_busy = far.ending.cause.startswith("486")
                near.refuse(Refusal.BUSY if is_busy else Refusal.UNAVAILABLE, far.ending.cause)
            case CallState.RINGING, CallState.ACTIVE:
                near.answer()
            case CallState.DIALLING | CallState.ACTIVE, CallState.IDLE:
                near.drop(far.ending)

    def _pass_sound_on(self, now: float) -> None:
        """Frame by frame, so that the two calls stay in step however late we are."""
        while self._frame_at + FRAME_S <= now + 1e-6:
            self._frame_at += FRAME_S
            for phone, frame in zip((self._vehicle, self._psap), self._sending, strict=True):
                phone.carry(self._frame_at, lambda heard, frame=frame: frame)  # type: ignore[misc]
            self._faults_due.append(self.faults(now))
            self._sending = self._through(self._faults_due[0], self._vehicle.heard, self._psap.heard)
