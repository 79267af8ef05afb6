"""An IVS under test, and its calls. The tester plays the PSAP."""

import contextlib

from harness.conform.bearers.sip import TesterPhone
from harness.conform.call import HANG_UP_WAIT_S, Call
from harness.conform.judging import NG
from harness.conform.monitor import ACK, MESSAGE_S, NACK, SEND, START, Sending
from harness.conform.our_limits import our_limit_in
from harness.conform.tester import NoCall, Tester, Unsupported, never
from harness.conform.under_test import BETWEEN_CALLS_S, UnderTest
from modem.link.messages import ACK_REPEATS
from modem.msd.model import Msd
from modem.telephone.interface import CallState
from modem.telephone.sip.session.incoming import PRECONDITIONS_WAIT_S

# Longer than any limit, so that a slow unit is measured and not just missed.
ASK_S = 7.0
TRANSFER_S = 16.0
BUSY = 486
MOST_STRAY_CALLS = 3
# Enough to read what came while nobody ran the tester.
CATCH_UP_S = 0.1


class IvsCall(Call):
    """A call with an IVS. One that the IVS has placed rings until `answer` or `refuse`."""

    _has_given_invites_msd = False
    _msd_came_in_band = False

    def answer(self, acknowledge: bool = True, ring_s: float | None = None, preconditions: bool | None = None) -> None:
        """`acknowledge` is for an MSD in the INVITE. The other two default to the configuration's."""
        tester = self._tester
        telephone = self._telephone
        if preconditions is None:
            preconditions = tester.config.tester.preconditions
        if preconditions and isinstance(telephone, TesterPhone):
            telephone.use_preconditions()
        self._ring(tester.config.tester.ring_s if ring_s is None else ring_s)
        if self._is_ringing():
            if acknowledge:
                telephone.confirm_msds(True)
            telephone.answer()
            tester.until(lambda: not self._is_ringing(), PRECONDITIONS_WAIT_S + HANG_UP_WAIT_S)
        self.trace.caller = telephone.return_address or telephone.caller or self.trace.caller
        is_held_up = self._is_ringing()  # only a missing PRACK keeps our answer back for this long
        self._connect()
        if is_held_up and self.trace.invite:
            self.trace.failure = "no PRACK of our provisional response, so we could not answer"
            raise NoCall(self.trace.failure)
        if not self.trace.connected:
            self.trace.our_limit = our_limit_in(self.trace)
            if self.trace.our_limit:
                raise Unsupported(self.trace.our_limit)
            self.trace.failure = f"the call ended before it was connected: {telephone.ending.cause}"
            raise NoCall(self.trace.failure)

    def refuse(self, status: int = BUSY, acknowledge: bool = False) -> None:
        """The status and the ack are SIP's. A module just rejects the call."""
        telephone = self._telephone
        if not self._tester.can_dial:
            raise Unsupported(f"a call on {self._tester.bearer.name} cannot be refused")
        if not 400 <= status <= 699:
            raise ValueError(f"{status} is no status that refuses a call")
        if isinstance(telephone, TesterPhone):
            if acknowledge:
                telephone.confirm_msds(True)
            telephone.refuse_with_status(status)
        self.hang_up()

    def take_msd(self) -> None:
        """Answers, and receives and acknowledges the MSD: in-band, unless the profile is ng."""
        is_ng_only = self._tester.profile == NG
        self.answer(acknowledge=is_ng_only)
        if is_ng_only:
            self.wait(1.0)
            return
        self.wait_for_send()
        self.receive_in_band()
        if self._msd_came_in_band:
            self.acknowledge()

    def wait_for_send(self) -> bool:
        """For as long as a PSAP would."""
        limits = self._tester.config.limits
        return self.wait(limits.latest(limits.t4_s), until=lambda: self.heard(SEND))

    def receive_msd(self) -> Msd | None:
        """The next one, by whichever way this call has. None if none came, or it cannot be read."""
        trace = self.trace
        uses_sip = trace.ng_acknowledged or self._tester.profile == NG
        if not uses_sip:
            return self.receive_in_band()
        if self._has_given_invites_msd or not trace.ng_msd:
            return self.request_by_info()
        self._has_given_invites_msd = True
        return trace.ng_msd_as_read

    def receive_in_band(self) -> Msd | None:
        """As a standard PSAP: NACK while a transmission is heard, and otherwise START. It sends no ACK."""
        began_s = self.now_s
        since_s = began_s - MESSAGE_S
        while self.is_up and self.now_s < began_s + TRANSFER_S and not self.has_in_band_msd(since_s):
            has_begun = any(sending.at_s > since_s for sending in self.trace.uplink.sendings)
            if not has_begun and self.now_s > since_s + ASK_S:
                break
            self.send(NACK if self.transmission(since_s) else START)
        self._msd_came_in_band = self.has_in_band_msd(since_s)
        return self.trace.latest_msd_as_read if self._msd_came_in_band else None

    def request_by_info(self) -> Msd | None:
        """NG-eCall's request for a new MSD."""
        phone = self._tester.sip_phone("a request by INFO")
        limits = self._tester.config.limits
        before = len(self.trace.payloads)
        self._msd_came_in_band = False
        if self.is_up:
            phone.request_msd()
        if self.wait(limits.latest(limits.t5_s), lambda: len(self.trace.payloads) > before):
            return self.trace.latest_msd_as_read
        return None

    def request_action(self, action: str) -> None:
        """Asks by INFO for something other than an MSD, such as `honk`, and waits for the unit's own INFO."""
        phone = self._tester.sip_phone("a request by INFO")
        limits = self._tester.config.limits
        before = len(self.trace.requests("INFO", from_vehicle=True))
        if self.is_up:
            phone.request_action(action)
        self.wait(limits.latest(limits.t5_s), lambda: len(self.trace.requests("INFO", from_vehicle=True)) > before)

    def acknowledge(self, link: bool = True, higher: bool = True, value: int | None = None) -> None:
        """Sends the modem's two kinds of ACK. A value of 2 is clear-down. An MSD that came by SIP needs neither."""
        if self.trace.ng_acknowledged and not self._msd_came_in_band:
            return
        if value is None:
            value = self._tester.config.tester.ack_value
        if link:
            self.send(ACK, ACK_REPEATS)
        if higher:
            for _ in range(ACK_REPEATS):
                self._send_on_the_grid(self._tester.tables.air.control.higher_layer_ack(value))

    def transmission(self, since_s: float) -> Sending | None:
        """One that has begun since then, and is still heard."""
        latest = self.trace.uplink.latest
        if latest and latest.at_s > since_s and not latest.transmission.ended:
            return latest
        return None

    def has_in_band_msd(self, since_s: float) -> bool:
        return any(sending.msd and sending.at_s > since_s for sending in self.trace.uplink.sendings)

    def _ring(self, seconds: float) -> None:
        if not seconds:
            return
        if not self._tester.can_dial:
            raise Unsupported(f"a call on {self._tester.bearer.name} cannot ring")
        if isinstance(self._telephone, TesterPhone):
            self._telephone.alert()  # a handset gives up on a network that says nothing
        self._tester.until(lambda: not self._is_ringing(), seconds)

    def _is_ringing(self) -> bool:
        return self._telephone.state is CallState.RINGING


