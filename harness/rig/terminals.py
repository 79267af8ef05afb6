"""Puts an emulated serial device on a pseudo-terminal, or on a real port."""

import contextlib
import os
import tty
from pathlib import Path

from harness.rig.memory import SerialDevice
from modem.errors import EcallError
from modem.host.ports import SerialPort


class Terminal:
    """The link comes and goes as the device is plugged in and out, as udev's would."""

    def __init__(self, device: SerialDevice, link: Path) -> None:
        self._device = device
        self._link = link
        self._ends: tuple[int, int] | None = None
        self._plug_in()

    def step(self, now: float) -> None:
        if self._device.plugged_in and not self._ends:
            self._plug_in()
        elif self._ends and not self._device.plugged_in:
            self.close()
        received = b""
        with contextlib.suppress(BlockingIOError):
            received = os.read(self._ends[0], 4096) if self._ends else b""
        output = self._device.exchange(now, received)
        if self._ends and output:
            with contextlib.suppress(BlockingIOError):  # nobody is reading
                os.write(self._ends[0], output)

    def close(self) -> None:
        self._link.unlink(missing_ok=True)
        for end in self._ends or ():
            os.close(end)
        self._ends = None

    def _plug_in(self) -> None:
        ours, theirs = os.openpty()
        self._ends = (ours, theirs)
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self._link.unlink(missing_ok=True)
        self._link.symlink_to(os.ttyname(theirs))


class Cable:
    """The device at our end of a null-modem cable."""

    def __init__(self, device: SerialDevice, path: str, baud: int = 115200) -> None:
        self._device = device
        self._port = SerialPort(path, baud)
        self._port.read(0)
        if self._port.problem:
            raise EcallError(self._port.problem)

    def step(self, now: float) -> None:
        self._port.write(self._device.exchange(now, self._port.read(now)))

    def close(self) -> None:
        self._port.close()
