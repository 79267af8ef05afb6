"""One TCP or TLS connection, which never waits."""

import contextlib
import os
import socket
from collections.abc import Iterator
from typing import TYPE_CHECKING

from modem.telephone.sip.message.parser import StreamSplitter

if TYPE_CHECKING:
    from modem.telephone.sip.transport.tls import TlsSession

MAX_UNSENT_BYTES = 256 << 10
CONNECT_S = 2.0
UNFINISHED_MESSAGE_S = 10.0
IDLE_S = 2 * 3600.0
# RFC 5626's keep-alive.
_PING = b"\r\n\r\n"
_PONG = b"\r\n"


class Connection:
    """Its methods raise OSError, EOFError or SipError once it is beyond use."""

    def __init__(self, stream: socket.socket, tls: "TlsSession | None", now: float, connecting: bool) -> None:
        self.socket = stream
        self.connecting = connecting
        self.used_at = now
        self.deadline = now + (CONNECT_S if connecting else IDLE_S)
        self._tls = tls
        self._unsent = b""
        self._splitter = StreamSplitter()
        stream.setblocking(False)
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @property
    def wants_to_write(self) -> bool:
        return self.connecting or bool(self._unsent)

    def send(self, data: bytes) -> None:
        if self._tls:
            self._tls.encrypt(data)
        else:
            self._unsent += data
        self.flush()

    def take_writable(self, now: float) -> None:
        if self.connecting:
            error = self.socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            if error:
                raise OSError(error, os.strerror(error))
            self.connecting = False
            self.deadline = now + IDLE_S
        self.flush()

    def flush(self) -> None:
        if self._tls:
            self._unsent += self._tls.take_output()
        if self._unsent and not self.connecting:
            with contextlib.suppress(BlockingIOError):
                sent_bytes = self.socket.send(self._unsent)
                self._unsent = self._unsent[sent_bytes:]
        if len(self._unsent) > MAX_UNSENT_BYTES:
            raise ConnectionAbortedError("it does not read what we send")

    def read(self, now: float) -> Iterator[bytes]:
        """The messages that have become whole."""
        try:
            data = self.socket.recv(1 << 14)
        except BlockingIOError:
            return
        if not data:
            raise EOFError
        if self._tls:
            try:
                data = self._tls.decrypt(data)
            finally:
                self.flush()  # the handshake's next step, or the alert that tells the peer what is wrong
        # A message that drips in does not earn more time with each drop.
        same_message = self._splitter.in_a_message
        if data == _PING and not same_message:
            self.send(_PONG)
        for message in self._splitter.messages(data):
            self.used_at = now
            same_message = False
            yield message
        if not same_message:
            self.deadline = now + (UNFINISHED_MESSAGE_S if self._splitter.in_a_message else IDLE_S)
