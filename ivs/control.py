"""EN 16062 call control. No I/O and no clock: it drives a Telephone, and is told what time it is.

    IDLE --trigger--> DUE --network--> DIALLING --answered--> CONNECTED --clear-down, T2--> CLEARING
      |                |                   '-------no answer, cancel------------------------^
      '------RING------+--within T9--> ANSWERING --> CONNECTED
                       '--later------> REFUSING

However a call ends, DUE follows if the PSAP has still to be reached, and otherwise IDLE. A trigger during a trial's
call, or while one is being cleared, leads to ABANDONING and then to DUE. The button's T1 runs beside all this.
"""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ivs.config import IvsConfig
from ivs.incident import Incident, TrialOrder
from ivs.session import Session
from modem.fec.code import padded
from modem.fec.tables import CodeTables
from modem.host.reports import Report
from modem.msd.codec import encode_msd
from modem.msd.model import Msd
from modem.telephone.interface import CallState, MsdConfirmed, MsdWanted, News, Telephone
from modem.telephone.location import location_of

PAUSE_BETWEEN_ATTEMPTS_S = 1.0
# The telephone's word on registration may be wrong or late, so a call is tried regardless after this long.
WAIT_FOR_NETWORK_S = 15.0


class State(enum.Enum):
    IDLE = enum.auto()
    DUE = enum.auto()
    DIALLING = enum.auto()
    ANSWERING = enum.auto()
    CONNECTED = enum.auto()
    CLEARING = enum.auto()
    ABANDONING = enum.auto()
    REFUSING = enum.auto()


@dataclass
class _Attempts:
    """The attempts to reach the PSAP for one incident."""

    next_at: float | None = None
    """None while none is waiting."""
    last_at: float = -math.inf
    give_up_at: float = math.inf
    in_pull: bool = False


