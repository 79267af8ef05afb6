"""Gathers dialogs and flows into calls, and hands each call on once all of it is over.

These belong together:

- a flow, and the dialog whose SDP names it;
- two flows between the same ports, one each way, that were up at the same time;
- a flow, and its copy at a later hop;
- two dialogs on either side of a back-to-back user agent.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from modem.capture.calls import CapturedCall, Linked, assemble
from modem.capture.copies import CopyFinder, Match, on_one_host
from modem.capture.dialogs import Dialog, Dialogs
from modem.capture.flows import Flow
from modem.capture.signalling import SipSeen

# One direction may begin this long after the other has stopped.
TURN_S = 1.0


@dataclass(eq=False)
class _Group:
    dialogs: list[Dialog] = field(default_factory=list)
    flows: list[Linked] = field(default_factory=list)
    open_flows: int = 0

    @property
    def began(self) -> float:
        return min([each.began for each in self.dialogs] + [each.flow.began for each in self.flows])

    @property
    def is_call(self) -> bool:
        """A stray response is none."""
        messages = (seen for dialog in self.dialogs for seen in dialog.messages)
        return bool(self.flows) or any(seen.message.method == "INVITE" or seen.contents.msds for seen in messages)


class Grouping:
    """The calls that are not yet over."""

    def __init__(self) -> None:
        self.dialogs = Dialogs()
        self.copies = CopyFinder()
        self.calls_handed_on = 0
        self._groups: dict[_Group, None] = {}
        self._group_of: dict[Dialog | Flow, _Group] = {}
        self._links: dict[Flow, Linked] = {}

    def __len__(self) -> int:
        return len(self._groups)

    def take_message(self, seen: SipSeen) -> None:
        dialog = self.dialogs.take(seen)
        if dialog is None:
            return
        if dialog not in self._group_of:
            self._add(dialog, _Group(dialogs=[dialog]))
        if seen is dialog.invite and (earlier := self.dialogs.passed_on_from(dialog)):
            self._join(earlier, dialog)

    def begin_flow(self, linked: Linked) -> None:
        self._links[linked.flow] = linked
        self._add(linked.flow, _Group(flows=[linked], open_flows=1))

    def end_flow(self, flow: Flow, opposite: Flow | None) -> None:
        """`opposite` is the flow that is up between the same ports, the other way."""
        linked = self._links[flow]
        if linked.dialog:
            self._join(linked.dialog, flow)
        if opposite and self._are_one_leg(linked, self._links[opposite]):
            self._join(opposite, flow)
        for follower in self.copies.followers(flow):
            match = self._source_of(follower)
            if match and match.earlier is flow:
                self._link(match)
        if match := self._source_of(flow):
            self._link(match)
        self._group_of[flow].open_flows -= 1

    def finished(self, time: float | None, awaited: set[Dialog | None]) -> Iterator[CapturedCall]:
        """The calls that are over by this time, or with None all. `awaited` dialogs have a flow that is still up."""
        over = [
            group
            for group in self._groups
            if not group.open_flows
            and all(each not in awaited and (time is None or each.is_over(time)) for each in group.dialogs)
        ]
        over.sort(key=lambda group: group.began, reverse=True)
        while over:
            yield from self._hand_on(over.pop())

    def oldest(self, awaited: set[Dialog | None]) -> Iterator[CapturedCall]:
        """One that has no sound at present, to make room."""
        for group in self._groups:
            if not group.open_flows and awaited.isdisjoint(group.dialogs):
                yield from self._hand_on(group)
                return

    def _hand_on(self, group: _Group) -> Iterator[CapturedCall]:
        del self._groups[group]
        for dialog in group.dialogs:
            del self._group_of[dialog]
            self.dialogs.forget(dialog)
        for linked in group.flows:
            del self._group_of[linked.flow]
            del self._links[linked.flow]
            self.copies.forget(linked.flow)
        if group.is_call:
            self.calls_handed_on += 1
            yield assemble(self.calls_handed_on, group.dialogs, group.flows)

    def _are_one_leg(self, first: Linked, second: Linked) -> bool:
        if first.dialog and second.dialog:
            return False  # SDP has said all
        return max(first.flow.began, second.flow.began) < min(first.flow.heard_at, second.flow.heard_at) + TURN_S

    def _source_of(self, flow: Flow) -> Match | None:
        if self._links[flow].source:
            return None
        matches = self.copies.sources(flow)
        for match in matches:
            if not self._have_other_dialogs(match.earlier, flow):
                return match
        # Against the word of two Call-IDs, only a relay that is beyond doubt counts.
        if len(matches) == 1:
            earlier = matches[0].earlier
            is_relayed = earlier.ends[1][0] == flow.ends[0][0] and not on_one_host(earlier.ends, flow.ends)
            if matches[0].is_exact and is_relayed:
                return matches[0]
        return None

    def _have_other_dialogs(self, first: Flow, second: Flow) -> bool:
        one = self._links[first].dialog
        other = self._links[second].dialog
        return bool(one and other and self._group_of[one] is not self._group_of[other])

    def _link(self, match: Match) -> None:
        self._links[match.later].source = match
        self._join(match.earlier, match.later)

    def _add(self, member: Dialog | Flow, group: _Group) -> None:
        self._groups[group] = None
        self._group_of[member] = group

    def _join(self, first: Dialog | Flow, second: Dialog | Flow) -> None:
        kept = self._group_of[first]
        joining = self._group_of[second]
        if kept is joining:
            return
        del self._groups[joining]
        kept.dialogs += joining.dialogs
        kept.flows += joining.flows
        kept.open_flows += joining.open_flows
        for dialog in joining.dialogs:
            self._group_of[dialog] = kept
        for linked in joining.flows:
            self._group_of[linked.flow] = kept
