"""The ways in which the tester reaches a unit. Each is a telephone, with a clock and a way to trigger an IVS."""

import contextlib
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from harness import children
from harness.channel.line import Line, LineSettings
from harness.channel.pipe import UnitFault, split_command
from harness.conform.registrar import Registrar
from harness.conform.settings import ConformConfig, ConformSipConfig
from harness.conform.units import Unit
from modem.arrays import Pcm, to_pcm
from modem.audio.card import FRAME_S
from modem.audio.voice import Switchboard, open_switchboard
from modem.errors import EcallError
from modem.host.files import private_folder, user_folder
from modem.host.ports import SerialPort
from modem.host.process import TICK_S
from modem.link.stream import SILENCE
from modem.telephone.at.telephone import ModuleTelephone
from modem.telephone.at.transcript import recorded_driver
from modem.telephone.interface import CallState, Ending, News, Processor, Telephone
from modem.telephone.location import Location
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.ecall.phone import SolePhone
from modem.telephone.sip.message.syntax import joined
from modem.telephone.sip.serving import serving
from modem.telephone.sip.transport.interface import ConnectionLost, Hop, Peer, Policy, Received, Transport
from modem.telephone.sip.transport.sockets import SocketTransport

# What a bearer lets the tester see. A check names those that it needs.
HANG_UP, DIALLING, SIP, LEVEL, DOWNLINK, SCRIPT = "hang-up", "dialling", "sip", "level", "downlink", "script"


def real_pause() -> float:
    time.sleep(TICK_S)
    return time.monotonic()


@dataclass
class Bearer:
    name: str
    telephone: Telephone
    shows: frozenset[str]
    pause: Callable[[], float] = real_pause
    """Lets a moment pass, and gives the time."""
    trigger: Callable[[], None] = lambda: None
    trouble: Callable[[], str] = lambda: ""
    """Why a trigger may have come to nothing."""
    wall_clock: Callable[[], float] = time.time
    board: Switchboard = field(default_factory=lambda: Switchboard(None))
    tapped: list[tuple[bool, bytes]] = field(default_factory=list)
    """SIP messages, each with whether it was ours. The tester takes them out."""

    def refuse(self, status: int) -> None:
        """A ringing call, with this SIP status where there is such a thing."""
        if isinstance(self.telephone, SolePhone):
            self.telephone.refuse_with_status(status)
        else:
            self.telephone.hang_up()


class ClosingUnit(Unit, Protocol):
    def close(self) -> None: ...


class PipeTelephone(Telephone):
    """Each call is a new run of the unit, behind simulated lines of its own if any are asked for."""

    def __init__(self, start: Callable[[], ClosingUnit], line: LineSettings | None, seed: int) -> None:
        self.now = 0.0
        self.call_title = ""
        """It seeds the next call's lines, so that they do not depend on which other calls there were."""
        self.unit_said: list[Pcm] = []
        self.unit_heard: list[Pcm] = []
        """The unit's own frames in this call, if a simulated line is between us."""
        self.line = line
        self._start = start
        self._seed = seed
        self._unit: ClosingUnit | None = None
        self._lines: list[Line] = []
        self._sent: Pcm = SILENCE

    def pause(self) -> float:
        self.now += FRAME_S
        return self.now

    def ring(self) -> None:
        self.state = CallState.RINGING

    def dial(self, target: str, msd: bytes | None = None, location: Location | None = None) -> None:
        self.answer()

    def answer(self) -> None:
        self._unit, self._sent, self.state, self.problem = self._start(), SILENCE, CallState.ACTIVE, None
        self.unit_said = []
        self.unit_heard = []
        seeds = np.random.default_rng([self._seed, *self.call_title.encode()]).integers(1 << 62, size=2)
        self._lines = [Line(self.line, np.random.default_rng(seed)) for seed in seeds] if self.line else []

    def step(self, now: float) -> Sequence[News]:
        return ()

    def carry(self, now: float, process: Processor) -> None:
        if not self._unit:
            return
        arriving = self._lines[0].carry(self._sent) if self._lines else self._sent
        try:
            heard = self._unit.exchange(arriving)
        except UnitFault as fault:
            self.problem, heard = str(fault), None
        if heard is None:
            self.hang_up()
            return
        if self._lines:
            self.unit_heard.append(to_pcm(arriving).copy())
            self.unit_said.append(heard.copy())
        sent = process((self._lines[1].carry(heard) if self._lines else heard).astype(np.float32))
        self._sent = SILENCE if sent is None else to_pcm(sent)

    def hang_up(self) -> None:
        if self._unit:
            self._unit.close()
        self._unit, self.state, self.ending = None, CallState.IDLE, Ending("hung up", True)

    close = hang_up


