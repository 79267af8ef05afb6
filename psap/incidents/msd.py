"""An MSD as a call keeps it."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from modem.fec.code import padded
from modem.link.events import MsdReceived
from modem.msd.codec import is_whole_msd
from modem.msd.objects import describe_payload

# The desk lists the same calls every second, and decoding is most of that. Callers only read the result.
described = lru_cache(maxsize=4000)(describe_payload)


@dataclass(frozen=True, slots=True)
class StoredMsd:
    """The bytes, and how they were received."""

    at_s: float
    """In the call's recording."""
    payload: bytes
    vin: str | None
    """None if the bytes are no MSD."""
    mode: str
    rv: int = 0
    bits_heard: int = 0
    raw_bit_errors: int = 0
    received: float | None = field(default=None, compare=False)
    """None until it has been in the journal."""

    @classmethod
    def in_band(cls, event: MsdReceived, at_s: float) -> "StoredMsd":
        vin = _vin_in(event.payload)
        return cls(round(at_s, 3), event.payload, vin, event.mode, event.rv, event.bits_heard, event.raw_bit_errors)

    @classmethod
    def out_of_band(cls, payload: bytes, at_s: float) -> "StoredMsd":
        """A whole MSD is padded as it would be in-band. Anything else is kept as it came."""
        if is_whole_msd(payload):
            payload = padded(payload)
        return cls(round(at_s, 3), payload, _vin_in(payload), "ng")

    @property
    def values(self) -> dict[str, Any] | None:
        """Its MSD object. None if it cannot be read."""
        values: dict[str, Any] | None = described(self.payload)["msd"]
        return values


def _vin_in(payload: bytes) -> str | None:
    values = described(payload)["msd"]
    return values["vin"] if values else None
