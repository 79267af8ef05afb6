"""Telephones whose sound is a channel of a sound card."""

from modem.audio.cards.voice import Switchboard, level_dbfs
from modem.host.reports import Report
from modem.telephone.interface import CallState, Ending, Processor, Telephone

QUIET_DBFS = -45.0
QUIET_UNTIL_ENDED_S = 20.0
LONGEST_CALL_S = 3600.0


class CardTelephone(Telephone):
    """Carries the sound. Its subclasses know when there is a call."""

    def __init__(self, board: Switchboard, channel: int) -> None:
        self._board = board
        self._channel = channel

    def carry(self, now: float, process: Processor) -> None:
        exchanged = self._board.current
        if exchanged is None:
            return
        self.heard = exchanged.from_lines[:, self._channel]
        listens = not self.has_signalling or self.state is CallState.ACTIVE
        if listens and (sent := process(self.heard)) is not None:
            exchanged.to_lines[:, self._channel] = sent


class ListeningLine(CardTelephone):
    """A line with no signalling. A call begins with the first modem signal, and ends in silence."""

    has_signalling = False

    def __init__(self, board: Switchboard, channel: int) -> None:
        super().__init__(board, channel)
        self._voice = False
        self._now = 0.0
        self._began_at = 0.0
        self._loud_at = 0.0

    @property
    def condition(self) -> str:
        return "listening"

    def step(self, now: float) -> tuple[Report, ...]:
        self._now = now
        if self.state is CallState.ACTIVE:
            if not self._voice or level_dbfs(self.heard) > QUIET_DBFS:
                self._loud_at = now
            if self._voice and now > min(self._loud_at + QUIET_UNTIL_ENDED_S, self._began_at + LONGEST_CALL_S):
                self.state = CallState.IDLE
                self.ending = Ending("the line fell silent", True)
        return ()

    def hang_up(self) -> None:
        self.state = CallState.IDLE
        self.ending = Ending("cleared down", True)

    def begin_on_modem_signal(self) -> bool:
        self.state = CallState.ACTIVE
        self._voice = False
        self._began_at = self._now
        return True

    def use_voice(self, voice: bool) -> None:
        self._voice = voice
