"""A thread that works with the database, and connects again whenever it has lost it."""

import contextlib
import threading
import time
from collections.abc import Callable

from modem.errors import EcallError
from psap.store.shared.connection import Address, Connection

RETRY_S = 0.5


class Worker:
    """`work` runs until `stopping` is set, or until it raises."""

    def __init__(self, name: str, address: Address, on_error: Callable[[Exception], None]) -> None:
        self.stopping = threading.Event()
        self.failure: EcallError | None = None
        """Why it is not working. `work` clears this once it is."""
        self._address = address
        self._on_error = on_error
        self._thread = threading.Thread(target=self._keep_working, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self, patience_s: float) -> None:
        self.stopping.set()
        self.wake()
        if self._thread.is_alive():
            self._thread.join(patience_s)

    def wake(self) -> None:
        """Ends any wait in `work`."""

    def work(self, connection: Connection) -> None:
        raise NotImplementedError

    def note_failure(self, failure: EcallError) -> None:
        self.failure = failure

    def _keep_working(self) -> None:
        while not self.stopping.is_set():
            try:
                with contextlib.closing(Connection(self._address)) as connection:
                    self.work(connection)
            except EcallError as error:
                self.note_failure(error)
            except OSError as error:
                self.note_failure(EcallError(f"a file cannot be used: {error.strerror}"))
            except Exception as error:
                self._on_error(error)
                self.note_failure(EcallError(f"an internal error ({type(error).__name__})"))
                time.sleep(RETRY_S)
            self.stopping.wait(RETRY_S)