class Ivs(UnderTest):
    """An IVS under test."""

    def __init__(self, tester: Tester) -> None:
        super().__init__(tester)
        self._triggered: tuple[float, float] | None = None

    def trigger(self) -> IvsCall:
        """Makes it call, and gives that call while it rings. Raises NoCall if none comes."""
        tester = self._tester
        bearer = tester.bearer
        self.close()
        triggered_at = tester.now
        earliest = bearer.wall_clock()
        bearer.trigger()
        wait_s = self._patience_s()
        tester.until(lambda: self._is_ringing() or bearer.trouble(), wait_s)
        self._triggered = earliest, bearer.wall_clock()
        self._is_unreachable = not self._is_ringing()
        if self._is_unreachable:
            raise self._no_call(bearer.trouble() or f"no call came within {wait_s:g} s of the trigger")
        call_after_s = tester.now - triggered_at
        self._refuse_as_configured()
        call = self._take_call()
        if not bearer.is_triggered_by_hand:
            call.trace.after_trigger_s = call_after_s
        return call

    def wait_for_call(self, seconds: float) -> IvsCall | None:
        """For one that it places by itself, within so long of the last call's end."""
        tester = self._tester
        if not tester.can_dial:
            raise Unsupported(f"a call cannot be waited for on {tester.bearer.name}")
        self.close()
        earlier = self._call.trace if self._call else None
        ended_at = earlier.ended_at if earlier else tester.now
        has_called = tester.until(self._is_ringing, ended_at + seconds - tester.now)
        if earlier:
            earlier.watched_s = seconds
        if not has_called:
            return None
        call = self._take_call("redial")
        call.trace.is_redial = True
        if earlier:
            earlier.redial = call.trace
            earlier.redial_s = tester.now - ended_at
        return call

    def call_back(self) -> IvsCall:
        """Calls the last caller. The call `is_up` if the IVS has answered."""
        tester = self._tester
        if not tester.can_dial:
            raise Unsupported(f"a call cannot be placed on {tester.bearer.name}")
        earlier = self._call.trace if self._call else None
        target = (earlier and earlier.caller) or tester.config.tester.number
        if not target:
            raise Unsupported("it did not say how to call it back; set tester.number")
        call = self._dial(IvsCall, target, "our call", tester.config.limits.call_back_s)
        call.trace.earlier = earlier
        call.trace.caller = target
        call.trace.triggered = self._triggered
        if earlier:
            earlier.leads_to_our_call = True
        return call

    def bring_to_rest(self) -> None:
        """Takes and acknowledges any calls that it still places, so that the next trigger finds it idle."""
        tester = self._tester
        self.close()
        if not tester.can_dial:
            return
        for _ in range(MOST_STRAY_CALLS):
            quiet_s = tester.now - self._call.trace.ended_at if self._call else 0.0
            if not tester.until(self._is_ringing, max(BETWEEN_CALLS_S - quiet_s, CATCH_UP_S)):
                return
            call = self._take_call("a call that was not asked for")
            call.trace.script = "stray"
            with call, contextlib.suppress(NoCall, Unsupported):
                call.take_msd()

    def wait(self, seconds: float) -> None:
        """Between two calls."""
        self.close()
        self._tester.until(never, seconds)

    def _refuse_as_configured(self) -> None:
        tester = self._tester
        behaviour = tester.config.tester
        redial_s = tester.config.limits.redial_s
        for _ in range(behaviour.refuse):
            refused = self._take_call("refused")
            refused.trace.script = "stray"
            refused.refuse(behaviour.refusal_status)
            if not tester.until(self._is_ringing, redial_s):
                raise self._no_call(f"it did not call again within {redial_s:g} s of a refusal")

    def _take_call(self, title: str = "") -> IvsCall:
        telephone = self._tester.telephone
        trace = self._tester.new_trace(title)
        trace.triggered = self._triggered
        trace.caller = telephone.return_address or telephone.caller
        call = IvsCall(self._tester, trace)
        self._call = call
        return call

    def _no_call(self, why: str) -> NoCall | Unsupported:
        trace = self._tester.new_trace()
        trace.our_limit = our_limit_in(trace)
        if trace.our_limit:
            return Unsupported(trace.our_limit)
        trace.failure = why
        return NoCall(why)

    def _is_ringing(self) -> bool:
        return self._tester.telephone.state is CallState.RINGING
