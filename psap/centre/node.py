"""This PSAP among the centre's others: what it knows of them, and which of them carries out an order."""

import contextlib
import time
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from modem.errors import EcallError
from modem.host.internal_errors import InternalErrors
from modem.host.reports import Report
from psap.centre.archivist import Archivist
from psap.centre.cut_offs import Watch
from psap.centre.messenger import Messenger, NameTakenError
from psap.centre.remote import OrderTaker, RemoteOrders
from psap.centre.replicator import Replicator
from psap.incidents.events import Entry
from psap.incidents.incident import CallView
from psap.lines import orders
from psap.lines.bridge.parties import Browser
from psap.lines.orders import Order
from psap.service import PsapService
from psap.store import damage
from psap.store.database import Store
from psap.store.purge import Purged
from psap.store.shared import copying
from psap.store.shared.connection import Address, Connection, DatabaseDownError
from psap.store.shared.nodes import DEAD_AFTER_S, Message, Peer
from psap.store.shared.recordings import download
from psap.store.shared.replica import Replica
from psap.store.shared.schema import WrongDatabaseError

# Long enough to outwait a name's last holder, whose machine may have lost its power.
START_WITHIN_S = DEAD_AFTER_S + 4
SHARE_WITHIN_S = 2.0
STOP_WITHIN_S = 5.0
BEHIND_UNTIL_ALARM_S = 5.0
DEAD_NODES_ARE_SHOWN_S = 24 * 3600.0


