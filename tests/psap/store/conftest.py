import pytest

from psap.store.database import Store
from tests.psap.store.shared.nodes import Member


@pytest.fixture
def member(tmp_path, database):
    """Makes a node's store, by its name."""
    made = []

    def make(name, url=database):
        made.append(Member(tmp_path / name, url))
        return made[-1]

    yield make
    for each in made:
        each.close()


class Alone:
    def flags(self, store):
        """What names these calls to a command."""
        return ["--data", store.folder]

    def elsewhere(self, store):
        """The store from which another desk would show them."""
        return store


class Shared:
    """Whatever is read has been through PostgreSQL."""

    def __init__(self, member, database):
        self._member = member
        self._database = database

    def flags(self, store):
        writer = self._member(store.folder)
        writer.sync()
        writer.send_recordings()
        return ["--database", self._database]

    def elsewhere(self, store):
        self.flags(store)
        reader = self._member("reader")
        reader.sync()
        return Store(reader.store.folder)


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.postgres)])
def back_end(request):
    if request.param == "sqlite":
        return Alone()
    return Shared(request.getfixturevalue("member"), request.getfixturevalue("database"))
