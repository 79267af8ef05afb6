"""Serial ports that may vanish and return."""

import os
from typing import Any, Protocol

from modem.errors import require

RETRY_S = 0.5


class Port(Protocol):
    problem: str | None
    """None while it is open."""

    def read(self, now: float) -> bytes:
        """What has arrived. Never waits."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


class SerialPort:
    def __init__(self, path: str, baud: int) -> None:
        self._serial = require("serial", "ivs")
        self._path = path
        self._baud = baud
        self._port: Any = None
        self._retry_at = 0.0
        self.problem: str | None = f"{path} is not open yet"

    def read(self, now: float) -> bytes:
        try:
            if self._port is None and now >= self._retry_at:
                self._retry_at = now + RETRY_S
                self._port = self._open()
                self.problem = None
            return bytes(self._port.read(4096)) if self._port else b""
        except Exception as error:  # pyserial lets termios.error and ValueError through
            self._fail(error)
            return b""

    def write(self, data: bytes) -> None:
        try:
            if self._port and data:
                self._port.write(data)
        except OSError as error:
            self._fail(error)

    def close(self) -> None:
        port = self._port
        self._port = None
        if port:
            port.close()

    def _open(self) -> Any:
        options = {"timeout": 0, "write_timeout": 0.05, "exclusive": True}
        try:
            return self._serial.Serial(self._path, self._baud, **options)
        except BrokenPipeError:
            # Some USB ports refuse to set DTR and RTS. pyserial leaves both alone if it opens with flow control.
            port = self._serial.Serial(self._path, self._baud, dsrdtr=True, rtscts=True, **options)
            port.rtscts = False
            return port

    def _fail(self, error: Exception) -> None:
        self.close()
        if not os.path.exists(self._path):
            self.problem = f"{self._path} does not exist; plug it in, or pick a port from: ecall devices"
        elif not os.access(self._path, os.R_OK | os.W_OK):
            self.problem = f"{self._path} may not be opened; add your user to the group dialout and log in again"
        else:
            self.problem = f"{self._path} cannot be used ({error}); stop any other program on it, such as ModemManager"
