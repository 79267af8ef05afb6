"""gpsd in the place of the receiver's serial port. It passes NMEA on, and makes NMEA of a binary protocol."""

import errno
import json
import os
import select
import socket

RETRY_S = 1.0
# A gpsd that hangs, or that has let go of its receiver, is mended by a new connection.
SILENT_UNTIL_LOST_S = 10.0
MOST_BYTES_AT_ONCE = 65536


class GpsdPort:
    """A Port that never waits, and that connects again by itself."""

    def __init__(self, address: tuple[str, int], device: str | None = None) -> None:
        """`device` picks one of several receivers."""
        self._address = address
        self._name = f"gpsd at {address[0]} port {address[1]}"
        self.problem: str | None = f"{self._name} has sent no NMEA yet; see that it has a receiver"
        watch: dict[str, object] = {"enable": True, "nmea": True}
        if device:
            watch["device"] = device
        self._request = f"?WATCH={json.dumps(watch)};\n".encode()
        self._socket: socket.socket | None = None
        self._has_asked = False
        self._retry_at = 0.0
        self._heard_at = 0.0

    def read(self, now: float) -> bytes:
        try:
            if self._socket is None and now >= self._retry_at:
                self._connect(now)
            if self._socket is None:
                return b""
            if now > self._heard_at + SILENT_UNTIL_LOST_S:
                raise TimeoutError("it sends nothing; see that it has a receiver")
            return self._receive(self._socket, now)
        except OSError as error:
            self.close()
            self._retry_at = now + RETRY_S
            self.problem = f"{self._name} cannot be read ({error.strerror or error})"
            return b""

    def write(self, data: bytes) -> None:
        """The receiver is gpsd's to configure."""

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _connect(self, now: float) -> None:
        self._socket = socket.socket(socket.AF_INET6 if ":" in self._address[0] else socket.AF_INET)
        self._socket.setblocking(False)
        self._has_asked = False
        self._heard_at = now
        code = self._socket.connect_ex(self._address)
        if code not in (0, errno.EINPROGRESS):
            raise OSError(code, os.strerror(code))

    def _receive(self, connection: socket.socket, now: float) -> bytes:
        if not select.select([connection], [], [], 0)[0]:
            return b""
        data = connection.recv(MOST_BYTES_AT_ONCE)
        if not data:
            raise ConnectionError("it closed the connection")
        if not self._has_asked:  # that was its greeting
            connection.sendall(self._request)
            self._has_asked = True
        self._heard_at = now
        if b"$" in data:
            self.problem = None
        return data
