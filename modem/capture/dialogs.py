"""The SIP messages of a capture, sorted by Call-ID, and which dialog each RTP flow belongs to."""

from dataclasses import dataclass, field

from modem.capture.copies import on_one_host
from modem.capture.packets import Endpoint, Ends
from modem.capture.signalling import Announced, SipSeen
from modem.telephone.sip.message.identity import identity_of

MOST_MESSAGES = 500
MOST_SHARING_A_PORT = 64
# How long a dialog waits for stragglers: after its BYE, after a refusal (RFC 3261's timer H), and with neither.
AFTER_BYE_S = 5.0
AFTER_REFUSAL_S = 32.0
IDLE_S = 3600.0
# Sound that begins later than this after a BYE is another call's.
LATE_SOUND_S = 1.0
# A back-to-back user agent sends its own INVITE within this time.
PASSED_ON_WITHIN_S = 2.0
_OPENING_METHODS = ("INVITE", "INFO")


@dataclass(eq=False)
class Dialog:
    """All that has one Call-ID, at however many hops."""

    call_id: str
    number: int
    began: float
    heard_at: float
    caller_tag: str
    messages: list[SipSeen] = field(default_factory=list)
    """Each once."""
    invite: SipSeen | None = None
    hops: list[Ends] = field(default_factory=list)
    """Where its INVITE was seen."""
    announced: dict[Endpoint, Announced] = field(default_factory=dict)
    callers_ports: set[Endpoint] = field(default_factory=set)
    bye_at: float | None = None
    is_answered: bool = False
    is_refused: bool = False
    is_passed_on: bool = False
    _seen: set[int] = field(default_factory=set)

    def add(self, seen: SipSeen) -> None:
        message = seen.message
        self.heard_at = seen.time
        if is_first_invite(seen):
            self.invite = self.invite or seen
            self.is_refused = False
            if seen.ends not in self.hops and len(self.hops) < MOST_MESSAGES:
                self.hops.append(seen.ends)
        elif message.method == "BYE" and self.bye_at is None:
            self.bye_at = seen.time
        elif message.status >= 200 and message.cseq.method == "INVITE":
            self.is_answered |= message.status < 300
            self.is_refused = bool(self.invite) and not self.is_answered
        for announced in seen.announced:
            self.announced[announced.endpoint] = announced
            if (message.from_tag == self.caller_tag) == bool(message.method):
                self.callers_ports.add(announced.endpoint)
        # An INVITE that is sent again after a challenge has a new CSeq, but the same MSD.
        msds = seen.contents.msds
        sequence = None if message.method == "INVITE" and msds else message.cseq
        key = hash((message.from_tag, message.status, sequence, *msds))
        if key not in self._seen and (msds or len(self.messages) < MOST_MESSAGES):
            self._seen.add(key)
            self.messages.append(seen)

    def names(self, ends: Ends) -> int:
        """How many of a flow's two ends its SDP has named."""
        return sum(end in self.announced for end in ends)

    def is_over(self, time: float) -> bool:
        quiet_s = abs(time - self.heard_at)
        if self.bye_at is not None:
            return quiet_s > AFTER_BYE_S
        return quiet_s > (AFTER_REFUSAL_S if self.is_refused else IDLE_S)

    def is_followed_by(self, seen: SipSeen) -> bool:
        """Whether this begins another call under the same Call-ID, as a replayed scenario does."""
        if self.bye_at is None or not is_first_invite(seen):
            return False
        if seen.message.from_tag != self.caller_tag:
            return True
        return seen.ends in self.hops and abs(seen.time - self.bye_at) > LATE_SOUND_S


def is_first_invite(seen: SipSeen) -> bool:
    return seen.message.method == "INVITE" and not seen.message.to_tag


class Dialogs:
    """Those that are not yet handed on."""

    def __init__(self) -> None:
        self.announcements = 0
        """A count, by which a flow knows when to ask for its dialog again."""
        self._count = 0
        self._by_call_id: dict[str, Dialog] = {}
        self._by_port: dict[Endpoint, list[Dialog]] = {}
        self._by_content: dict[object, list[Dialog]] = {}

    def take(self, seen: SipSeen) -> Dialog | None:
        """None for a message that is no part of a call."""
        message = seen.message
        dialog = self._by_call_id.get(message.call_id)
        if dialog is None or dialog.is_followed_by(seen):
            if not (message.cseq.method in _OPENING_METHODS or seen.contents.msds or seen.announced):
                return None
            self._count += 1
            dialog = Dialog(message.call_id, self._count, seen.time, seen.time, message.from_tag)
            self._by_call_id[message.call_id] = dialog
        for endpoint in {each.endpoint for each in seen.announced} - dialog.announced.keys():
            self._by_port[endpoint] = [*self._by_port.get(endpoint, [])[-MOST_SHARING_A_PORT:], dialog]
            self.announcements += 1
        dialog.add(seen)
        return dialog

    def expects(self, destination: Endpoint) -> bool:
        return destination in self._by_port

    def of_flow(self, ends: Ends, time: float, current: Dialog | None = None) -> Dialog | None:
        """Test tools use one port for many calls, so the dialog that names both ends counts first."""
        source, destination = ends
        candidates = [
            dialog
            for dialog in (*self._by_port.get(source, []), *self._by_port.get(destination, []))
            if dialog.bye_at is None or abs(time - dialog.bye_at) < LATE_SOUND_S
        ]
        if current:
            candidates.append(current)

        def likelihood(dialog: Dialog) -> tuple[int, bool, int, int]:
            sharing = min(len(self._by_port.get(end, [])) for end in ends if end in dialog.announced)
            return dialog.names(ends), dialog.bye_at is None, -sharing, dialog.number

        return max(candidates, key=likelihood, default=None)

    def passed_on_from(self, dialog: Dialog) -> Dialog | None:
        """The dialog that this new one continues, on the far side of a back-to-back user agent."""
        invite = dialog.invite
        assert invite
        content = _content(invite)
        if not content:
            return None
        recent = [each for each in self._by_content.get(content, []) if invite.time - each.began < PASSED_ON_WITHIN_S]
        self._by_content[content] = [*recent, dialog]
        earlier = [each for each in recent if not each.is_passed_on and _leads_to(each.hops[-1], invite.ends)]
        # Callers may share a number, and then nothing says which is which.
        if not earlier or (len(earlier) > 1 and not invite.contents.msds):
            return None
        earlier[0].is_passed_on = True
        return earlier[0]

    def forget(self, dialog: Dialog) -> None:
        if self._by_call_id.get(dialog.call_id) is dialog:
            del self._by_call_id[dialog.call_id]
        for endpoint in dialog.announced:
            self._by_port[endpoint] = [each for each in self._by_port.get(endpoint, []) if each is not dialog]
            if not self._by_port[endpoint]:
                del self._by_port[endpoint]
        if dialog.invite:
            content = _content(dialog.invite)
            others = [each for each in self._by_content.pop(content, []) if each is not dialog]
            if others:
                self._by_content[content] = others


def _content(invite: SipSeen) -> object:
    """What a back-to-back user agent leaves as it is."""
    return tuple(part.payload for part in invite.contents.msds) or identity_of(invite.message).caller


def _leads_to(first: Ends, second: Ends) -> bool:
    if on_one_host(first, second):
        return second[0] == first[1]
    return second[0][0] == first[1][0] and second[1] != first[1]
