"""The call store: one SQLite file beside a folder of recordings. Each thread opens its own Store."""

import contextlib
import json
import os
import re
import shutil
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

from modem.errors import EcallError
from modem.host.files import private_folder
from modem.telephone.interface import Attachment
from psap.store.network_data import NetworkData
from psap.store.records import FAILED, UNDER_WAY, CallRecord, Order, StoredMsd, call_object, iso_time
from psap.store.schema import DATABASE_NAME, RECORDINGS, StoreError, is_damage, open_to_read, open_to_write
from psap.store.turns import in_turns

PAGE_CALLS = 500
PURGED_PER_TURN = 200
# EN 16062's T9: for this long a vehicle stays reachable, and what it does belongs to one incident.
INCIDENT_S = 3600.0
_CALL_COLUMNS = "id, started, source, line, tables, caller, recording, ended, end_reason"
_SAVED_COLUMNS = (*_CALL_COLUMNS.split(", "), "return_address", "incident", "urgency", "taken")
_SAVE_CALL = (
    f"INSERT INTO calls ({', '.join(_SAVED_COLUMNS)}, filed) VALUES ({', '.join(14 * '?')}) "
    "ON CONFLICT (id) DO UPDATE SET (caller, ended, end_reason, urgency, taken) = "
    "(excluded.caller, excluded.ended, excluded.end_reason, excluded.urgency, "
    # A call that was taken alerts again if its MSD shows it to be more urgent.
    "taken AND (excluded.urgency >= urgency OR source = 'call-back'))"
)
_WHAT_IS_SAVED = "SELECT EXISTS (SELECT 1 FROM calls WHERE id = ?1), " + ", ".join(
    f"(SELECT coalesce(max(number) + 1, 0) FROM {table} WHERE call = ?1)" for table in ("msds", "events")
)


@dataclass(frozen=True)
class Filter:
    since: float = float("-inf")
    until: float = float("inf")
    vin: str = ""
    """A whole VIN, or its beginning."""
    before: str | None = None
    """Only calls that are listed after the one with this id."""
    caller: str = ""
    """Some digits of the number, in any spelling."""

    @property
    def digits(self) -> str:
        return re.sub(r"[^0-9]", "", self.caller).lstrip("0") or self.caller

    def admits(self, call: CallRecord) -> bool:
        vins = (msd.vin or "" for msd in call.msds)
        has_vin = not self.vin or any(vin.startswith(self.vin.strip().upper()) for vin in vins)
        return (
            self.before is None and self.since <= call.started < self.until and has_vin and self.digits in call.caller
        )


