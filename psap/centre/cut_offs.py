"""Ends the calls and orders of a node that has stopped, and puts that right if it had only lost the database."""

from collections.abc import Callable

from modem.host.reports import Report
from psap.centre.messenger import Messenger
from psap.centre.replicator import Replicator
from psap.incidents import events
from psap.incidents.call import UNDER_WAY, CallRecord
from psap.incidents.events import Entry
from psap.service import PsapService
from psap.store.database import Store
from psap.store.shared.nodes import DEAD_AFTER_S


class Watch:
    """For one thread."""

    def __init__(
        self, service: PsapService, messenger: Messenger, replicator: Replicator, clock: Callable[[], float]
    ) -> None:
        self._service = service
        self._messenger = messenger
        self._replicator = replicator
        self._clock = clock
        self._journal = service.journal
        self._node = service.journal.node
        self._store = Store(service.journal.store.folder, node=self._node)
        self._written: list[Entry] = []

    def look(self) -> None:
        """Raises StoreError."""
        is_behind = self._messenger.connected_at is not None and not self._replicator.is_caught_up
        if is_behind or not all(map(self._journal.is_saved, self._written)):
            return
        self._written = []
        dead = self._dead_nodes()
        # Asked on both sides of the store, since a call may begin or end meanwhile.
        under_way = self._journal.under_way()
        calls = self._store.open_calls()
        under_way |= self._journal.under_way()
        for call in calls:
            for order in call.orders:
                is_from_our_last_run = order.node == self._node and order.id not in under_way
                if order.state == UNDER_WAY and (is_from_our_last_run or order.node in dead):
                    ended = events.OrderEnded(order.id, done=False, result=f"node {order.node} stopped")
                    self._written.append(Entry(call.id, self._clock(), self._node, ended))
            if call.ended is None and not call.is_history:
                self._end_if_cut_off(call, dead, is_up_here=call.id in under_way)
        self._correct_our_calls({call.id for call in calls if call.ended is None})
        self._journal.add(*self._written)

    def _dead_nodes(self) -> dict[str, float]:
        """With when each was last heard. Only the living node whose name comes first acts on them."""
        peers = self._messenger.peers
        if self._messenger.connected_s < DEAD_AFTER_S:  # after an outage, the others need time to connect again too
            return {}
        if any(peer.is_alive and peer.name < self._node for peer in peers):
            return {}
        return {peer.name: self._clock() - peer.silent_s for peer in peers if not peer.is_alive}

    def _end_if_cut_off(self, call: CallRecord, dead: dict[str, float], is_up_here: bool) -> None:
        if call.node in dead:
            ended_at = dead[call.node]
            reason = f"cut off: node {call.node} stopped"
        elif call.node == self._node and not is_up_here:
            whole = self._store.call(call.id) or call
            ended_at = call.started + max((at_s for at_s, _, _ in whole.events), default=0.0)
            reason = "interrupted"
        else:
            return
        self._written.append(Entry(call.id, ended_at, self._node, events.CutOff(reason)))
        self._service.context.log(Report("cut_off", f"a call of node {call.node} was cut off", {"call": call.id}))

    def _correct_our_calls(self, shown_as_up: set[str]) -> None:
        for line in self._service.lines:
            live = line.call
            stored = self._store.call(live.id) if live and live.id not in shown_as_up else None
            if stored and stored.is_cut_off:
                self._written.append(Entry(stored.id, self._clock(), self._node, events.StillUp()))
