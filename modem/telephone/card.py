"""Telephones whose sound is a channel of a sound card."""

from modem.audio.voice import Switchboard, level_dbfs
from modem.host.reports import Report
from modem.telephone.interface import CallState, Ending, Processor, Telephone

QUIET_DBFS = -45.0
QUIET_UNTIL_ENDED_S = 20.0
LONGEST_CALL_S = 3600.0


class CardTelephone(Telephone):
    def __init__(self, board: Switchboard, channel: int) -> None:
        self._board, self._channel = board, channel

    def carry(self, now: float, process: Processor) -> None:
        for frame in self._board.current:
            self.heard = frame.from_lines[:, self._channel]
            listens = not self.has_signalling or self.state is CallState.ACTIVE
            if listens and (sent := process(self.heard)) is not None:
                frame.to_lines[:, self._channel] = sent


class ListeningLine(CardTelephone):
    """A line with no signalling. A call begins with the first modem signal, and ends in silence."""

    has_signalling = False

    def __init__(self, board: Switchboard, channel: int) -> None:
        super().__init__(board, channel)
        self._voice = False
        self._now = self._began_at = self._loud_at = 0.0

    @property
    def condition(self) -> str:
        return "listening"

    def step(self, now: float) -> tuple[Report, ...]:
        self._now = now
        if self.state is CallState.ACTIVE:
            if not self._voice or level_dbfs(self.heard) > QUIET_DBFS:
                self._loud_at = now
            if self._voice and now > min(self._loud_at + QUIET_UNTIL_ENDED_S, self._began_at + LONGEST_CALL_S):
                self.state, self.ending = CallState.IDLE, Ending("the line fell silent", True)
        return ()

    def hang_up(self) -> None:
        self.state, self.ending = CallState.IDLE, Ending("cleared down", True)

    def begin_on_hearsay(self) -> bool:
        self.state, self._voice, self._began_at = CallState.ACTIVE, False, self._now
        return True

    def use_voice(self, voice: bool) -> None:
        self._voice = voice
