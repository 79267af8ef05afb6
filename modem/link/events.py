"""What the modems report. Time is the count of samples since the modem was made."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

from modem.phy.waveforms import SAMPLE_RATE_HZ, Message


@cache
def _snake_case(name: str) -> str:
    return re.sub(r"(?<=.)([A-Z])", r"_\1", name).lower()


@dataclass(frozen=True)
class Event:
    at_sample: int

    @property
    def at_s(self) -> float:
        return self.at_sample / SAMPLE_RATE_HZ

    def describe(self) -> str:
        """A few words for a timeline."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        """The class's name in lower case, with underscores, as logs and JSON have it."""
        return _snake_case(type(self).__name__)

    def to_object(self) -> dict[str, Any]:
        return {"at_s": round(self.at_s, 3), "event": self.name, "text": self.describe()}


@dataclass(frozen=True)
class MessageSent(Event):
    message: Message

    def describe(self) -> str:
        return f"sends {self.message.name}"


@dataclass(frozen=True)
class MessageHeard(Event):
    message: Message
    reliable: bool

    def describe(self) -> str:
        return f"hears {self.message.name}" + ("" if self.reliable else " (unreliable)")


@dataclass(frozen=True)
class HigherLayerAckSent(Event):
    value: int

    def describe(self) -> str:
        return f"sends higher-layer ACK {self.value}"


@dataclass(frozen=True)
class HigherLayerAckHeard(Event):
    value: int
    reliable: bool

    def describe(self) -> str:
        return f"hears higher-layer ACK {self.value}" + ("" if self.reliable else " (unreliable)")


@dataclass(frozen=True)
class Locked(Event):
    def describe(self) -> str:
        return "locks to the downlink"


@dataclass(frozen=True)
class DownlinkLost(Event):
    def describe(self) -> str:
        return "loses the downlink"


@dataclass(frozen=True)
class SyncSent(Event):
    mode: str
    restart: bool
    payload: bytes

    def describe(self) -> str:
        return f"{'restarts with' if self.restart else 'sends'} sync frame, {self.mode} mode"


@dataclass(frozen=True)
class RvSent(Event):
    rv: int

    def describe(self) -> str:
        return f"sends RV{self.rv}"


@dataclass(frozen=True)
class Acknowledged(Event):
    """The IVS has heard enough link-layer ACKs to stop."""

    def describe(self) -> str:
        return "stops: acknowledged"


@dataclass(frozen=True)
class HigherLayerAcknowledged(Event):
    value: int

    def describe(self) -> str:
        return f"accepts higher-layer ACK {self.value}"


@dataclass(frozen=True)
class SyncHeard(Event):
    mode: str
    start_sample: int
    from_fragments: bool

    def describe(self) -> str:
        return f"{'joins on sync fragments' if self.from_fragments else 'hears sync frame'}, {self.mode} mode"


@dataclass(frozen=True)
class RvHeard(Event):
    """An RV is beginning. Without a sync frame its number is not known."""

    rv: int | None

    def describe(self) -> str:
        return "hears the next RV" if self.rv is None else f"hears RV{self.rv}"


@dataclass(frozen=True)
class MsdReceived(Event):
    payload: bytes
    """All 140 bytes."""
    mode: str
    rv: int
    """The last RV that was needed."""
    start_sample: int
    """Where the sync frame began, or else the first data that was used."""
    bits_heard: int
    raw_bit_errors: int
    repeat: bool = False
    """The same transmission as the last MSD's, found again after a break."""

    def describe(self) -> str:
        return f"has the MSD in RV{self.rv} ({self.raw_bit_errors} of {self.bits_heard} raw bits wrong)"


@dataclass(frozen=True)
class UplinkLost(Event):
    """A transmission ended without a good CRC."""

    bits_heard: int
    """Up to the last fragment that confirmed the timing."""

    def describe(self) -> str:
        return f"loses the uplink after {self.bits_heard} bits with no good CRC"


@dataclass(frozen=True)
class RequestAbandoned(Event):
    def describe(self) -> str:
        return "gives up: no answer to START"