class Node:
    """Its methods may be called from any thread."""

    def __init__(self, service: PsapService, address: Address, log: Callable[[Report], None]) -> None:
        journal = service.journal
        self.name = journal.node
        self._service = service
        self._address = address
        self._log = log
        self._internal_errors = InternalErrors("stopped the sharing of calls")
        self._logged_problem: str | None = None
        self._store = Store(journal.store.folder, node=self.name)
        """For the messenger's thread."""
        self._messenger = Messenger(address, Replica(self._store), self._record_error)
        self._replicator = Replicator(address, journal, self._messenger, log, self._record_error)
        urls = [webhook.url for webhook in service.config.webhook]
        self._archivist = Archivist(address, journal, self._messenger, urls, self._record_error)
        self._remote_orders = RemoteOrders(self._messenger, self.time)
        self._order_taker = OrderTaker(self._messenger, self.time, self._carry_out)
        self._watch = Watch(service, self._messenger, self._replicator, self.time)
        self._messenger.describe = self._own_state
        self._messenger.on_message = self._take_message
        self._messenger.on_news = self._replicator.wake
        self._messenger.on_beat = self._tidy
        journal.on_saved = self._replicator.wake

    def start(self) -> None:
        """A node that has joined before also starts without the database. For a new one, the URL may be wrong."""
        has_joined = self._store.is_shared or bool(damage.unrecovered(self._store.folder))
        self._messenger.start()
        self._messenger.has_tried.wait(START_WITHIN_S)
        failure = self._messenger.failure
        if isinstance(failure, NameTakenError | WrongDatabaseError) or (failure and not has_joined):
            raise failure
        if not (has_joined or self._messenger.has_tried.is_set()):
            raise DatabaseDownError(f"{self._address} gave no answer within {START_WITHIN_S:g} s")
        self._replicator.start()
        self._archivist.start()
        if self._messenger.connected_at is not None:
            self._replicator.catch_up(SHARE_WITHIN_S)
            self._archivist.has_tried.wait(SHARE_WITHIN_S)  # so that we post nothing that another node has posted
        self._log(Report("node_ready", f"this is node {self.name}, on {self._address}", {"node": self.name}))

    def close(self) -> None:
        """After the service. What cannot be shared now is shared at the next start."""
        if self._messenger.connected_at is not None:
            self._messenger.leaves_for_good = self._replicator.catch_up(STOP_WITHIN_S)
        for worker in (self._replicator, self._archivist, self._messenger):
            worker.stop(STOP_WITHIN_S if self._messenger.connected_at is not None else 0)

    def time(self) -> float:
        """The centre's, which is the database's."""
        return time.time() + self._messenger.clock_offset_s

    def look_after_calls(self) -> None:
        """A chore."""
        self._watch.look()
        problem = self._problem()
        if problem != self._logged_problem:
            self._logged_problem = problem
            if problem:
                self._log(Report("database_problem", problem))
            else:
                self._log(Report("database_back", "calls are shared with the other nodes again"))

    def alarms(self) -> list[str]:
        alarms = [self._problem(), self._internal_errors.alarm(time.monotonic())]
        return [alarm for alarm in alarms if alarm]

    def describe(self) -> dict[str, Any]:
        shown = [peer for peer in self._messenger.peers if peer.silent_s < DEAD_NODES_ARE_SHOWN_S]
        nodes = [
            {"name": peer.name, "alive": peer.is_alive, "alarms": peer.state.get("alarms", []) if peer.is_alive else []}
            for peer in shown
        ]
        return {"other_nodes": nodes, "other_lines": self._other_lines()}

    def order_elsewhere(self, order: Order, view: CallView, party: Browser | None) -> Future[list[Entry]] | None:
        """None if it is for this node's own lines."""
        try:
            return self._send(order, view, party)
        except EcallError as error:
            refused: Future[list[Entry]] = Future()
            refused.set_exception(error)
            return refused

    def wait_until_shared(self) -> None:
        """Then we know what other nodes' operators did first. Without the database it does not wait."""
        self._replicator.catch_up(SHARE_WITHIN_S)

    def fetch_recording(self, call_id: str, path: Path) -> bool:
        with contextlib.closing(Connection(self._address)) as connection:
            return download(connection, call_id, path)

    def purge(self, store: Store, filed_before: float, keep_unhandled: bool) -> Purged:
        if not self._replicator.catch_up(SHARE_WITHIN_S):
            raise DatabaseDownError("retention waits until this node has all the centre's calls")
        with contextlib.closing(Connection(self._address)) as connection:
            return copying.purge(connection, store, filed_before, keep_unhandled)

    def _problem(self) -> str | None:
        failure = self._messenger.failure or self._replicator.failure
        if failure or not self._messenger.has_tried.is_set():
            why = failure or f"{self._address} does not answer"
            return f"calls are NOT being shared with the other nodes, nor are theirs shown here: {why}"
        if self._replicator.behind_s > BEHIND_UNTIL_ALARM_S:
            return "this node is catching up with the centre; the others' calls and its own may be shown late"
        if self._archivist.failure:
            return f"recordings are not being shared with the other nodes: {self._archivist.failure}"
        return None

    def _living_peers(self) -> list[Peer]:
        return [peer for peer in self._messenger.peers if peer.is_alive]

    def _other_lines(self) -> list[dict[str, Any]]:
        return [line | {"node": peer.name} for peer in self._living_peers() for line in peer.state.get("lines", [])]

    def _own_state(self) -> dict[str, Any]:
        """Without the lines' levels, which never rest."""
        lines = [line | {"level_dbfs": None} for line in self._service.describe_lines()]
        alarms = [*self._service.alarms(), *filter(None, [self._service.hearing.problem])]
        return {"lines": lines, "alarms": alarms, "has_a_page": self._service.hearing.has_a_page}

    def _send(self, order: Order, view: CallView, party: Browser | None) -> Future[list[Entry]] | None:
        node = self._node_for(order, view)
        if node == self.name:
            return None
        if self._messenger.connected_at is None:
            raise EcallError(f"node {node} has the call, and cannot be reached without the database")
        if order.name == orders.TALK and party is None:
            raise EcallError(f"node {node} has the call, so the headset cannot; talk from the desk's page")
        return self._remote_orders.submit(node, order, party)

    def _node_for(self, order: Order, view: CallView) -> str:
        if order.name == orders.CALL_BACK:
            return self._node_to_call_back(view)
        if order.name == orders.CANCEL_CALL_BACK:
            ids = {call.id for call in view.incident.calls}
            return str(next((line["node"] for line in self._other_lines() if line["calling_back"] in ids), self.name))
        return view.call.node if view.call.ended is None else self.name

    def _node_to_call_back(self, view: CallView) -> str:
        """This one, unless only another can dial."""
        ids = {call.id for call in view.incident.vehicle_of(view.call).calls}
        others = self._other_lines()
        for line in others:
            if line["call"] in ids or line["calling_back"] in ids:
                raise EcallError(f"this vehicle is on node {line['node']}, or is being called from there already")
        if any(line["can_dial"] for line in self._service.describe_lines()):
            return self.name
        able = [str(line["node"]) for line in others if line["can_dial"]]
        return view.call.node if view.call.node in able else next(iter(able), self.name)

    def _carry_out(self, order: Order, party: Browser | None) -> Future[list[Entry]]:
        with self._store.reading(self._service.journal.unsaved()) as reader:
            view = reader.view(order.call_id)
        if view is None:
            raise EcallError(f"node {self.name} does not have this call yet")
        return self._service.carry_out(order, view, party)

    def _take_message(self, message: Message) -> None:
        self._remote_orders.take(message)
        self._order_taker.take(message)

    def _tidy(self) -> None:
        self._remote_orders.tidy()
        self._order_taker.tidy()
        self._service.hearing.has_a_page_elsewhere = any(peer.state.get("has_a_page") for peer in self._living_peers())

    def _record_error(self, error: Exception) -> None:
        self._log(self._internal_errors.record(error, time.monotonic()))
