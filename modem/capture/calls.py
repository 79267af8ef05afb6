"""A call as a capture shows it: its signalling, both directions of its sound, and each hop at which it was seen."""

from dataclasses import dataclass

from modem.capture.copies import Match
from modem.capture.dialogs import Dialog
from modem.capture.flows import Flow
from modem.capture.packets import Ends
from modem.capture.signalling import Announced, SipSeen
from modem.telephone.sip.message.identity import identity_of

# A copy may have this many packets that its source lacks, and still have nothing new to say.
UNMATCHED_PACKETS = 2


@dataclass(frozen=True, eq=False)
class Hop:
    """One direction of the sound, at one place in the network."""

    flow: Flow
    follows: "Hop | None"
    """The hop before it, if the packets show which that is."""
    is_copy: bool
    """It has no packet that the hop before it lacks."""
    lost: int
    """Packets that never got here. Those that a later hop has were missed only by the capture."""

    @property
    def newly_lost(self) -> int:
        return max(0, self.lost - self.follows.lost) if self.follows else self.lost


@dataclass(frozen=True, eq=False)
class CapturedCall:
    number: int
    """From 1, in the order in which the capture's calls are handed on."""
    began: float
    """In seconds since 1970, as are all its times."""
    ended: float
    call_ids: tuple[str, ...]
    """More than one if a back-to-back user agent passed it on. The caller's side comes first."""
    signalling: tuple[SipSeen, ...]
    """Each message once, as on the caller's side."""
    sip_hops: tuple[Ends, ...]
    directions: tuple[tuple[Hop, ...], tuple[Hop, ...]]
    """Each in order of travel. The first is from the caller, or with no SIP from the side that sent first."""

    @property
    def hops(self) -> list[Hop]:
        return [*self.directions[0], *self.directions[1]]

    @property
    def hop_count(self) -> int:
        """At how many places it was seen at once. A call that moved to other ports is still at one."""
        most = len(self.sip_hops)
        for hops in self.directions:
            for hop in hops:
                middle = (hop.flow.began + hop.flow.heard_at) / 2
                most = max(most, sum(each.flow.began <= middle <= each.flow.heard_at for each in hops))
        return most

    @property
    def caller(self) -> str:
        invites = (seen.message for seen in self.signalling if seen.message.method == "INVITE")
        return next((identity_of(invite).caller for invite in invites), "")

    def direction_of(self, flow: Flow) -> int:
        return 0 if any(hop.flow is flow for hop in self.directions[0]) else 1


@dataclass(eq=False)
class Linked:
    """A flow, with what ties it to the rest of its call."""

    flow: Flow
    dialog: Dialog | None = None
    source: Match | None = None
    """With the flow that it is a copy of."""

    def announced(self) -> list[Announced]:
        """What SDP has said of the flow's ends. The receiver's own payload types count first."""
        known = self.dialog.announced if self.dialog else {}
        return [known[end] for end in reversed(self.flow.ends) if end in known]


def assemble(number: int, dialogs: list[Dialog], flows: list[Linked]) -> CapturedCall:
    dialogs = sorted(dialogs, key=lambda dialog: dialog.number)
    flows = sorted(flows, key=lambda linked: (linked.flow.began, linked.flow.channel))
    sides = _sides(flows)
    hops = _hops(flows)
    return CapturedCall(
        number,
        began=min([each.began for each in dialogs] + [each.flow.began for each in flows]),
        ended=max([each.heard_at for each in dialogs] + [each.flow.heard_at for each in flows]),
        call_ids=tuple(dialog.call_id for dialog in dialogs),
        signalling=_signalling(dialogs),
        sip_hops=tuple(hop for dialog in dialogs for hop in dialog.hops),
        directions=(
            tuple(hop for hop in hops if sides[hop.flow] == 0),
            tuple(hop for hop in hops if sides[hop.flow] == 1),
        ),
    )


def _signalling(dialogs: list[Dialog]) -> tuple[SipSeen, ...]:
    """Of the later dialogs, only an MSD that the first lacks."""
    messages = list(dialogs[0].messages) if dialogs else []
    known = {part.payload for seen in messages for part in seen.contents.msds}
    for dialog in dialogs[1:]:
        for seen in dialog.messages:
            payloads = {part.payload for part in seen.contents.msds}
            if payloads - known:
                messages.append(seen)
                known |= payloads
    return tuple(sorted(messages, key=lambda seen: seen.time))


def _sides(flows: list[Linked]) -> dict[Flow, int]:
    """Each flow's direction: by SDP, or else by the flows that it answers, copies or is copied by."""
    by_ends: dict[Ends, int] = {}

    def settle(ends: Ends, side: int) -> None:
        by_ends.setdefault(ends, side)
        by_ends.setdefault((ends[1], ends[0]), 1 - side)

    for linked in flows:
        side = _side_by_sdp(linked)
        if side is not None:
            settle(linked.flow.ends, side)
    matches = [linked.source for linked in flows if linked.source]
    for linked in flows:
        # A flow that nothing ties to a side yet is taken for the first.
        while pair := _half_settled(matches, by_ends):
            settle(pair[1], by_ends[pair[0]])
        settle(linked.flow.ends, 0)
    return {linked.flow: by_ends[linked.flow.ends] for linked in flows}


def _half_settled(matches: list[Match], by_ends: dict[Ends, int]) -> tuple[Ends, Ends] | None:
    """The ends of a flow whose side is known, and those of its copy or source, whose side is not."""
    for match in matches:
        for known, other in (match.flows, match.flows[::-1]):
            if known.ends in by_ends and other.ends not in by_ends:
                return known.ends, other.ends
    return None


def _side_by_sdp(linked: Linked) -> int | None:
    dialog = linked.dialog
    if dialog is None:
        return None
    source, destination = linked.flow.ends
    if destination in dialog.announced:
        return 1 if destination in dialog.callers_ports else 0
    return 0 if source in dialog.callers_ports else 1


def _hops(flows: list[Linked]) -> list[Hop]:
    """Each after the one that it follows."""
    followers: dict[Flow | None, list[Linked]] = {}
    for linked in flows:
        followers.setdefault(linked.source.earlier if linked.source else None, []).append(linked)
    in_order = list(followers.get(None, []))
    for linked in in_order:  # it grows as it is walked
        in_order += followers.get(linked.flow, [])
    placed = set(in_order)
    in_order += [linked for linked in flows if linked not in placed]  # a ring, by clocks that disagree

    lost = {linked.flow: linked.flow.lost for linked in flows}
    for linked in reversed(in_order):
        if linked.source and linked.source.is_exact:
            earlier = linked.source.earlier
            lost[earlier] = min(lost[earlier], lost[linked.flow])

    hops: dict[Flow, Hop] = {}
    for linked in in_order:
        match = linked.source
        follows = hops.get(match.earlier) if match else None
        is_copy = False
        if match and follows and follows.flow.has_sound:
            is_copy = match.identical >= linked.flow.packets - UNMATCHED_PACKETS
        hops[linked.flow] = Hop(linked.flow, follows, is_copy, lost[linked.flow])
    return list(hops.values())
