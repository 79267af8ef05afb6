"""A module's sound as 8 kHz 16-bit PCM on a serial port, which flows only during a call."""

import numpy as np

from modem.arrays import Floats, to_pcm
from modem.audio.cards.card import FRAME_S, CardConfig
from modem.host.ports import Port
from modem.phy.waveforms import FRAME_SAMPLES

BAUD = 921_600
FRAME_BYTES = 2 * FRAME_SAMPLES
# The SIM7600 sends 100 ms at a time.
STOPPED_AFTER_S = 0.3
# Read one byte off, the least significant bits become the loudest.
OUT_OF_STEP_ROUGHNESS = 4.0


def _roughness(data: bytes) -> float:
    return float(np.abs(np.diff(np.frombuffer(data, "<i2").astype(np.float32))).mean())


class SerialCard:
    """Between calls it gives silence by the clock, as a card would."""

    channels = 1

    def __init__(self, config: CardConfig, port: Port) -> None:
        self.problem: str | None = None
        self.overruns = 0
        self.underruns = 0
        self._port = port
        self._gain = 0.0 if config.listen_only else 10 ** (config.output_gain_db / 20)
        self._unread = b""
        self._flowing = False
        self._silence_at: float | None = None

    def read(self, now: float) -> Floats | None:
        if data := self._port.read(now):
            self._unread = self._unread + data
            self._flowing = True
            self._silence_at = now + STOPPED_AFTER_S
        self.problem = self._port.problem
        if len(self._unread) > FRAME_BYTES:
            aligned = self._unread[:FRAME_BYTES]
            shifted = self._unread[1 : FRAME_BYTES + 1]
            lost_a_byte = _roughness(aligned) > OUT_OF_STEP_ROUGHNESS * (_roughness(shifted) + 1)
            self._unread, self.overruns = self._unread[FRAME_BYTES + lost_a_byte :], self.overruns + lost_a_byte
            return np.frombuffer(shifted if lost_a_byte else aligned, "<i2").astype(np.float32)[:, None]
        if self._silence_at is not None and now < self._silence_at:
            return None
        self._unread = b""
        self._flowing = False
        self._silence_at = max(self._silence_at or now, now - STOPPED_AFTER_S) + FRAME_S
        return np.zeros((FRAME_SAMPLES, 1), np.float32)

    def write(self, frame: Floats) -> None:
        if self._flowing:
            self._port.write(to_pcm(frame[:, 0] * self._gain).astype("<i2").tobytes())

    def close(self) -> None:
        self._port.close()
