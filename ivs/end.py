"""The vehicle's end of a call: call control and the modem, joined to a telephone. No I/O and no clock.

The service, `ecall ivs call`, the modem on a pipe and simulated trials all run this one loop.
"""

from collections.abc import Callable

from ivs.config import CallRules
from ivs.control import CallControl, Vehicle
from modem.arrays import Floats, Pcm
from modem.fec.tables import CodeTables
from modem.host.reports import Report
from modem.telephone.interface import EarlyAudio, Telephone

Cabin = Callable[[Floats], Floats | Pcm]
"""Plays a frame on the loudspeaker, and gives the microphone's next one."""
Tap = Callable[[Floats, Floats | Pcm], None]
"""Takes each frame that was heard, and the one that was sent for it."""


class IvsEnd:
    """Trigger its `control`, and then call `step` and `carry` again and again."""

    def __init__(
        self,
        rules: CallRules,
        tables: CodeTables,
        telephone: Telephone,
        report: Callable[[Report], None],
        vehicle: Vehicle | None = None,
        cabin: Cabin | None = None,
    ) -> None:
        self.control = CallControl(rules, tables, telephone, vehicle or Vehicle(), report)
        self.tap: Tap | None = None
        self._telephone = telephone
        self._report = report
        self._cabin = cabin
        self._now = 0.0

    def step(self, now: float) -> None:
        self.control.step(now)
        self.listen(now)

    def listen(self, now: float) -> None:
        """To the telephone's signalling."""
        for news in self._telephone.step(now):
            match news:
                case Report():
                    self._report(news)
                case EarlyAudio(frame=frame) if self._cabin:
                    self._cabin(frame)
                case _:
                    self.control.hear(news)

    def carry(self, now: float) -> None:
        """The frames that are due."""
        self._now = now
        self._telephone.carry(now, self._process)

    def _process(self, heard: Floats) -> Floats | Pcm | None:
        session = self.control.session
        incident = self.control.incident
        if not session or not incident:
            return None
        sent = session.process(self._now, heard)
        if session.voice and self._cabin and not incident.trial:
            sent = self._cabin(session.for_speaker(self._now, heard))
        if self.tap:
            self.tap(heard, sent)
        return sent
