"""One step of a trial in simulation: the services' own two ends, joined by a simulated line."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from harness.channel.call import random_payload
from harness.channel.line import Line, LineSettings
from harness.channel.remembered import CodecMemory
from harness.channel.telephones import telephone_pair
from harness.rig.module import PSAP_NUMBER, VEHICLE_NUMBER
from harness.trials.plan import PlannedCall
from ivs.config import CallConfig, CallRules
from ivs.end import IvsEnd
from ivs.incident import Incident
from modem.arrays import Pcm, to_pcm
from modem.audio.cards.card import FRAME_S
from modem.fec.tables import CodeTables
from modem.host.reports import Report
from modem.link.events import Event, MsdReceived
from modem.link.pace import Pace
from modem.link.stream import SILENCE
from modem.msd.codec import decode_msd
from modem.msd.model import Msd
from modem.telephone.interface import CallState
from psap.config import CallsConfig
from psap.incidents.msd import StoredMsd
from psap.lines.end import ModemSettings, PsapEnd
from psap.lines.in_band import Phase
from psap.lines.trial import BEFORE_CALL_BACK_S

_TRIAL_MODE = CallsConfig(trial=True)
_CALLS = CallConfig(PSAP_NUMBER)
# There is one of these for each message, and the logs can do without.
_CHATTER = ("message_", "higher_layer_ack_")
# One for each worker. It changes no result, only how long a call takes.
_memory_of = lru_cache(maxsize=1)(CodecMemory)


@dataclass
class Connection:
    """One leg, with what the PSAP had of it. Its events' times count from `began_s`."""

    began_s: float
    is_call_back: bool
    uplink: Line
    downlink: Line
    ended_s: float = 0.0
    ending: str = ""
    events: list[tuple[float, str, str]] = field(default_factory=list)
    msds: list[StoredMsd] = field(default_factory=list)
    psap_frames: list[tuple[Pcm, Pcm]] = field(default_factory=list)
    """What it heard, and what it sent."""
    ivs_frames: list[Pcm] = field(default_factory=list)
    """What the vehicle heard."""


class SimulatedCall:
    """Calls are set up at once, so the clock is 0 at the first connection."""

    def __init__(
        self, tables: CodeTables, call: PlannedCall, line: LineSettings, seed: int, pace: Pace, keeps_all_sound: bool
    ) -> None:
        self.ivs_events: list[dict[str, Any]] = []
        """As the service's status has them."""
        self.connections: list[Connection] = []
        self._call = call
        self._line = line
        self._rng = np.random.default_rng([seed, call.number])
        # The line stops mattering early in a plain call, and leaving it out saves a quarter of the time.
        self._may_cut_short = call.step.kind == "msd" and not keeps_all_sound
        self._now = 0.0
        self._connection: Connection | None = None
        self._call_back_at: float | None = None
        self._from_psap = SILENCE
        self._vehicles_phone, self._psaps_phone = telephone_pair()
        self._ivs = IvsEnd(CallRules(_CALLS, pace=pace), tables, self._vehicles_phone, self._note_at_ivs)
        self._psap = PsapEnd(ModemSettings(tables, pace=pace), self._psaps_phone, self._take, self._note_at_psap)

    def run(self) -> None:
        control = self._ivs.control
        control.trigger(self._incident(), self._now)
        while control.state != "idle" or self._connection:
            self._ivs.step(self._now)
            self._follow_signalling()
            self._now += FRAME_S
            if self._connection:
                self._carry_frame(self._connection)

    def _incident(self) -> Incident:
        step = self._call.step
        payload = random_payload(step.payload, self._rng)
        if step.payload == "random":
            return Incident(Msd(vin=""), trial=self._call.order(payload))
        order = self._call.order()
        msd = replace(decode_msd(payload), automatic=step.trigger == "automatic", test_call=True)
        return Incident(order.in_msd(msd), trial=order)

    def _follow_signalling(self) -> None:
        phone = self._psaps_phone
        if self._connection and phone.state is not CallState.ACTIVE:
            self._disconnect(self._connection)
        if self._call_back_at is not None and self._now >= self._call_back_at:
            self._call_back_at = None
            phone.dial(VEHICLE_NUMBER)
        if phone.state is CallState.RINGING:
            phone.answer()
            self._connect(is_call_back=False)
        elif phone.state is CallState.ACTIVE and not self._connection:
            self._connect(is_call_back=True)

    def _connect(self, is_call_back: bool) -> None:
        line = self._line
        up_rng, down_rng = (np.random.default_rng(seed) for seed in self._rng.integers(1 << 62, size=2))
        downlink_recurs = not line.frame_loss and line.ci_db is None and self._call.step.kind == "msd"
        memory = _memory_of(line.codec) if downlink_recurs else None
        self._connection = Connection(self._now, is_call_back, Line(line, up_rng), Line(line, down_rng, memory))
        if self.connections:
            self._psap.renew_modem()
        self.connections.append(self._connection)
        self._vehicles_phone.outgoing = SILENCE
        self._note_at_psap(Report("answered", "call answered"))
        self._psap.begin(_TRIAL_MODE, is_call_back, is_for_a_trial=is_call_back)
        self._psap.connect(self._now, is_call_back)
        self._ivs.step(self._now)

    def _disconnect(self, connection: Connection) -> None:
        connection.ended_s = self._now
        connection.ending = self._psaps_phone.ending.cause
        self._note_at_psap(Report("ended", f"call ended: {connection.ending}"))
        self._connection = None
        if self._psap.finish():
            self._call_back_at = self._now + BEFORE_CALL_BACK_S

    def _carry_frame(self, connection: Connection) -> None:
        psap = self._psap
        phone = self._vehicles_phone
        session = self._ivs.control.session
        if self._call.step.kind == "msd" and session and session.voice:  # only the PSAP's last ACKs are left
            psap.process(self._now, SILENCE)
            psap.step(self._now, stored=True)
            return
        plays_a_tone = psap.answer is not None and psap.answer.phase is Phase.TONE
        from_psap = self._from_psap if plays_a_tone else psap.modem.upcoming()
        connection.ivs_frames.append(connection.downlink.carry(from_psap, phone.outgoing))
        phone.incoming = connection.ivs_frames[-1]
        self._ivs.carry(self._now)
        heard = SILENCE
        if not (self._may_cut_short and self._has_the_right_msd(connection)):
            heard = connection.uplink.carry(phone.outgoing, from_psap)
            connection.psap_frames.append((heard, from_psap))
        self._from_psap = to_pcm(psap.process(self._now, heard))
        psap.step(self._now, stored=True)

    def _has_the_right_msd(self, connection: Connection) -> bool:
        if not connection.msds:
            return False
        digits = connection.msds[0].payload.hex()
        return any(event.get("hex") == digits for event in self.ivs_events)

    def _take(self, event: Event) -> None:
        self._note_at_psap(Report.of(event))
        if self._connection and isinstance(event, MsdReceived):
            self._connection.msds.append(StoredMsd.in_band(event, self._now - self._connection.began_s))

    def _note_at_ivs(self, report: Report) -> None:
        if not report.name.startswith(_CHATTER):
            at_s = round(self._now, 2)
            self.ivs_events.append({"at_s": at_s, "event": report.name, "text": report.text, **report.details})

    def _note_at_psap(self, report: Report) -> None:
        connection = self._connection
        if connection and not report.name.startswith(_CHATTER):
            connection.events.append((round(self._now - connection.began_s, 2), report.name, report.text))
