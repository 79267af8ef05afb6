"""In a field trial the two ends share no network, so the IVS orders test tones in the MSD's additional data."""

import struct
from dataclasses import dataclass

import numpy as np

from modem.arrays import Floats
from modem.errors import MsdError
from modem.msd.model import Msd
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ, TONE_AMPLITUDE

OID = "99.1"  # not registered; only a PSAP in trial mode reads it
DIRECTIONS = ("uplink", "downlink", "both")
MAX_TONE_S = 600
# Before the tone, for the last ACKs to leave the line; and after it, since the PSAP's tone starts that much later.
PAUSE_S = 2.0
_LAYOUT = struct.Struct(">HHB")


@dataclass(frozen=True)
class ToneOrder:
    frequency_hz: int
    duration_s: float
    direction: str

    def __post_init__(self) -> None:
        is_in_range = 100 <= self.frequency_hz <= 3900 and 0 < self.duration_s <= MAX_TONE_S
        if not is_in_range or self.direction not in DIRECTIONS:
            raise MsdError(f"a test tone is 100 to 3900 Hz for up to {MAX_TONE_S} s, {' or '.join(DIRECTIONS)}")

    def to_bytes(self) -> bytes:
        return _LAYOUT.pack(self.frequency_hz, round(self.duration_s * 10), DIRECTIONS.index(self.direction))

    @classmethod
    def in_msd(cls, msd: Msd) -> "ToneOrder | None":
        if msd.oid != OID or not msd.test_call:
            return None
        try:
            frequency_hz, tenths, direction = _LAYOUT.unpack(msd.additional_data or b"")
            return cls(frequency_hz, tenths / 10, DIRECTIONS[direction])
        except (struct.error, IndexError, MsdError):
            return None

    def frame(self, number: int, direction: str) -> Floats | None:
        """What the end that sends in this direction plays, pause included; None when all is over."""
        seconds = (number * FRAME_SAMPLES + np.arange(FRAME_SAMPLES)) / SAMPLE_RATE_HZ - PAUSE_S
        if seconds[0] > self.duration_s + PAUSE_S:
            return None
        sounding = (seconds >= 0) & (seconds < self.duration_s) & (self.direction in (direction, "both"))
        return np.asarray(TONE_AMPLITUDE * sounding * np.sin(2 * np.pi * self.frequency_hz * seconds), np.float32)
