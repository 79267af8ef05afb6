"""The store's background work: webhooks and retention. Each has a thread, so that none waits for another."""

import contextlib
import threading
import time
from collections.abc import Callable

from psap.config import PsapConfig
from psap.store import damage
from psap.store.database import Store
from psap.store.outbox import Courier
from psap.store.schema import StoreError

OUTBOX_POLL_S = 0.2
RETENTION_CHECK_S = 600.0
DAMAGE_CHECK_S = 2.0
DAY_S = 86400


class Chores:
    def __init__(self, config: PsapConfig) -> None:
        self._stopping = threading.Event()
        self._couriers = [Courier(Store(config.data), webhook) for webhook in config.webhook]
        self._damage = damage.alarm(config.data)
        self._repeat(lambda _: setattr(self, "_damage", damage.alarm(config.data)), DAMAGE_CHECK_S)
        for courier in self._couriers:
            self._repeat(courier.deliver_due, OUTBOX_POLL_S)
        if days := config.retention_days:
            store = Store(config.data)
            self._repeat(lambda now: store.purge(now - days * DAY_S), RETENTION_CHECK_S)

    @property
    def problems(self) -> list[str]:
        return [each for each in (self._damage, *(courier.problem for courier in self._couriers)) if each]

    def close(self) -> None:
        self._stopping.set()

    def _repeat(self, chore: Callable[[float], object], period_s: float) -> None:
        def work() -> None:
            while not self._stopping.is_set():
                with contextlib.suppress(StoreError, OSError):  # the clerk raises the alarm about the disk
                    chore(time.time())
                self._stopping.wait(period_s)

        threading.Thread(target=work, name="chore", daemon=True).start()
