"""What a codec has to offer so that RTP can carry it. Sound is at 8 kHz here, whatever the codec's own rate."""

from collections.abc import Sequence
from typing import Protocol

from modem.arrays import Floats, Pcm

FRAME_MS = 20

Piece = tuple[int, bytes | None]
"""Part of a payload that can be decoded by itself, after its length in samples. None if the sender left it out."""


class Decoder(Protocol):
    """For one stream."""

    ticks_per_sample: int
    """Of the RTP timestamp."""

    def split(self, payload: bytes) -> Sequence[Piece]:
        """Empty if it is damaged."""

    def decode(self, piece: bytes) -> Floats: ...

    def conceal(self) -> Floats:
        """A frame in place of one that did not come."""


class Codec(Decoder, Protocol):
    """For one call, in both directions."""

    unit_ms: int
    """A packet holds a whole number of these."""

    def encode(self, frame: Pcm) -> bytes:
        """The payload of a 20 ms packet."""

    def join(self, payloads: Sequence[bytes]) -> bytes:
        """Several units as one payload."""
