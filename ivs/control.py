"""EN 16062 call control. No I/O and no clock: it drives a Telephone, and is told what time it is.

    IDLE --trigger--> DUE --network--> DIALLING --answered--> CONNECTED --clear-down, T2--> CLEARING
      |                |                   '-------no answer, cancel------------------------^
      '------RING------+--within T9--> ANSWERING --> CONNECTED
                       '--later------> REFUSING

However a call ends, DUE follows if the PSAP has still to be reached, and otherwise IDLE. A trigger during a trial's
call, or while one is being cleared, leads to ABANDONING and then to DUE. A trial ends a call as if the network had lost
it by DROPPING. The button's T1 runs beside all this.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from ivs.config import CallRules
from ivs.incident import Incident
from ivs.session import Session
from ivs.trial import LONGEST_REDIALLING_S, TrialProgress
from modem.fec.code import padded
from modem.fec.tables import CodeTables
from modem.host.reports import Report
from modem.msd.codec import encode_msd
from modem.msd.model import Msd
from modem.telephone.interface import CallState, Ending, MsdConfirmed, MsdWanted, News, Telephone
from modem.telephone.location import location_of

PAUSE_BETWEEN_ATTEMPTS_S = 1.0
# The telephone's word on registration may be wrong or late, so a call is tried regardless after this long.
WAIT_FOR_NETWORK_S = 15.0
HIGHEST_MESSAGE_ID = 255
_DROPPED = Ending("dropped on purpose", normal=False)

Way = Literal["ng", "in-band"]


class State(enum.Enum):
    IDLE = enum.auto()
    DUE = enum.auto()
    DIALLING = enum.auto()
    ANSWERING = enum.auto()
    CONNECTED = enum.auto()
    CLEARING = enum.auto()
    DROPPING = enum.auto()
    ABANDONING = enum.auto()
    REFUSING = enum.auto()


_IN_A_CALL = (State.DIALLING, State.CONNECTED, State.CLEARING, State.DROPPING, State.ABANDONING)


class Vehicle:
    """What call control needs of the vehicle. This one stands still, and keeps nothing."""

    def placed(self, msd: Msd) -> Msd:
        """The MSD with the present position."""
        return msd

    def encoded(self, msd: Msd) -> bytes:
        return encode_msd(msd)

    def save(self, incident: Incident | None) -> None:
        """Returns once the incident is on disk."""


@dataclass
class _Attempts:
    """The attempts to reach the PSAP for one incident."""

    next_at: float | None = None
    """None while none is waiting."""
    last_at: float | None = None
    give_up_at: float | None = None
    in_pull: bool = False


@dataclass(frozen=True)
class _Armed:
    """The button has been pressed, and T1 runs."""

    until: float
    incident: Incident


class CallControl:
    """Places, answers, redials and ends the calls of one incident at a time."""

    def __init__(
        self,
        rules: CallRules,
        tables: CodeTables,
        telephone: Telephone,
        vehicle: Vehicle,
        report: Callable[[Report], None],
    ) -> None:
        self.incident: Incident | None = None
        self.session: Session | None = None
        self.deliveries: list[Way] = []
        """How each MSD since the trigger was acknowledged."""
        self._rules = rules
        self._tables = tables
        self._telephone = telephone
        self._vehicle = vehicle
        self._report = report
        self._state = State.IDLE
        self._deadline: float | None = None
        self._attempts = _Attempts()
        self._armed: _Armed | None = None
        self._trial: TrialProgress | None = None
        self._t9_until: float | None = None
        self._t10_until: float | None = None
        self._msds_counted = 0

    @property
    def state(self) -> str:
        """As `ecall ivs status` has it."""
        if self._state in _IN_A_CALL:
            return "connected" if self.session else "dialling"
        if self._armed:
            return "armed"
        if self._attempts.next_at is not None:
            return "due"
        return "waiting" if self._awaits_a_trials_call_back else "idle"

    def wants_network(self, now: float) -> bool:
        return not self._rules.call.ecall_only or self.state != "idle" or _runs(self._t10_until, now)

    def resume(self, incident: Incident, now: float) -> None:
        self.incident = incident
        self._t9_until = now + self._rules.timers.t9_s
        self._t10_until = now + self._rules.timers.t10_s
        if incident.pending:
            self._report(Report("resumed", "resuming the call that was triggered before the restart"))
            self._attempts = _Attempts(next_at=now)
            self._rest()

    def press(self, incident: Incident, now: float) -> None:
        """The button: a second press within T1 cancels."""
        if self._armed:
            self.cancel()
        elif self.state == "idle" or self._trial:
            t1_s = self._rules.timers.t1_s
            self._vehicle.save(incident)
            self._armed = _Armed(now + t1_s, incident)
            self._report(Report("armed", f"calling in {t1_s:g} s unless the button is pressed again"))

    def cancel(self) -> bool:
        """Withdraw a manual call that is not connected yet. An automatic one cannot be withdrawn."""
        if self._armed:
            self._armed = None
            self._vehicle.save(None if self._trial else self.incident)  # a trial's is never kept
        elif self.state in ("due", "dialling") and self.incident and not self.incident.msd.automatic:
            self._settle()
            self._give_way(State.CLEARING)
        else:
            return False
        self._report(Report("cancelled", "the call is cancelled"))
        return True

    def trigger(self, incident: Incident, now: float) -> bool:
        """False if a call is under way already. A crash then makes that call an automatic one."""
        current = self.incident
        if current and not current.trial and self._is_under_way:
            if incident.msd.automatic and not current.msd.automatic:
                self._keep(replace(current, msd=replace(current.msd, automatic=True)))
            return False
        self._keep(incident)
        self.deliveries = []
        self._trial = TrialProgress(incident.trial) if incident.trial else None
        self._armed = None
        self._attempts = _Attempts(next_at=now)
        self._give_way(State.ABANDONING)
        self._report(Report("triggered", f"{'automatic' if incident.msd.automatic else 'manual'} call triggered"))
        return True

    def hear(self, news: News) -> None:
        """What the telephone says of MSDs out of band."""
        if self._state is State.ABANDONING or not self.incident:
            return
        match news:
            case MsdConfirmed():
                self._report(Report("acknowledged", "the PSAP acknowledges the MSD over SIP"))
                self._delivered("ng")
                if self.session:
                    self.session.release()
            case MsdWanted():
                self._report(Report("msd_wanted", "the PSAP asks for a fresh MSD"))
                self._telephone.send_msd(self._fresh_msd())

    def step(self, now: float) -> None:
        if self._armed and now >= self._armed.until:
            self.trigger(self._armed.incident, now)
        expired = self._deadline is not None and now >= self._deadline
        match self._state, self._telephone.state:
            case State.DUE, CallState.IDLE if expired:
                self._dial_if_possible(now)
            case State.IDLE | State.DUE, CallState.RINGING:
                self._ring(now)
            case State.IDLE | State.DUE, CallState.DIALLING:  # left over from before a restart
                self._hang_up(State.REFUSING)
            case State.DIALLING, CallState.DIALLING if expired:
                self._report(Report("no_answer", f"no answer within {self._rules.call.no_answer_s:g} s"))
                self._hang_up(State.CLEARING)
            case State.DIALLING, CallState.RINGING:  # the PSAP's call crossed ours
                self._ring(now)
            case State.IDLE | State.DUE | State.DIALLING | State.ANSWERING, CallState.ACTIVE:
                self._connected(now)
            case State.ANSWERING, CallState.IDLE:
                self._report(Report("call_back_failed", f"the call-back failed: {self._telephone.ending.cause}"))
                self._rest()
            case State.REFUSING, CallState.IDLE:
                self._rest()
            case State.IDLE, CallState.IDLE if self._trial:
                self._stop_waiting_if_late(self._trial, now)
            case state, CallState.IDLE if state in _IN_A_CALL:
                self._ended(now)
        if self.session:
            self._follow(self.session, now)
        self._telephone.stay_attached(self.wants_network(now))
        self._telephone.use_voice(self.session is not None and self.session.voice)

    @property
    def _is_under_way(self) -> bool:
        if self._state is State.ANSWERING:
            return self._attempts.next_at is not None
        return self._state in (State.DUE, State.DIALLING, State.CONNECTED)

    @property
    def _awaits_a_trials_call_back(self) -> bool:
        return self._trial is not None and self._trial.call_back_until is not None

    def _enter(self, state: State, deadline: float | None = None) -> None:
        self._state = state
        self._deadline = deadline

    def _rest(self) -> None:
        if self._attempts.next_at is None:
            self._enter(State.IDLE)
        else:
            self._enter(State.DUE, self._attempts.next_at)

    def _hang_up(self, state: State) -> None:
        self._telephone.hang_up()
        self._enter(state)

    def _give_way(self, leaving: State) -> None:
        """The attempts have changed, so any call that is up must go."""
        match self._state:
            case State.IDLE | State.DUE:
                self._rest()
            case State.ANSWERING:
                self._hang_up(State.REFUSING)
            case State.DIALLING | State.CONNECTED:
                self._hang_up(leaving)
            case State.CLEARING | State.DROPPING:
                self._enter(leaving)

    def _dial_if_possible(self, now: float) -> None:
        assert self._deadline is not None
        telephone = self._telephone
        give_up_at = self._attempts.give_up_at
        waited_out = now >= self._deadline + WAIT_FOR_NETWORK_S
        is_too_late = give_up_at is not None and now > give_up_at
        if is_too_late or (self._trial and waited_out and not telephone.ready):
            self._report(Report("gave_up", "the call is given up"))
            self._settle()
            self._rest()
        elif telephone.ready and (telephone.registered or self._rules.call.emergency or waited_out):
            self._dial(now)

    def _dial(self, now: float) -> None:
        assert self.incident
        call = self._rules.call
        trial = self.incident.trial
        target = call.target(self.incident.msd.automatic)
        self._report(Report("dialling", f"dialling {target}"))
        location = location_of(self._vehicle.placed(self.incident.msd)) if call.send_location else None
        msd = None
        if self._telephone.sends_msds and not (trial and trial.needs_the_modem):
            msd = self._fresh_msd()
        self._telephone.dial(target, msd, location)
        self._attempts.next_at = None
        self._attempts.last_at = now
        self._enter(State.DIALLING, now + call.no_answer_s)

    def _ring(self, now: float) -> None:
        incident = self.incident
        if not incident or not (incident.pending or _runs(self._t9_until, now) or self._awaits_a_trials_call_back):
            self._hang_up(State.REFUSING)
            self._report(Report("call_refused", "refusing an incoming call outside T9"))
            return
        if incident.pending and self._attempts.next_at is None:
            self._attempts.next_at = now  # in case this call comes to nothing
        self._telephone.answer()
        self._enter(State.ANSWERING)
        self._report(Report("call_back", "answering a call-back"))

    def _stop_waiting_if_late(self, trial: TrialProgress, now: float) -> None:
        if trial.call_back_until is not None and now >= trial.call_back_until:
            trial.call_back_until = None
            self._report(Report("no_call_back", "no call-back came"))

    def _connected(self, now: float) -> None:
        """Also for a call that the telephone kept up while this program restarted."""
        incident = self.incident
        if not incident:
            self._hang_up(State.REFUSING)
            return
        push = self._rules.call.push and not self._attempts.in_pull
        tone = None
        if self._trial:
            self._trial.connect()
            push = not self._trial.order.pull
            tone = self._trial.order.tone
        self._report(Report("connected", "connected"))
        self.session = Session(
            self._tables,
            self._rules,
            self._fresh_msd,
            self._report,
            now,
            push=push and incident.pending,
            expect_request=incident.pending,
            tone=tone,
        )
        self._attempts.next_at = None
        self._msds_counted = 0
        self._enter(State.CONNECTED, now + self._rules.timers.t2_s)

    def _fresh_msd(self) -> bytes:
        assert self.incident
        msd = self.incident.msd
        trial = self.incident.trial
        payload = trial.payload if trial and trial.payload else self._vehicle.encoded(self._vehicle.placed(msd))
        self._report(Report("msd_made", f"MSD {msd.message_id} made", {"hex": padded(payload).hex()}))
        return payload

    def _follow(self, session: Session, now: float) -> None:
        session.check_timers(now)
        if self._state is not State.ABANDONING and session.msds_acknowledged > self._msds_counted:
            self._msds_counted = session.msds_acknowledged
            self._delivered("in-band")
        if self._state is not State.CONNECTED:
            return
        if session.cleared_down or not _runs(self._deadline, now):
            self._report(Report("clearing", "cleared down by the PSAP" if session.cleared_down else "T2 expired"))
            self._hang_up(State.CLEARING)
        elif self._trial and self._trial.must_drop(session):
            self._report(Report("dropping", "dropping the call on purpose"))
            session.release()
            self._telephone.drop(_DROPPED)
            self._enter(State.DROPPING)
        elif self._trial and self._trial.must_hang_up(session, len(self.deliveries), now):
            self._report(Report("hanging_up", "the test call is done"))
            self._hang_up(State.CLEARING)

    def _delivered(self, way: Way) -> None:
        assert self.incident
        self.deliveries.append(way)
        msd = self.incident.msd
        next_msd = replace(msd, message_id=msd.message_id % HIGHEST_MESSAGE_ID + 1)
        self._keep(replace(self.incident, pending=False, msd=next_msd))

    def _ended(self, now: float) -> None:
        session = self.session
        self.session = None
        cause = self._telephone.ending.cause
        self._report(Report("ended", f"call ended: {cause}", {"cause": cause}))
        if self._state is not State.ABANDONING:
            self._t10_until = now + self._rules.timers.t10_s
            if self._trial:
                self._trial.disconnect(len(self.deliveries), now)
            else:
                self._t9_until = now + self._rules.timers.t9_s
            self._plan_redial(session, now)
        self._rest()

    def _must_redial(self, session: Session | None) -> bool:
        assert self.incident
        pending = self.incident.pending
        if self._trial and not (pending and self._trial.may_redial):
            return False
        if session is None:
            return pending
        if session.cleared_down:
            return False
        ended_normally = self._telephone.ending.normal
        if not pending:
            return self._rules.call.redial_after_msd and not ended_normally
        people_have_talked = session.timed_out or self._state is State.CLEARING
        return not (ended_normally and people_have_talked)

    def _plan_redial(self, session: Session | None, now: float) -> None:
        assert self.incident
        if not self._must_redial(session):
            self._settle()
            return
        call = self._rules.call
        attempts = self._attempts
        if not self.incident.pending:
            attempts.in_pull = True
        self._keep(replace(self.incident, pending=True))
        attempts.next_at = now + PAUSE_BETWEEN_ATTEMPTS_S
        if session is None and attempts.last_at is not None:
            attempts.next_at = max(attempts.next_at, attempts.last_at + call.redial_interval_s)
        if session is not None and attempts.give_up_at is None:
            attempts.give_up_at = now + call.redial_after_drop_s
            if self._trial:
                attempts.give_up_at = min(attempts.give_up_at, now + LONGEST_REDIALLING_S)
        self._report(Report("redial_due", f"redialling in {attempts.next_at - now:.0f} s"))

    def _settle(self) -> None:
        self._attempts = _Attempts()
        if self.incident:
            self._keep(replace(self.incident, pending=False))

    def _keep(self, incident: Incident) -> None:
        if incident != self.incident:
            self._vehicle.save(incident)
        self.incident = incident


def _runs(timer_until: float | None, now: float) -> bool:
    return timer_until is not None and now < timer_until