def pipe_bearer(start: Callable[[], ClosingUnit], line: LineSettings | None = None, seed: int = 1) -> Bearer:
    telephone = PipeTelephone(start, line, seed)
    name = f"a pipe, behind a simulated {line.codec} line" if line else "a pipe"
    shows = frozenset({HANG_UP, LEVEL, DOWNLINK, SCRIPT})
    return Bearer(name, telephone, shows, telephone.pause, telephone.ring)


class Tap:
    """A transport that keeps a copy of each message."""

    def __init__(self, transport: Transport) -> None:
        self.copies: list[tuple[bool, bytes]] = []
        self._transport = transport

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def receive(self, policy: Policy) -> Iterator[Received | ConnectionLost]:
        for arrived in self._transport.receive(policy):
            if isinstance(arrived, Received):
                self.copies.append((False, arrived.data))
            yield arrived

    def send(self, peer: Peer, data: bytes) -> None:
        self.copies.append((True, data))
        self._transport.send(peer, data)


def sip_bearer(agent: Agent, tap: Tap, plays_vehicle: bool) -> Bearer:
    shows = frozenset({HANG_UP, DIALLING, SIP, LEVEL, DOWNLINK, SCRIPT})
    config = agent.endpoint.config
    if not plays_vehicle:
        Registrar(agent, config.unit_password if isinstance(config, ConformSipConfig) else None)
    place = " and ".join(joined(*each) for each in tap.addresses)
    return Bearer(f"SIP at {place}", SolePhone(agent, vehicle=plays_vehicle), shows, tapped=tap.copies)


def open_sip(stack: contextlib.ExitStack, config: SipConfig, called: list[Hop], plays_vehicle: bool) -> Bearer:
    tap = Tap(stack.enter_context(contextlib.closing(SocketTransport(config))))
    return sip_bearer(stack.enter_context(serving(Agent(config, tap, called))), tap, plays_vehicle)


def module_bearer(telephone: ModuleTelephone, board: Switchboard) -> Bearer:
    return Bearer("a module and sound card", telephone, frozenset({HANG_UP, DIALLING, DOWNLINK, SCRIPT}), board=board)


def open_module(stack: contextlib.ExitStack, config: ConformConfig) -> Bearer:
    assert config.module
    channel, state = config.audio.channel, private_folder(user_folder("XDG_STATE_HOME", ".local/state") / "tester")
    board = stack.enter_context(contextlib.closing(open_switchboard(config.audio, [channel], None, patient=False)))
    driver, port = (
        recorded_driver(config.module, state / "pin-tries"),
        SerialPort(config.module.port, config.module.baud),
    )
    port.read(0)
    if port.problem:
        raise EcallError(port.problem)
    return module_bearer(ModuleTelephone(driver, port, board, channel), board)


class TriggerCommand:
    """It may return at once, or last as long as the call."""

    def __init__(self, text: str) -> None:
        self._words = split_command(text, "the trigger")
        self._child: subprocess.Popen[bytes] | None = None

    def __call__(self) -> None:
        self.close()
        self._child = children.start(self._words, stdout=subprocess.DEVNULL)

    def trouble(self) -> str:
        status = self._child.poll() if self._child else None
        return f"the trigger command ended with status {status}" if status else ""

    def close(self) -> None:
        if self._child:
            children.stop(self._child)
