"""A serial port and a sound card that exist only in memory."""

from collections import deque
from typing import Protocol

from modem.arrays import Floats


class SerialDevice(Protocol):
    plugged_in: bool

    def exchange(self, now: float, received: bytes = b"") -> bytes: ...


class MemoryPort:
    def __init__(self, device: SerialDevice) -> None:
        self.problem: str | None = None
        self._device = device
        self._written = b""

    def read(self, now: float) -> bytes:
        written = self._written
        self._written = b""
        self.problem = None if self._device.plugged_in else "the port does not exist"
        received = self._device.exchange(now, b"" if self.problem else written)
        return b"" if self.problem else received

    def write(self, data: bytes) -> None:
        self._written += data

    def close(self) -> None:
        self._written = b""


class MemoryCard:
    def __init__(self, channels: int) -> None:
        self.channels = channels
        self.problem: str | None = None
        self.overruns = 0
        self.underruns = 0
        self.incoming: deque[Floats] = deque()
        self.played: Floats | None = None

    def read(self, now: float) -> Floats | None:
        return self.incoming.popleft() if self.incoming else None

    def write(self, frame: Floats) -> None:
        self.played = frame

    def close(self) -> None:
        self.incoming.clear()