class Store:
    def __init__(self, folder: Path, create: bool = True, read_only: bool = False) -> None:
        self.folder, self.recordings, path = folder, folder / RECORDINGS, folder / DATABASE_NAME
        if not os.path.exists(path):
            if read_only or not create:
                raise StoreError(f"{folder} holds no call store; name the folder that `ecall psap run` uses")
            private_folder(folder)
            path.touch(0o600)  # SQLite gives its other files the same mode
        if not read_only:
            private_folder(self.recordings)
        with self._explained():
            self._db = open_to_read(path) if read_only else open_to_write(path)

    def close(self) -> None:
        self._db.close()

    def query(self, statement: str, *values: object) -> list[Any]:
        with self._explained():
            return self._db.execute(statement, values).fetchall()

    def save(
        self,
        calls: Iterable[CallRecord],
        webhook_urls: Sequence[str] = (),
        events_saved: Mapping[str, int] | None = None,
    ) -> None:
        """On disk when this returns, each new MSD together with its webhook messages. Saving twice changes nothing.

        `events_saved` names the calls whose only news is their events from that number on.
        """
        with self._transaction():
            for call in calls:
                first = (events_saved or {}).get(call.id)
                first = self._save_all_but_events(call, webhook_urls) if first is None else first
                rows = [(call.id, number, *call.events[number]) for number in range(first, len(call.events))]
                self._db.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?)", rows)

    def _save_all_but_events(self, call: CallRecord, webhook_urls: Sequence[str]) -> int:
        """Returns how many of its events are stored."""
        known, saved_msds, saved_events = self._db.execute(_WHAT_IS_SAVED, (call.id,)).fetchone()
        self._db.execute(_SAVE_CALL, (*(getattr(call, name) for name in _SAVED_COLUMNS), time.time()))
        if call.source not in ("file", "call-back") and (not known or saved_msds < len(call.msds)):
            self._db.execute("UPDATE calls SET incident = ? WHERE id = ?", (self._incident_of(call), call.id))
        for number in range(saved_msds, len(call.msds)):
            row = (call.id, number, *astuple(call.msds[number]))
            self._db.execute("INSERT INTO msds VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
            self._post(replace(call, msds=call.msds[: number + 1]), webhook_urls)
        if call.network != NetworkData():
            data = json.dumps(call.network.to_object())
            self._db.execute("INSERT OR REPLACE INTO network_data VALUES (?, ?)", (call.id, data))
            rows = [(call.id, number, *astuple(each)) for number, each in enumerate(call.network.attachments)]
            self._db.executemany("INSERT OR IGNORE INTO attachments VALUES (?, ?, ?, ?, ?)", rows)
        return int(saved_events)

    def save_orders(self, orders: Iterable[Order]) -> None:
        with self._transaction():
            known = (
                "INSERT OR REPLACE INTO orders SELECT ?, ?, ?, ?, ?, ? WHERE EXISTS (SELECT 1 FROM calls WHERE id = ?1)"
            )
            self._db.executemany(known, map(astuple, orders))

    def orders(self, call_id: str) -> list[Order]:
        return [Order(*row) for row in self.query("SELECT * FROM orders WHERE call = ? ORDER BY time", call_id)]

    def waiting(self, limit: int) -> tuple[list[CallRecord], int]:
        """The calls that nobody has taken, most urgent and then oldest first, and how many there are."""
        count = self.query("SELECT count(*) FROM calls WHERE taken = 0")[0][0]
        return self._records("taken = 0 ORDER BY urgency, started LIMIT ?", limit), count

    def incident(self, first_id: str) -> list[CallRecord]:
        """Its first call and the latest others, oldest first."""
        later = self._records("incident = ? AND incident != '' ORDER BY started DESC LIMIT 50", first_id)
        return self._records("id = ?", first_id) + later[::-1]

    def calls(self, wanted: Filter, limit: int) -> list[CallRecord]:
        """Newest first, without their events."""
        values: list[object] = [wanted.since, wanted.until]
        conditions = "started >= ? AND started < ?"
        if prefix := wanted.vin.strip().upper():
            in_range = "FROM msds WHERE vin >= ? AND vin < ?"
            # A rare VIN is found by its index; for a common beginning it is quicker to walk the newest calls.
            many = self.query(f"SELECT 1 {in_range} LIMIT 1 OFFSET 2000", prefix, prefix + "~")
            walk = "EXISTS (SELECT 1 FROM msds WHERE call = id AND +vin >= ? AND +vin < ?)"
            conditions += f" AND {walk}" if many else f" AND id IN (SELECT call {in_range})"
            values += [prefix, prefix + "~"]
        if wanted.caller:
            conditions += " AND instr(caller, ?)"
            values.append(wanted.digits)
        if wanted.before:
            last = self.query("SELECT started, id FROM calls WHERE id = ?", wanted.before) or [(wanted.since, "")]
            conditions += " AND (started, id) < (?, ?)"
            values = [wanted.since, min(wanted.until, last[0][0] + 1), *values[2:], *last[0]]
        return self._records(f"{conditions} ORDER BY started DESC, id DESC LIMIT ?", *values, limit)

    def every_call(self, wanted: Filter) -> Iterator[CallRecord]:
        while page := self.calls(wanted, PAGE_CALLS):
            yield from page
            wanted = replace(wanted, before=page[-1].id)

    def call(self, call_id: str) -> CallRecord | None:
        events = self.query("SELECT at_s, name, text FROM events WHERE call = ? ORDER BY number", call_id)
        return next((replace(call, events=tuple(events)) for call in self._records("id = ?", call_id)), None)

    def annotations(self, call_id: str) -> dict[str, Any]:
        """What people have added to the call."""
        notes: list[dict[str, Any]] = []
        for when, text, corrects in self.query(
            "SELECT time, text, corrects FROM notes WHERE call = ? ORDER BY rowid", call_id
        ):
            if corrects is None or corrects >= len(notes):
                notes.append({"time": iso_time(when), "text": text})
            else:
                note = notes[corrects]
                note.setdefault("history", []).append({"text": note["text"], "until": iso_time(when)})
                note["text"] = text
        estimates = self.query("SELECT estimate FROM estimates WHERE call = ?", call_id)
        orders = [order.to_object() for order in self.orders(call_id)]
        return {"notes": notes, "orders": orders, "estimate": json.loads(estimates[0][0]) if estimates else None}

    def add_note(self, call_id: str, text: str, corrects: int | None = None) -> None:
        """`corrects` counts the call's notes from 0. The earlier wording is kept."""
        if corrects is not None and not 0 <= corrects < len(self.annotations(call_id)["notes"]):
            raise EcallError("the call has no such note to correct")
        self.query("INSERT INTO notes VALUES (?, ?, ?, ?)", call_id, time.time(), text, corrects)

    def take(self, call_id: str) -> None:
        self.query("UPDATE calls SET taken = 1 WHERE id = ? AND taken = 0", call_id)

    def set_handled(self, call_id: str, handled: bool) -> None:
        self.query("UPDATE calls SET handled = ?, taken = 1 WHERE id = ?", handled, call_id)

    def set_estimate(self, call_id: str, estimate: dict[str, Any], measurements: str) -> None:
        self.query("INSERT OR REPLACE INTO estimates VALUES (?, ?, ?)", call_id, json.dumps(estimate), measurements)

    def close_interrupted(self) -> None:
        """Ends the calls that a killed service left open."""
        last_event = "coalesce((SELECT max(at_s) FROM events WHERE call = id), 0)"
        self.query(f"UPDATE calls SET ended = started + {last_event}, end_reason = 'interrupted' WHERE ended IS NULL")
        self.query("UPDATE orders SET state = ?, result = 'the PSAP stopped' WHERE state = ?", FAILED, UNDER_WAY)

    def purge(self, filed_before: float) -> int:
        """Removes old calls, recordings first, so that an interruption leaves none without its call."""
        removed = 0
        old = "SELECT id, recording FROM calls WHERE filed < ? AND ended IS NOT NULL"
        for rows in in_turns(self.query(old, filed_before), PURGED_PER_TURN):
            for _, recording in rows:
                if recording:
                    self.recording_path(recording).unlink(missing_ok=True)
            with self._transaction():
                self._db.executemany("DELETE FROM calls WHERE id = ?", ((call_id,) for call_id, _ in rows))
            removed += len(rows)
        return removed

    def recording_path(self, name: str) -> Path:
        return self.recordings / Path(name).name

    def backup(self, target: Path) -> int:
        """A consistent copy, which is itself a data folder. Returns the number of calls."""
        if os.path.exists(target) and (not target.is_dir() or any(target.iterdir())):
            raise StoreError(f"{target} is in the way; name a new or empty folder")
        with contextlib.closing(Store(target)) as copy, self._explained():
            self._db.backup(copy._db)
            for (name,) in copy.query("SELECT DISTINCT recording FROM calls WHERE recording IS NOT NULL"):
                with contextlib.suppress(FileNotFoundError):
                    shutil.copy2(self.recording_path(name), copy.recording_path(name))
            return int(copy.query("SELECT count(*) FROM calls")[0][0])

    def _records(self, condition: str, *values: object) -> list[CallRecord]:
        records = []
        wanted = f"SELECT {_CALL_COLUMNS}, handled, return_address, incident, taken FROM calls WHERE {condition}"
        for *columns, handled, return_address, incident, taken in self.query(wanted, *values):
            rows = self.query("SELECT * FROM msds WHERE call = ? ORDER BY number", columns[0])
            msds = tuple(StoredMsd(*row[2:]) for row in rows)
            more = {
                "handled": bool(handled),
                "return_address": return_address,
                "incident": incident,
                "taken": bool(taken),
            }
            call = replace(CallRecord(*columns), msds=msds, network=self._network_data(columns[0]), **more)
            if not rows:
                names = {name for (name,) in self.query("SELECT DISTINCT name FROM events WHERE call = ?", call.id)}
                heard = replace(call, events=tuple((0.0, name, "") for name in names)).sync_without_crc
                call = replace(call, heard_sync=heard, incident_msd=self._latest_msd(incident) if incident else None)
            records.append(call)
        return records

    def _network_data(self, call_id: str) -> NetworkData:
        stored = self.query("SELECT data FROM network_data WHERE call = ?", call_id)
        if not stored:
            return NetworkData()
        rows = self.query("SELECT type, name, content FROM attachments WHERE call = ? ORDER BY number", call_id)
        return NetworkData.from_object(json.loads(stored[0][0]), tuple(Attachment(*row) for row in rows))

    def _latest_msd(self, first_id: str) -> StoredMsd | None:
        calls = "SELECT ?1 UNION SELECT id FROM calls WHERE incident = ?1 AND incident != ''"
        latest = f"SELECT * FROM msds WHERE call IN ({calls}) AND +vin NOT NULL ORDER BY call DESC, number DESC LIMIT 1"
        return next((StoredMsd(*row[2:]) for row in self.query(latest, first_id)), None)

    def _incident_of(self, call: CallRecord) -> str:
        """A redial has the VIN of a recent call, or its number and no other VIN. Ids of live calls sort by time."""
        vin = next((msd.vin for msd in call.msds if msd.vin), None)
        by_vin = self.query("SELECT call FROM msds WHERE vin = ? AND call < ? ORDER BY call DESC LIMIT 1", vin, call.id)
        by_number = "SELECT id FROM calls WHERE caller = ?1 AND ?1 != '' AND started < ?2 ORDER BY started DESC LIMIT 1"
        for (earlier_id,) in by_vin + self.query(by_number, call.caller, call.started):
            (earlier,) = self._records("id = ?", earlier_id)
            vins = {msd.vin for msd in (*earlier.msds, earlier.incident_msd) if msd and msd.vin}
            recent = earlier.source != "file" and 0 <= call.started - (earlier.ended or earlier.started) < INCIDENT_S
            if recent and (not vin or vins <= {vin}):
                return earlier.incident or earlier.id
        return ""

    def _post(self, call: CallRecord, urls: Sequence[str]) -> None:
        key = f"{call.id}/{len(call.msds)}"
        for url in urls:
            body = json.dumps({"type": "msd", "key": key, "call": call_object(call)}).encode()
            self._db.execute("INSERT OR IGNORE INTO outbox (url, key, body) VALUES (?, ?, ?)", (url, key, body))

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._explained(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            advice = "; see ecall psap recover" * is_damage(error)
            raise StoreError(f"the call store in {self.folder} cannot be used: {error}{advice}") from None
