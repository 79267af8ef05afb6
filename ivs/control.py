"""EN 16062 call control. No I/O and no clock: it drives a Phone, and is told what time it is.

idle --button--> armed --T1--> due --network--> dialling --answered--> connected --end--> idle (T9)
  '--crash, command-------------^ ^------busy, no answer, drop before the MSD--------'      '--RING--> connected
"""

import math
from collections.abc import Callable
from dataclasses import replace

from ivs.config import IvsConfig
from ivs.incident import Incident, TrialOrder
from ivs.session import Session
from modem.fec.code import padded
from modem.fec.tables import CodeTables
from modem.host.reports import Report
from modem.msd.codec import encode_msd
from modem.msd.model import Msd
from modem.telephone.at.driver import CallState, Phone

PAUSE_BETWEEN_ATTEMPTS_S = 1.0
# The module's word on registration may be wrong or late, so a call is tried regardless after this long.
WAIT_FOR_NETWORK_S = 15.0


class CallControl:
    def __init__(
        self,
        config: IvsConfig,
        tables: CodeTables,
        phone: Phone,
        placed: Callable[[Msd], Msd],
        save: Callable[[Incident | None], None],
        report: Callable[[Report], None],
    ) -> None:
        """`placed` puts the present position into an MSD. `save` returns once the incident is on disk."""
        self.incident: Incident | None = None
        self.session: Session | None = None
        self._config, self._tables, self._phone = config, tables, phone
        self._placed, self._save, self._report = placed, save, report
        self._armed: tuple[float, Incident] | None = None
        self._dial_at = self._give_up_at = self._hang_up_at = math.inf
        self._dialled_at = self._answer_until = self._attached_until = -math.inf
        self._dialling = self._answering = self._hanging_up = self._redial_in_pull = False
        self._msds_counted = 0
        self._called_for: Incident | None = None

    @property
    def state(self) -> str:
        if self.session or self._dialling:
            return "connected" if self.session else "dialling"
        return "armed" if self._armed else "due" if self._dial_at < math.inf else "idle"

    def resume(self, incident: Incident, now: float) -> None:
        self.incident, self._answer_until = incident, now + self._config.timers.t9_s
        self._attached_until = now + self._config.timers.t10_s
        if incident.pending:
            self._report(Report("resumed", "resuming the call that was triggered before the restart"))
            self._dial_at = now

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
            self.hang_up()
        else:
            return False
        self._report(Report("cancelled", "the call is cancelled"))
        return True

    def trigger(self, incident: Incident, now: float) -> bool:
        """False if a call is under way already. A crash then makes that call an automatic one."""
        current = self.incident
        if current and not current.trial and self.state not in ("idle", "armed") and not self._hanging_up:
            if incident.msd.automatic and not current.msd.automatic:
                self._keep(replace(current, msd=replace(current.msd, automatic=True)))
            return False
        self.hang_up()
        self._keep(incident)
        self._armed, self._dial_at, self._give_up_at, self._redial_in_pull = None, now, math.inf, False
        self._called_for = None
        self._report(Report("triggered", f"{'automatic' if incident.msd.automatic else 'manual'} call triggered"))
        return True

    def hang_up(self) -> None:
        if self._phone.call is not CallState.IDLE and not self._hanging_up:
            self._hanging_up = True
            self._phone.hang_up()

    def step(self, now: float) -> None:
        if self._armed and now >= self._armed[0]:
            self.trigger(self._armed[1], now)
        call, calls = self._phone.call, self._config.call
        if call is CallState.IDLE:
            if self.session or self._dialling:
                self._ended(now)
            self._answering = self._hanging_up = False
            if now >= self._dial_at:
                self._dial_if_possible(now)
        elif call is CallState.RINGING and not self._answering and not self._hanging_up:
            self._ring(now)
        elif call is CallState.DIALLING and now > self._dialled_at + calls.no_answer_s:
            self.hang_up()
        elif call is CallState.ACTIVE and not self.session and not self._hanging_up:
            self._connected(now)
        if self.session:
            self._follow(self.session, now)
        self._phone.attached = not calls.ecall_only or self.state != "idle" or now < self._attached_until
        self._phone.audio_path = "voice_path" if self.session and self.session.voice else "modem_path"

    def _dial_if_possible(self, now: float) -> None:
        assert self.incident
        calls, waited_out = self._config.call, now >= self._dial_at + WAIT_FOR_NETWORK_S
        if now > self._give_up_at or (self.incident.trial and waited_out and not self._phone.ready):
            self._report(Report("gave_up", "the call is given up"))
            self._settle()
        elif self._phone.ready and (self._phone.status.registered or calls.emergency or waited_out):
            command = calls.dial_command(self.incident.msd.automatic)
            self._phone.dial(command)
            self._dialling, self._dialled_at, self._dial_at, self._called_for = True, now, math.inf, self.incident
            self._report(Report("dialling", f"dialling with {command}"))

    def _ring(self, now: float) -> None:
        if self.incident and (now < self._answer_until or self.incident.pending):
            self._answering = True
            self._phone.answer()
            self._report(Report("call_back", "answering a call-back"))
        else:
            self.hang_up()
            self._report(Report("call_refused", "refusing an incoming call outside T9"))

    def _connected(self, now: float) -> None:
        """Also for a call that the module kept up while this program restarted."""
        if not self.incident:
            self.hang_up()
            return
        trial, timers = self.incident.trial, self._config.timers
        push = not trial.pull if trial else self._config.call.push and not self._redial_in_pull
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
        )
        self._dialling, self._dial_at, self._hang_up_at, self._msds_counted = False, math.inf, now + timers.t2_s, 0
        self._called_for = self.incident

    def _fresh_msd(self) -> bytes:
        assert self.incident
        trial = self.incident.trial or TrialOrder()
        payload = trial.payload or encode_msd(self._placed(self.incident.msd))
        details = {"hex": padded(payload).hex()}
        self._report(Report("msd_made", f"MSD {self.incident.msd.message_id} made", details))
        return payload

    def _follow(self, session: Session, now: float) -> None:
        session.check_timers(now)
        if not (self._called_for and self.incident):
            return
        if session.msds_acknowledged > self._msds_counted:
            self._msds_counted, msd = session.msds_acknowledged, self.incident.msd
            self._keep(replace(self.incident, pending=False, msd=replace(msd, message_id=msd.message_id % 255 + 1)))
        if not self._hanging_up and (session.cleared_down or now >= self._hang_up_at):
            self._report(Report("clearing", "cleared down by the PSAP" if session.cleared_down else "T2 expired"))
            self.hang_up()
        elif self.incident.trial and session.voice:
            self.hang_up()

    def _ended(self, now: float) -> None:
        session, ending, calls = self.session, self._phone.ending, self._config.call
        self.session, self._dialling = None, False
        self._report(Report("ended", f"call ended: {ending.cause}", {"cause": ending.cause}))
        incident = self.incident
        if not (self._called_for and incident):
            return  # a newer incident has taken its place
        timers = self._config.timers
        self._attached_until = now + timers.t10_s
        self._answer_until = self._answer_until if incident.trial else now + timers.t9_s
        if session is None:
            again = incident.pending
        elif incident.pending:
            again = not (session.cleared_down or (ending.normal and (session.timed_out or self._hanging_up)))
        else:
            again = self._redial_in_pull = calls.redial_after_msd and not (ending.normal or session.cleared_down)
        if incident.trial or not again:
            self._settle()
            return
        self._keep(replace(incident, pending=True))
        self._dial_at = now + PAUSE_BETWEEN_ATTEMPTS_S
        if session:
            self._give_up_at = min(self._give_up_at, now + calls.redial_after_drop_s)
        else:
            self._dial_at = max(self._dial_at, self._dialled_at + calls.redial_interval_s)
        self._report(Report("redial_due", f"redialling in {self._dial_at - now:.0f} s"))

    def _settle(self) -> None:
        self._dial_at = self._give_up_at = math.inf
        if self.incident:
            self._keep(replace(self.incident, pending=False))

    def _keep(self, incident: Incident) -> None:
        if incident != self.incident:
            self._save(incident)
        self.incident = incident
