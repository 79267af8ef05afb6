"""Who has one caller: its parties, the telephones that are ringing for it, and what happens when they go.

Once the modems are done, a caller with no party is forwarded to the PBX, again and again if need be. Whenever the last
party goes without meaning to end the call, the call is back on alert.
"""

from collections.abc import Callable
from typing import Any

from modem.arrays import Floats
from modem.errors import EcallError
from modem.host.reports import Report
from modem.telephone.interface import CallState, MsdWanted, Referred
from psap.incidents import events
from psap.incidents.events import UNNAMED_OPERATOR
from psap.lines.answer import Answer
from psap.lines.bridge.leg import Leg, Purpose
from psap.lines.bridge.mixer import Mixer
from psap.lines.bridge.parties import Browser, Party
from psap.lines.context import LineContext
from psap.lines.live_call import LiveCall
from psap.lines.orders import Order

PBX = "the PBX"
FORWARD_AGAIN_S = 10.0
# So that nobody is forgotten on hold.
LONGEST_HOLD_S = 60.0
MOST_PARTIES = 8
_REPORTS_OF_A_LEG = ("data_refused", "audio_lost", "audio_unreadable", "audio_back")


class Bridge:
    """For one call. Only `describe` may be called from other threads."""

    def __init__(self, call: LiveCall, answer: Answer, context: LineContext, report: Callable[[Report], None]) -> None:
        self.parties: list[Party] = []
        self.legs: list[Leg] = []
        """Both are replaced and never changed, since the desk reads them."""
        self.held = False
        self.modem_has_the_line = True
        self.unheard_since: float | None = None
        """The modems are done, the call is not on hold, and it has no party."""
        self.answer = answer
        self._call = call
        self._context = context
        self._report = report
        self._mixer = Mixer()
        self._now = 0.0
        self._forward_at = 0.0
        self._remind_at: float | None = None
        self._plays_waiting_tone = False
        self._is_unattended = False

    @property
    def carries_sound(self) -> bool:
        return bool(self.parties) or self.held or self._plays_waiting_tone

    def describe(self) -> dict[str, Any]:
        return {
            "parties": [{"kind": party.kind, "name": party.name} for party in self.parties],
            "ringing": [{"purpose": leg.purpose.value, "name": leg.name} for leg in self.legs if leg.is_ringing],
            "held": self.held,
            "modem_has_the_line": self.modem_has_the_line,
            "unheard": self.unheard_since is not None,
        }

    def carry(self, heard: Floats, is_transferring: bool, hears_a_modem: bool, now: float) -> Floats | None:
        """The frame for the caller. None during a transfer, so that no voice can harm it.

        A vehicle may go on sending after we have given up. That is turned down, but the caller hears the operator.
        """
        modem_has_the_line = is_transferring or hears_a_modem
        self.modem_has_the_line = modem_has_the_line
        said = None
        if self.parties:
            said = self._mixer.mix(heard, self.parties, self.held, modem_has_the_line, now)
        if is_transferring:
            return None
        if self.held or (self._plays_waiting_tone and not self.parties):
            return self._mixer.waiting_tone()
        return said

    def join(self, party: Party, unasked: bool = False) -> None:
        """A headset that comes `unasked` may be lying on the table, so it ends no alert."""
        if len(self.parties) >= MOST_PARTIES:
            raise EcallError(f"a call may have {MOST_PARTIES} parties")
        self.parties = [*self.parties, party]
        self.unheard_since = None
        self._plays_waiting_tone = False
        self._remind_at = None
        self._report(Report("party_joined", f"{_in_words(party)} can hear the caller"))
        if isinstance(party, Leg):
            self._attended(phone=party.name)
        elif not unasked:
            self._attended()
        for leg in self.legs:
            if leg.is_ringing and leg.purpose is Purpose.FORWARD:
                leg.dismiss("somebody else has the call")

    def part(self, party: Party, why: str, on_purpose: bool = False) -> None:
        """`on_purpose` is for an operator who turns to another call. If this one is on hold, it may wait."""
        if party not in self.parties:
            return
        self._remove(party, why)
        if self.parties or self.answer.is_ending:
            return
        if self.held and on_purpose:
            self._remind_at = self._now + LONGEST_HOLD_S
        else:
            self.held = False
            self.alert(why)

    def alert(self, why: str) -> None:
        """Puts the call back on alert, unless somebody can hear it."""
        if self.parties or self.answer.is_ending:
            return
        self._report(Report("unattended", f"back on alert: {why}"))
        self._is_unattended = True
        self._call.write(events.Unattended(why), self._now)

    def hold(self, held: bool) -> None:
        self.held = held
        self._remind_at = self._now + LONGEST_HOLD_S if held and not self.parties else None

    def clear_down(self) -> None:
        """An operator means to end the call, so it need alert nobody."""
        self.answer.clear_down()
        self._attended()

    def dial(self, wanted: str, purpose: Purpose, order: Order) -> None:
        if any(leg.is_ringing and leg.purpose is not Purpose.FORWARD for leg in self.legs):
            raise EcallError("a telephone is ringing for this call already; hang that up first")
        if len(self.parties) >= MOST_PARTIES:
            raise EcallError(f"a call may have {MOST_PARTIES} parties")
        name, target = self._context.dialler.resolve(wanted)
        self._dial(name, target, purpose).order = order

    def hang_up_phones(self, operator: str) -> None:
        legs = [leg for leg in self.legs if not leg.is_dismissed]
        if not legs:
            raise EcallError("no telephone is in this call, or ringing for it")
        why = f"{_operator_in_words(operator)} hung up the telephones"
        self._forward_at = self._now + FORWARD_AGAIN_S
        for leg in legs:
            self._finish_order(leg, False, "cancelled")
            leg.dismiss(why)
            self.part(leg, why)

    def pass_on_msd(self) -> None:
        """A new one has come."""
        for leg in self.legs:
            leg.missed_an_msd = True
            self._send_msd(leg)

    def refuse_msd_requests(self) -> None:
        """The vehicle gave none."""
        for leg in self.legs:
            if leg.wants_msd:
                leg.wants_msd = False
                leg.phone.refuse_msd_request()

    def step_parties(self, now: float) -> bool:
        """True if there was news."""
        self._now = now
        had_news = False
        for leg in self.legs:
            had_news |= self._step_leg(leg)
        for party in self.parties:
            if isinstance(party, Browser) and party.left_because:
                self.part(party, party.left_because, on_purpose=party.left_on_purpose)
                had_news = True
        return had_news

    def step(self, now: float, modems_are_done: bool) -> None:
        self._now = now
        if not self.parties:
            self.modem_has_the_line = not modems_are_done
        if self._remind_at is not None and now >= self._remind_at:
            self.hold(False)
            self._plays_waiting_tone = True
            self.alert(f"it has been on hold for {LONGEST_HOLD_S:g} s")
        if self.parties or self.held or self.answer.is_ending:
            self.unheard_since = None
        elif modems_are_done:
            self._look_for_a_party()

    def close(self, why: str) -> None:
        for party in self.parties:
            party.dismiss(why)
        for leg in self.legs:
            self._finish_order(leg, False, "the call ended first")
            leg.dismiss(why)
            leg.phone.close()
        self.parties = []
        self.legs = []

    def _look_for_a_party(self) -> None:
        forward_to = self._context.config.calls.forward_to
        if self.unheard_since is None:
            self.unheard_since = self._now
        if forward_to and self._now >= self._forward_at and not self.legs:
            try:
                self._dial(PBX, forward_to, Purpose.FORWARD)
            except EcallError as error:  # the allow list may have changed
                self._forward_failed(str(error))

    def _dial(self, name: str, target: str, purpose: Purpose, replaces: str = "") -> Leg:
        phone = self._context.dialler.dial(target, self._call, replaces)
        leg = Leg(phone, name, purpose, self._now + self._context.config.calls.forward_wait_s)
        self.legs = [*self.legs, leg]
        self._plays_waiting_tone = True
        self._report(Report("passing_on", f"calling {name} ({purpose.value})"))
        return leg

    def _step_leg(self, leg: Leg) -> bool:
        had_news = False
        for news in leg.phone.step(self._now):
            if isinstance(news, MsdWanted):
                self._report(Report("msd_wanted", f"{leg.name} asks for a new MSD"))
                leg.wants_msd = True
                self.answer.request()
                had_news = True
            elif isinstance(news, Referred):
                self._obey_referral(leg, news)
            elif isinstance(news, Report) and news.name in _REPORTS_OF_A_LEG:
                self._report(Report(f"phone_{news.name}", f"{leg.name}: {news.text}"))
        state = leg.phone.state
        if state is CallState.IDLE:
            self._leg_ended(leg)
        elif state is CallState.ACTIVE and not (leg.is_answered or leg.is_dismissed):
            self._leg_answered(leg)
        elif leg.is_ringing and self._now >= leg.give_up_at:
            leg.dismiss("no answer")
            self._leg_failed(leg, f"no answer within {self._context.config.calls.forward_wait_s:g} s")
        else:
            return had_news
        return True

    def _obey_referral(self, referrer: Leg, referred: Referred) -> None:
        try:
            if len(self.legs) >= MOST_PARTIES:
                raise EcallError(f"a call may have {MOST_PARTIES} parties")
            # A third party can pass on only its own part.
            purpose = Purpose.THIRD_PARTY if referrer.purpose is Purpose.THIRD_PARTY else Purpose.TRANSFER
            self._dial(referred.target, referred.target, purpose, referred.replaces).referrer = referrer
        except EcallError as error:
            self._report(Report("passing_on_failed", f"{referrer.name}'s transfer failed: {error}"))
            referrer.phone.end_referral(succeeded=False)

    def _leg_answered(self, leg: Leg) -> None:
        leg.is_answered = True
        if leg.referrer:
            leg.referrer.phone.end_referral(succeeded=True)
            leaving: list[Party] = [leg.referrer]
        elif leg.purpose is Purpose.TRANSFER:
            leaving = self.parties
            self.held = False
        else:
            leaving = []
        for party in leaving:
            if party in self.parties:
                self._remove(party, f"the call was transferred to {leg.name}")
        if len(self.parties) >= MOST_PARTIES:
            leg.dismiss("too many parties")
            self._leg_failed(leg, f"a call may have {MOST_PARTIES} parties")
            return
        self.join(leg)
        self._finish_order(leg, True, f"{leg.name} has answered")
        self._context.counters.count_passed_on(leg.purpose.value, True)
        self._send_msd(leg)

    def _leg_ended(self, leg: Leg) -> None:
        self.legs = [each for each in self.legs if each is not leg]
        ending = leg.phone.ending
        if leg.is_dismissed:
            return
        if not leg.is_answered:
            self._leg_failed(leg, ending.plain_words or ending.cause)
            return
        self._forward_at = self._now + FORWARD_AGAIN_S
        successors = [each for each in self.legs if each.is_ringing and each.purpose is not Purpose.FORWARD]
        if successors:  # whoever transfers a call need not wait for the answer
            self._plays_waiting_tone = True
            self._remove(leg, f"{leg.name} hung up")
            return
        had_the_call = leg.purpose is not Purpose.THIRD_PARTY and self.parties == [leg]
        if ending.normal and had_the_call and not leg.phone.has_failed_referral:
            self.answer.clear_down()
        self._plays_waiting_tone = True
        self.part(leg, f"{leg.name} hung up" if ending.normal else f"the call to {leg.name} broke: {ending.cause}")

    def _leg_failed(self, leg: Leg, why: str) -> None:
        self._context.counters.count_passed_on(leg.purpose.value, False)
        if leg.purpose is Purpose.FORWARD:
            self._forward_failed(why)
            return
        self._report(Report("passing_on_failed", f"{leg.name} did not take the call: {why}"))
        self._finish_order(leg, False, why)
        if leg.referrer:
            leg.referrer.phone.end_referral(succeeded=False)
        if not self.held:
            self.alert(f"{leg.name} did not take the call: {why}")

    def _forward_failed(self, why: str) -> None:
        self._forward_at = self._now + FORWARD_AGAIN_S
        self._plays_waiting_tone = True
        self._report(Report("passing_on_failed", f"{PBX} did not take the call: {why}"))
        if not self._is_unattended:
            self.alert(f"{PBX} did not take the call: {why}")

    def _send_msd(self, leg: Leg) -> None:
        """Only a telephone that says that it can take one gets an MSD that it did not ask for."""
        msd = self._call.latest_readable_msd
        if msd and leg.missed_an_msd and leg in self.parties and (leg.wants_msd or leg.phone.carries_msds):
            leg.phone.send_msd(msd)
            leg.missed_an_msd = False
            leg.wants_msd = False

    def _remove(self, party: Party, why: str) -> None:
        self.parties = [each for each in self.parties if each is not party]
        party.dismiss(why)
        self._report(Report("party_left", f"{_in_words(party)} has left: {why}"))

    def _attended(self, phone: str = "") -> None:
        if phone or self._is_unattended:
            self._call.write(events.Attended(phone), self._now)
        self._is_unattended = False

    def _finish_order(self, leg: Leg, done: bool, result: str) -> None:
        if leg.order:
            leg.order.finish(self._context, done, result)
            leg.order = None


def _in_words(party: Party) -> str:
    return _operator_in_words(party.name) if isinstance(party, Browser) else party.name


def _operator_in_words(operator: str) -> str:
    return "an operator" if operator == UNNAMED_OPERATOR else operator