class CallControl:
    def __init__(
        self,
        config: IvsConfig,
        tables: CodeTables,
        telephone: Telephone,
        placed: Callable[[Msd], Msd],
        save: Callable[[Incident | None], None],
        report: Callable[[Report], None],
    ) -> None:
        """`placed` puts the present position into an MSD. `save` returns once the incident is on disk."""
        self.incident: Incident | None = None
        self.session: Session | None = None
        self._config, self._tables, self._telephone = config, tables, telephone
        self._placed, self._save, self._report = placed, save, report
        self._state, self._deadline = State.IDLE, math.inf
        self._attempts = _Attempts()
        self._armed: tuple[float, Incident] | None = None
        self._answer_until = self._attached_until = -math.inf
        self._msds_counted = 0

    @property
    def state(self) -> str:
        """As `ecall ivs status` has it."""
        if self._state in (State.DIALLING, State.CONNECTED, State.CLEARING, State.ABANDONING):
            return "connected" if self.session else "dialling"
        return "armed" if self._armed else "idle" if self._attempts.next_at is None else "due"

    def resume(self, incident: Incident, now: float) -> None:
        self.incident, self._answer_until = incident, now + self._config.timers.t9_s
        self._attached_until = now + self._config.timers.t10_s
        if incident.pending:
            self._report(Report("resumed", "resuming the call that was triggered before the restart"))
            self._attempts = _Attempts(now)
            self._rest()

    def press(self, incident: Incident, now: float) -> None:
        """The button: a second press within T1 cancels."""
        if self._armed:
            self.cancel()
        elif self.state == "idle" or (self.incident and self.incident.trial):
            self._save(incident)
            self._armed = now + self._config.timers.t1_s, incident
            self._report(
                Report("armed", f"calling in {self._config.timers.t1_s:g} s unless the button is pressed again")
            )

    def cancel(self) -> bool:
        """Withdraw a manual call that is not connected yet. An automatic one cannot be withdrawn."""
        if self._armed:
            self._armed = None
            self._save(self.incident)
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
        under_way = self._state in (State.DUE, State.DIALLING, State.CONNECTED) or (
            self._state is State.ANSWERING and self._attempts.next_at is not None
        )
        if current and not current.trial and under_way:
            if incident.msd.automatic and not current.msd.automatic:
                self._keep(replace(current, msd=replace(current.msd, automatic=True)))
            return False
        self._keep(incident)
        self._armed, self._attempts = None, _Attempts(now)
        self._give_way(State.ABANDONING)
        self._report(Report("triggered", f"{'automatic' if incident.msd.automatic else 'manual'} call triggered"))
        return True

    def hear(self, news: News) -> None:
        """What the telephone says of MSDs beside the call."""
        if self._state is State.ABANDONING or not self.incident:
            return
        match news:
            case MsdConfirmed():
                self._report(Report("acknowledged", "the PSAP acknowledges the MSD over SIP"))
                self._delivered()
                if self.session:
                    self.session.release()
            case MsdWanted():
                self._report(Report("msd_wanted", "the PSAP asks for a fresh MSD"))
                self._telephone.send_msd(self._fresh_msd())

    def step(self, now: float) -> None:
        if self._armed and now >= self._armed[0]:
            self.trigger(self._armed[1], now)
        expired = now >= self._deadline
        match self._state, self._telephone.state:
            case State.DUE, CallState.IDLE if expired:
                self._dial_if_possible(now)
            case State.IDLE | State.DUE, CallState.RINGING:
                self._ring(now)
            case State.IDLE | State.DUE, CallState.DIALLING:  # left over from before a restart
                self._hang_up(State.REFUSING)
            case State.DIALLING, CallState.DIALLING if expired:
                self._hang_up(State.CLEARING)
            case State.DIALLING, CallState.RINGING:  # the PSAP's call crossed ours
                self._ring(now)
            case State.IDLE | State.DUE | State.DIALLING | State.ANSWERING, CallState.ACTIVE:
                self._connected(now)
            case State.DIALLING | State.CONNECTED | State.CLEARING | State.ABANDONING, CallState.IDLE:
                self._ended(now)
            case State.ANSWERING, CallState.IDLE:
                self._report(Report("call_back_failed", f"the call-back failed: {self._telephone.ending.cause}"))
                self._rest()
            case State.REFUSING, CallState.IDLE:
                self._rest()
        if self.session:
            self._follow(self.session, now)
        wanted = not self._config.call.ecall_only or self.state != "idle" or now < self._attached_until
        self._telephone.stay_attached(wanted)
        self._telephone.use_voice(bool(self.session and self.session.voice))

    def _enter(self, state: State, deadline: float = math.inf) -> None:
        self._state, self._deadline = state, deadline

    def _rest(self) -> None:
        next_at = self._attempts.next_at
        self._enter(State.IDLE) if next_at is None else self._enter(State.DUE, next_at)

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
            case State.CLEARING:
                self._enter(leaving)

    def _dial_if_possible(self, now: float) -> None:
        assert self.incident
        telephone, calls = self._telephone, self._config.call
        waited_out = now >= self._deadline + WAIT_FOR_NETWORK_S
        if now > self._attempts.give_up_at or (self.incident.trial and waited_out and not telephone.ready):
            self._report(Report("gave_up", "the call is given up"))
            self._settle()
            self._rest()
        elif telephone.ready and (telephone.registered or calls.emergency or waited_out):
            target = calls.target(self.incident.msd.automatic)
            self._report(Report("dialling", f"dialling {target}"))
            trial = self.incident.trial
            in_band = not telephone.sends_msds or (trial and (trial.pull or trial.tone))
            location = location_of(self._placed(self.incident.msd)) if calls.send_location else None
            telephone.dial(target, None if in_band else self._fresh_msd(), location)
            self._attempts.next_at, self._attempts.last_at = None, now
            self._enter(State.DIALLING, now + calls.no_answer_s)

    def _ring(self, now: float) -> None:
        if self.incident and (now < self._answer_until or self.incident.pending):
            if self.incident.pending and self._attempts.next_at is None:
                self._attempts.next_at = now  # in case this call comes to nothing
            self._telephone.answer()
            self._enter(State.ANSWERING)
            self._report(Report("call_back", "answering a call-back"))
        else:
            self._hang_up(State.REFUSING)
            self._report(Report("call_refused", "refusing an incoming call outside T9"))

    def _connected(self, now: float) -> None:
        """Also for a call that the telephone kept up while this program restarted."""
        if not self.incident:
            self._hang_up(State.REFUSING)
            return
        trial, timers = self.incident.trial, self._config.timers
        push = not trial.pull if trial else self._config.call.push and not self._attempts.in_pull
        self._report(Report("connected", "connected"))
        self.session = Session(
            self._tables,
            timers,
            self._fresh_msd,
            self._report,
            now,
            push=push and self.incident.pending,
            expect_request=self.incident.pending,
            tone=trial.tone if trial else None,
            proposals=self._config.non_standard,
            pace=self._config.pace,
        )
        self._attempts.next_at, self._msds_counted = None, 0
        self._enter(State.CONNECTED, now + timers.t2_s)

    def _fresh_msd(self) -> bytes:
        assert self.incident
        trial = self.incident.trial or TrialOrder()
        payload = trial.payload or encode_msd(self._placed(self.incident.msd))
        details = {"hex": padded(payload).hex()}
        self._report(Report("msd_made", f"MSD {self.incident.msd.message_id} made", details))
        return payload

    def _follow(self, session: Session, now: float) -> None:
        assert self.incident
        session.check_timers(now)
        if self._state is not State.ABANDONING and session.msds_acknowledged > self._msds_counted:
            self._msds_counted = session.msds_acknowledged
            self._delivered()
        if self._state is not State.CONNECTED:
            return
        if session.cleared_down or now >= self._deadline:
            self._report(Report("clearing", "cleared down by the PSAP" if session.cleared_down else "T2 expired"))
            self._hang_up(State.CLEARING)
        elif self.incident.trial and session.voice:
            self._hang_up(State.CLEARING)

    def _delivered(self) -> None:
        assert self.incident
        msd = replace(self.incident.msd, message_id=self.incident.msd.message_id % 255 + 1)
        self._keep(replace(self.incident, pending=False, msd=msd))

    def _ended(self, now: float) -> None:
        session, self.session, ending = self.session, None, self._telephone.ending
        self._report(Report("ended", f"call ended: {ending.cause}", {"cause": ending.cause}))
        if self._state is not State.ABANDONING:
            self._plan_redial(session, now)
        self._rest()

    def _plan_redial(self, session: Session | None, now: float) -> None:
        assert self.incident
        incident, attempts, normal = self.incident, self._attempts, self._telephone.ending.normal
        calls, timers = self._config.call, self._config.timers
        self._attached_until = now + timers.t10_s
        self._answer_until = self._answer_until if incident.trial else now + timers.t9_s
        if session is None:
            again = incident.pending
        elif incident.pending:
            again = not (session.cleared_down or (normal and (session.timed_out or self._state is State.CLEARING)))
        else:
            again = attempts.in_pull = calls.redial_after_msd and not (normal or session.cleared_down)
        if incident.trial or not again:
            self._settle()
            return
        self._keep(replace(incident, pending=True))
        attempts.next_at = now + PAUSE_BETWEEN_ATTEMPTS_S
        if session:
            attempts.give_up_at = min(attempts.give_up_at, now + calls.redial_after_drop_s)
        else:
            attempts.next_at = max(attempts.next_at, attempts.last_at + calls.redial_interval_s)
        self._report(Report("redial_due", f"redialling in {attempts.next_at - now:.0f} s"))

    def _settle(self) -> None:
        self._attempts = _Attempts()
        if self.incident:
            self._keep(replace(self.incident, pending=False))

    def _keep(self, incident: Incident) -> None:
        if incident != self.incident:
            self._save(incident)
        self.incident = incident
