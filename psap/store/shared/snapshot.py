"""The centre's calls for a command, which is no node."""

import contextlib
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from psap.store.database import Store
from psap.store.purge import Purged
from psap.store.schema import DATABASE_NAME
from psap.store.shared import copying, schema
from psap.store.shared.connection import Address, Connection
from psap.store.shared.recordings import Uploader, download
from psap.store.shared.replica import Replica


class Snapshot:
    """A temporary store with all the centre's calls."""

    def __init__(self, store: Store, connection: Connection, own: Store | None) -> None:
        self.store = store
        self.connection = connection
        self._own = own

    def fetch_recording(self, call_id: str, path: Path) -> bool:
        """From this machine's node if that has it, since it may not have sent all of it yet."""
        if self._own:
            with contextlib.suppress(FileNotFoundError):
                shutil.copy2(self._own.recording_path(path.name), path)
                return True
        return download(self.connection, call_id, path)


@contextlib.contextmanager
def snapshot(url: str, folder: Path) -> Iterator[Snapshot]:
    """If the folder is one of the centre's nodes', its store is copied, which is far quicker than reading all."""
    with contextlib.ExitStack() as stack:
        connection = stack.enter_context(contextlib.closing(Connection(Address(url))))
        centre_id = schema.centre_in(connection)
        store = stack.enter_context(contextlib.closing(Store(Path(stack.enter_context(tempfile.TemporaryDirectory())))))
        own = None
        if (folder / DATABASE_NAME).exists():
            own = stack.enter_context(contextlib.closing(Store(folder, read_only=True)))
            membership = Replica(own).membership
            if membership and membership.centre == centre_id:
                with own.explained():
                    own.database.backup(store.database)
            else:
                own = None
        replica = Replica(store)
        copying.join(replica, connection, centre_id)
        copying.catch_up(replica, connection, sends=False)
        yield Snapshot(store, connection, own)


def purge_everywhere(url: str, folder: Path, older_than_s: float, keep_unhandled: bool) -> Purged:
    with snapshot(url, folder) as shared:
        now = time.time() + copying.clock_offset_s(shared.connection)
        return copying.purge(shared.connection, shared.store, now - older_than_s, keep_unhandled)


def bring_in(url: str, store: Store) -> int:
    """Adds a stopped PSAP's calls and recordings to the centre's. Gives how many calls the centre then has."""
    with contextlib.closing(Connection(Address(url))) as connection:
        replica = Replica(store)
        membership = replica.membership
        centre_id = schema.migrate(connection, membership.centre if membership else None)
        if not membership:
            store.close_interrupted()
        copying.join(replica, connection, centre_id)
        copying.catch_up(replica, connection)
        Uploader(replica, connection).send_all()
    with store.explained():
        return int(store.database.execute("SELECT count(*) FROM calls").fetchone()[0])
