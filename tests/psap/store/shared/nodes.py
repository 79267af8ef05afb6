"""Nodes' stores without their services, so that a test says when each one copies."""

from psap.incidents.events import Entry
from psap.incidents.objects import detailed_call_object
from psap.incidents.search import Filter
from psap.store.database import Store
from psap.store.shared import copying
from psap.store.shared.connection import Address, Connection
from psap.store.shared.recordings import Uploader
from psap.store.shared.replica import Replica
from tests.psap.calls import START


class Member:
    def __init__(self, folder, url):
        self.store = Store(folder, node=folder.name)
        self.replica = Replica(self.store)
        self.connection = None
        self.connect(url)

    def connect(self, url):
        """True if the database has lost entries."""
        self.close()
        self.connection = Connection(Address(url))
        return copying.join(self.replica, self.connection, copying.centre_of(self.replica, self.connection))

    def close(self):
        if self.connection:
            self.connection.close()

    def sync(self):
        copying.catch_up(self.replica, self.connection)

    def send_recordings(self):
        Uploader(self.replica, self.connection).send_all()

    def act(self, operator, changes, at=START + 20):
        self.store.append([Entry(call_id, at, self.store.node, event, operator) for call_id, event in changes])

    def shown(self):
        return {call.id: detailed_call_object(self.store.view(call.id)) for call in self.store.every_call(Filter())}


def sync(*members):
    for member in (*members, *members):
        member.sync()
