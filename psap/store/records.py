"""A call as a value, and as the JSON object that the command line, the API and webhooks share."""

import re
import secrets
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from modem.errors import EcallError, MsdError
from modem.fec.code import padded
from modem.link.events import MsdReceived
from modem.msd.codec import decode_msd, is_whole_msd
from modem.msd.objects import describe_payload
from psap.store.network_data import NetworkData

URGENCIES = ("crash", "manual", "no data", "test")
UNDER_WAY, DONE, FAILED = "under way", "done", "failed"


@dataclass(frozen=True)
class StoredMsd:
    at_s: float
    """From the start of the call."""
    payload: bytes
    vin: str | None
    mode: str
    rv: int
    bits_heard: int
    raw_bit_errors: int

    @classmethod
    def of(cls, event: MsdReceived, at_s: float) -> "StoredMsd":
        quality = event.mode, event.rv, event.bits_heard, event.raw_bit_errors
        return cls(round(at_s, 3), event.payload, _vin_in(event.payload), *quality)

    @classmethod
    def beside(cls, payload: bytes, at_s: float) -> "StoredMsd":
        """From a SIP body. A whole MSD is padded as it would be in-band; anything else is kept as it came."""
        return cls(
            round(at_s, 3), padded(payload) if is_whole_msd(payload) else payload, _vin_in(payload), "ng", 0, 0, 0
        )


def _vin_in(payload: bytes) -> str | None:
    try:
        return decode_msd(payload).vin
    except MsdError:
        return None


@dataclass(frozen=True)
class CallRecord:
    id: str
    started: float
    """Seconds since 1970."""
    source: str
    """One of line, sip, call-back, file and demo."""
    line: str
    """The line's name, or the file's."""
    tables: str
    caller: str = ""
    recording: str | None = None
    ended: float | None = None
    end_reason: str = ""
    msds: tuple[StoredMsd, ...] = ()
    events: tuple[tuple[float, str, str], ...] = ()
    """Seconds from the start, name, text."""
    handled: bool = False
    return_address: str = ""
    """What a call-back dials, where that is not `caller`."""
    heard_sync: bool = False
    """For a record that was read without its events."""
    incident: str = ""
    """For a call-back or a redial, the id of the first call."""
    incident_msd: StoredMsd | None = None
    """For a stored call with no MSD of its own, the latest of its incident."""
    taken: bool = False
    network: NetworkData = field(default_factory=NetworkData)

    def with_event(self, at_s: float, name: str, text: str) -> "CallRecord":
        """As `replace` would give it, at a fifth of the cost; a busy centre has a thousand events a second."""
        later = object.__new__(CallRecord)
        vars(later).update(vars(self), events=(*self.events, (at_s, name, text)))
        return later

    @property
    def urgency(self) -> int:
        """Its place in URGENCIES."""
        msd = next((_described(each.payload)["msd"] for each in reversed(self.msds) if each.vin), None)
        kind = "no data" if not msd else "test" if msd["test_call"] else "crash" if msd["automatic"] else "manual"
        return URGENCIES.index(kind)

    @property
    def sync_without_crc(self) -> bool:
        """A modem was heard, and gave no MSD. While it is still being heard, that is no news."""
        names = {name for _, name, _ in self.events}
        over = self.ended is not None or bool(names & {"uplink_lost", "timer_expired"})
        return not self.msds and (self.heard_sync or ("sync_heard" in names and over))


@dataclass(frozen=True)
class Order:
    """What an operator asked for, and how that ended."""

    call: str
    time: float
    name: str
    state: str = UNDER_WAY
    result: str = ""
    id: str = field(default_factory=lambda: secrets.token_hex(8))

    def to_object(self) -> dict[str, Any]:
        return {"time": iso_time(self.time), "order": self.name, "state": self.state, "result": self.result}


def new_call_id(started: float) -> str:
    """Made without the database, which may be out of order when a call comes."""
    return f"{datetime.fromtimestamp(started, UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(4)}"


def iso_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def parse_time(text: str, end_of_day: bool = False) -> float:
    """ISO 8601; UTC unless it says otherwise. With `end_of_day`, a bare date includes that whole day."""
    try:
        moment = datetime.fromisoformat(text.strip().upper())
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise EcallError(f"{text!r} is no time; write it like 2026-03-31 or 2026-03-31T14:30Z") from None
    return seconds + 86400 * bool(end_of_day and re.fullmatch(r"\d{4}-?\d\d-?\d\d", text.strip()))


# The desk lists the same calls every second, and decoding is most of that. Callers only read the result.
_described = lru_cache(maxsize=2000)(describe_payload)


def call_object(call: CallRecord) -> dict[str, Any]:
    """`msds` has those that parse; `payloads` has every one, with how it was received and what it changed."""
    payloads: list[dict[str, Any]] = []
    previous = None
    for stored in call.msds:
        described = _described(stored.payload)
        msd = described["msd"]
        changed: list[str] = [key for key in msd if msd[key] != previous[key]] if msd and previous else []
        quality = {name: getattr(stored, name) for name in ("at_s", "mode", "rv", "bits_heard", "raw_bit_errors")}
        payloads.append({**described, "received": iso_time(call.started + stored.at_s), **quality, "changed": changed})
        previous = msd or previous
    return {
        "id": call.id,
        "started": iso_time(call.started),
        "ended": None if call.ended is None else iso_time(call.ended),
        **{name: getattr(call, name) for name in ("source", "line", "tables", "recording", "end_reason", "handled")},
        "caller": call.caller or None,
        "taken": call.taken or call.handled,
        "incident": call.incident or call.id,
        "incident_msd": call.incident_msd and _described(call.incident_msd.payload)["msd"],
        "sync_without_crc": call.sync_without_crc,
        "msds": [{**payload["msd"], "hex": payload["hex"]} for payload in payloads if payload["msd"]],
        "payloads": payloads,
        **call.network.to_object(),
    }
