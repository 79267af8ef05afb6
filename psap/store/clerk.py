"""Writes the lines' calls to the store from a thread of its own, and keeps whatever the disk refuses."""

import contextlib
import os
import shutil
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from psap.store.damage import set_aside_if_damaged
from psap.store.database import Store
from psap.store.records import CallRecord, Order
from psap.store.schema import StoreError
from psap.store.scratch import sweep

# Room held back from recordings and other programs, and given up for MSDs when the disk fills.
RESERVE_BYTES = 8 << 20
ROUTINE_WRITE_S = 0.5
# Between two writes, so that a busy centre's urgent ones share a commit.
GATHER_S = 0.02
MAX_UNSAVED_CALLS = 5000


class Clerk:
    def __init__(self, folder: Path, webhook_urls: Sequence[str] = ()) -> None:
        self.problem: str | None = None
        self.revision = 0
        """Grows when a call begins, ends or gets an MSD."""
        set_aside_if_damaged(folder)
        self._store, self._urls = Store(folder), webhook_urls
        self._store.close_interrupted()
        sweep(self._store)
        self._unsaved: dict[str, CallRecord] = {}
        self._orders: dict[str, Order] = {}
        self._changed: dict[str, CallRecord] = {}  # the unsaved calls that have more news than events
        self._saved: dict[str, CallRecord] = {}  # until they end
        self._lock, self._urgent = threading.Lock(), threading.Event()
        self._reserve = folder / "reserve"
        self._thread: threading.Thread | None = None
        self._closing = False
        self._hold_reserve()

    def start(self) -> None:
        """Without this, nothing is written until `flush`."""
        self._thread = threading.Thread(target=self._keep_writing, name="clerk", daemon=True)
        self._thread.start()

    def submit(self, call: CallRecord, urgent: bool) -> None:
        """Unless it is `urgent`, only the call's events have changed."""
        with self._lock:
            self._unsaved[call.id] = call
            if urgent or call.id not in self._saved:
                self._changed[call.id] = call
            if len(self._unsaved) > MAX_UNSAVED_CALLS:
                oldest = next(iter(self._unsaved))
                for calls in (self._unsaved, self._changed, self._saved):
                    calls.pop(oldest, None)
        if urgent:
            self.revision += 1
            self._urgent.set()

    def submit_order(self, order: Order) -> None:
        with self._lock:
            self._orders[order.id] = order
        self.revision += 1
        self._urgent.set()

    def unsaved_orders(self) -> list[Order]:
        with self._lock:
            return list(self._orders.values())

    def has_msds_of(self, call: CallRecord) -> bool:
        saved = self._saved.get(call.id)
        return len(saved.msds if saved else ()) >= len(call.msds)

    def unsaved(self) -> dict[str, CallRecord]:
        with self._lock:
            return dict(self._unsaved)

    def flush(self, routine: bool = True) -> None:
        """Without `routine`, calls whose only news is events wait."""
        with self._lock:
            orders, changed = list(self._orders.values()), dict(self._changed)
            calls = [self._unsaved[call_id] for call_id in (self._unsaved if routine else changed)]
            saved = {call.id: len(self._saved[call.id].events) for call in calls if call.id not in changed}
        if not (calls or orders):
            return
        try:
            try:
                self._store.save(calls, self._urls, events_saved=saved)
            except StoreError:
                if not self._disk_has_room(RESERVE_BYTES):
                    with contextlib.suppress(OSError):
                        self._reserve.unlink()
                self._store.save(calls, self._urls)
            if orders:
                self._store.save_orders(orders)
        except StoreError as error:
            self.problem = f"calls are NOT being stored, only shown: {error}"
            return
        self._hold_reserve()
        with self._lock:
            self._orders = {key: order for key, order in self._orders.items() if order not in orders}
            for call in calls:
                self._saved[call.id] = call
                if self._unsaved.get(call.id) is call:
                    del self._unsaved[call.id]
                    self._changed.pop(call.id, None)
                    if call.ended is not None:
                        del self._saved[call.id]
                elif self._changed.get(call.id) is changed.get(call.id):
                    self._changed.pop(call.id, None)

    def close(self) -> None:
        self._closing = True
        self._urgent.set()
        if self._thread:
            self._thread.join()
        self.flush()
        self._store.close()

    def _keep_writing(self) -> None:
        routine_at = 0.0
        while not self._closing:
            self._urgent.wait(max(routine_at - time.monotonic(), 0))
            self._urgent.clear()
            if routine := time.monotonic() >= routine_at:
                routine_at = time.monotonic() + ROUTINE_WRITE_S
            self.flush(routine)
            if not routine:
                time.sleep(GATHER_S)

    def _disk_has_room(self, size_bytes: int) -> bool:
        try:
            return shutil.disk_usage(self._store.folder).free >= size_bytes
        except OSError:
            return False

    def _hold_reserve(self) -> None:
        if not os.path.exists(self._reserve) and self._disk_has_room(3 * RESERVE_BYTES):
            with contextlib.suppress(OSError):
                self._reserve.touch(0o600)
                self._reserve.write_bytes(os.urandom(RESERVE_BYTES))  # zeros would be compressed away
        self.problem = None if os.path.exists(self._reserve) else "the disk is nearly full; make room now"
