"""The answering point's end of a call: the modem and the two transfers, on one telephone. No I/O and no clock.

The service's lines, the modem on a pipe and simulated trials all run this one loop.
"""

from collections.abc import Callable
from dataclasses import dataclass

from modem.arrays import Floats, Pcm
from modem.fec.tables import CodeTables
from modem.host.reports import Report
from modem.link.events import Event, MsdReceived
from modem.link.pace import Pace, is_quick
from modem.link.proposals import STANDARD, Proposals
from modem.link.psap_modem import PsapModem
from modem.telephone.interface import Telephone
from psap.config import CallsConfig
from psap.lines.answer import Answer
from psap.lines.in_band import Phase
from psap.lines.outcomes import Listener, ignore
from psap.lines.trial import TrialPartner

_TONE = Phase.TONE  # an enum's members are slow to look up at every frame


@dataclass(frozen=True)
class ModemSettings:
    tables: CodeTables
    link_acks: int | None = None
    pace: Pace = "standard"
    proposals: Proposals = STANDARD
    receiver: str = "learned"


class PsapEnd:
    """For each call: `begin`, `connect`, then `process` and `step` again and again, and `finish`.

    The modem also listens between calls, since some lines know of a call only by its signal.
    """

    def __init__(
        self,
        settings: ModemSettings,
        telephone: Telephone,
        take_event: Callable[[Event], None],
        report: Callable[[Report], None],
        tell: Listener = ignore,
    ) -> None:
        """`take_event` gets each of the modem's events first, and may begin a call."""
        self.answer: Answer | None = None
        self.trial: TrialPartner | None = None
        self._settings = settings
        self._telephone = telephone
        self._take_event = take_event
        self._report = report
        self._tell = tell
        self.modem = self._new_modem()

    @property
    def voice(self) -> bool:
        return self.answer is not None and self.answer.phase is Phase.OPERATOR

    def renew_modem(self) -> None:
        self.modem = self._new_modem()

    def begin(self, config: CallsConfig, is_call_back: bool = False, is_for_a_trial: bool = False) -> Answer:
        """`is_for_a_trial` says that the vehicle ordered this call-back."""
        self.answer = Answer(self._telephone, config, self._report, self._tell)
        self.trial = TrialPartner(is_call_back, is_for_a_trial) if config.trial else None
        return self.answer

    def connect(self, now: float, is_call_back: bool = False) -> None:
        assert self.answer
        self.answer.connect(self.modem, now, is_quick(self._settings.pace), is_call_back)

    def take_out_of_band_msd(self, payload: bytes, usable: bool, now: float) -> None:
        assert self.answer
        self.answer.ng.take_msd(usable, now)
        if self.trial:
            self.trial.take_msd(payload)

    def process(self, now: float, heard: Floats | Pcm) -> Floats | Pcm:
        """One frame in, and the frame to send unless people have the line."""
        sent, events = self.modem.process(heard)
        for event in events:
            self._take_event(event)
            if self.trial and isinstance(event, MsdReceived):
                self.trial.take_msd(event.payload)
        answer = self.answer
        if answer is None or answer.in_band is None:
            return sent
        if events:
            answer.take_modem_events(events, now)
        if answer.in_band.phase is _TONE:
            tone = answer.in_band.tone_frame()
            if tone is not None:
                return tone
        return sent

    def step(self, now: float, stored: bool) -> None:
        """`stored` says that every MSD so far is on disk."""
        if self.answer is None:
            return
        if self.trial and self.trial.is_time_to_request(self.voice, now):
            self.answer.request()
        self.answer.step(now, stored)

    def finish(self) -> bool:
        """True if a trial's vehicle has asked to be called back."""
        wants_call_back = self.trial is not None and self.trial.wants_call_back
        self.answer = None
        self.trial = None
        return wants_call_back

    def _new_modem(self) -> PsapModem:
        settings = self._settings
        return PsapModem(
            settings.tables,
            receiver=settings.receiver,
            auto_acknowledge=False,
            link_acks=settings.link_acks,
            proposals=settings.proposals,
            pace=settings.pace,
        )
