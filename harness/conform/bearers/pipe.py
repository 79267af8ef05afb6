"""A unit that is a program: each call is a new run of it, frame by frame."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from harness.channel.line import Line, LineSettings
from harness.channel.pipe import UnitFault
from harness.conform.bearers.interface import DOWNLINK, HANG_UP, LEVEL, SCRIPT, Bearer
from harness.conform.units import Unit
from modem.arrays import Pcm, to_pcm
from modem.audio.cards.card import FRAME_S
from modem.link.stream import SILENCE
from modem.telephone.interface import CallState, Ending, News, Processor, Telephone
from modem.telephone.location import Location


class ClosingUnit(Unit, Protocol):
    def close(self) -> None: ...


class PipeTelephone(Telephone):
    """The unit is behind simulated lines of its own, if any are asked for."""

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
        self._to_unit: Line | None = None
        self._from_unit: Line | None = None
        self._sent: Pcm = SILENCE

    def pause(self) -> float:
        self.now += FRAME_S
        return self.now

    def ring(self) -> None:
        self.state = CallState.RINGING

    def dial(self, target: str, msd: bytes | None = None, location: Location | None = None) -> None:
        self.answer()

    def answer(self) -> None:
        self._unit = self._start()
        self._sent = SILENCE
        self.state = CallState.ACTIVE
        self.problem = None
        self.unit_said = []
        self.unit_heard = []
        if self.line:
            seeds = np.random.default_rng([self._seed, *self.call_title.encode()]).integers(1 << 62, size=2)
            self._to_unit = Line(self.line, np.random.default_rng(seeds[0]))
            self._from_unit = Line(self.line, np.random.default_rng(seeds[1]))

    def step(self, now: float) -> Sequence[News]:
        return ()

    def carry(self, now: float, process: Processor) -> None:
        if not self._unit:
            return
        arriving = self._to_unit.carry(self._sent) if self._to_unit else self._sent
        try:
            said = self._unit.exchange(arriving)
        except UnitFault as fault:
            self.problem = str(fault)
            said = None
        if said is None:
            self.hang_up()
            return
        if self._from_unit:
            self.unit_heard.append(to_pcm(arriving).copy())
            self.unit_said.append(said.copy())
        heard = self._from_unit.carry(said) if self._from_unit else said
        sent = process(heard.astype(np.float32))
        self._sent = SILENCE if sent is None else to_pcm(sent)

    def hang_up(self) -> None:
        if self._unit:
            self._unit.close()
        self._unit = None
        self.state = CallState.IDLE
        self.ending = Ending("hung up", normal=True)

    def close(self) -> None:
        self.hang_up()


def pipe_bearer(start: Callable[[], ClosingUnit], line: LineSettings | None = None, seed: int = 1) -> Bearer:
    telephone = PipeTelephone(start, line, seed)
    name = f"a pipe, behind a simulated {line.codec} line" if line else "a pipe"
    shows = frozenset({HANG_UP, LEVEL, DOWNLINK, SCRIPT})
    return Bearer(name, telephone, shows, telephone.pause, telephone.ring)
