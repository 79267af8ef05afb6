"""The background work: webhooks, retention, and a node's watch over the others. Each has a thread of its own."""

import contextlib
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from modem.host.internal_errors import InternalErrors
from modem.host.reports import Report
from psap.config import PsapConfig
from psap.retention import Retention
from psap.store import damage
from psap.store.database import Store
from psap.store.purge import purge
from psap.store.schema import StoreError
from psap.webhooks import Courier

if TYPE_CHECKING:
    from psap.centre.node import Node

NODE_CHECK_S = 0.5
OUTBOX_POLL_S = 0.2
RETENTION_CHECK_S = 600.0
DAMAGE_CHECK_S = 2.0


class Chores:
    """They start at once."""

    def __init__(self, config: PsapConfig, log: Callable[[Report], None], node: "Node | None" = None) -> None:
        self._node = node
        self._folder = config.data
        self._log = log
        self._stopping = threading.Event()
        self._internal_errors = InternalErrors("stopped a background job")
        self._damage = damage.alarm(config.data)
        self._couriers = [Courier(Store(config.data).outbox(each.url), each, log) for each in config.webhook]
        retention = Retention(Store(config.data), config.retention_days, log, node.purge if node else purge)
        self._repeat(self._look_for_damage, DAMAGE_CHECK_S)
        self._repeat(lambda now: retention.run(node.time() if node else now, time.monotonic()), RETENTION_CHECK_S)
        if node:
            self._repeat(lambda now: node.look_after_calls(), NODE_CHECK_S)
        for courier in self._couriers:
            self._repeat(courier.deliver_due, OUTBOX_POLL_S)

    def problems(self) -> list[str]:
        problems = [self._damage, self._internal_errors.alarm(time.monotonic())]
        problems += [courier.problem(time.time()) for courier in self._couriers]
        if self._node:
            problems += self._node.alarms()
        return [problem for problem in problems if problem]

    def close(self) -> None:
        self._stopping.set()

    def _look_for_damage(self, now: float) -> None:
        self._damage = damage.alarm(self._folder)

    def _repeat(self, chore: Callable[[float], None], period_s: float) -> None:
        def work() -> None:
            while not self._stopping.is_set():
                try:
                    with contextlib.suppress(StoreError, OSError):  # the journal raises the alarm about the disk
                        chore(time.time())
                except Exception as error:
                    self._log(self._internal_errors.record(error, time.monotonic()))
                    self._stopping.wait(DAMAGE_CHECK_S)
                self._stopping.wait(period_s)

        threading.Thread(target=work, name="chore", daemon=True).start()
