"""The real wire: UDP and TCP for SIP, and a UDP port for each call's audio. Nothing here ever waits."""

import contextlib
import errno
import math
import selectors
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from modem.errors import EcallError
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.message.message import StreamSplitter
from modem.telephone.sip.message.syntax import SipError, ip_address, joined
from modem.telephone.sip.transport.interface import Address, Peer

MAX_CONNECTIONS = 500
MAX_UNSENT_BYTES = 256 << 10
CONNECT_S = 2.0
PARTING_S = 1.2
UNFINISHED_MESSAGE_S = 10.0
IDLE_CONNECTION_S = 2 * 3600.0
NAME_KEPT_S = 60.0
FAILED_NAME_KEPT_S = 2.0
RECEIVE_BUFFER_BYTES = 4 << 20
# Each turn, signalling gets this long, or this share of the time since the last. The rest belongs to the audio.
TURN_S = 0.003
TURN_SHARE = 0.5
LONGEST_TURN_S = 0.02
DATAGRAMS_PER_ROUND = 16
LARGEST_RTP_BYTES = 4096
_PING, _PONG = b"\r\n\r\n", b"\r\n"


def _family(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def _bound(place: Address, kind: socket.SocketKind) -> socket.socket:
    made = socket.socket(_family(place[0]), kind)
    try:
        if made.family == socket.AF_INET6:
            made.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        if kind == socket.SOCK_STREAM:
            made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        made.setblocking(False)
        made.bind(place)
    except OSError:
        made.close()
        raise
    return made


def address_towards(address: str) -> str:
    """Ours, on the way to that one. No packet is sent."""
    with socket.socket(_family(address), socket.SOCK_DGRAM) as probe:
        probe.connect((address, 9))
        return str(probe.getsockname()[0])


class RtpSocket:
    def __init__(self, place: Address) -> None:
        self._place, self.port, self.refused = place, place[1], False
        self._socket = _bound(place, socket.SOCK_DGRAM)
        self._only: Address | None = None

    def read(self, limit: int) -> list[tuple[bytes, Address]]:
        packets = []
        for _ in range(limit):
            try:
                data, source = self._socket.recvfrom(LARGEST_RTP_BYTES)
            except ConnectionError:
                self.refused = True
            except OSError:
                break
            else:
                packets.append((data, source[:2]))
                self.refused = False
        return packets

    def send(self, data: bytes, to: Address) -> None:
        try:
            self._socket.send(data) if self._only else self._socket.sendto(data, to)
        except OSError as error:
            self.refused |= isinstance(error, ConnectionError)

    def only_from(self, source: Address | None) -> None:
        with contextlib.suppress(OSError):
            if source:
                self._socket.connect(source)
            elif self._only:  # Python cannot undo a connect
                self._socket.close()
                self._socket = _bound(self._place, socket.SOCK_DGRAM)
            self._only, self.refused = source, False

    def close(self) -> None:
        self._socket.close()


@dataclass
class _Connection:
    socket: socket.socket
    deadline: float
    connecting: bool = False
    has_spoken: bool = False
    unsent: bytes = b""
    splitter: StreamSplitter = field(default_factory=StreamSplitter)


class SocketTransport:
    def __init__(self, config: SipConfig) -> None:
        self._selector = selectors.DefaultSelector()
        self._udp: dict[socket.AddressFamily, socket.socket] = {}
        self._connections: dict[Peer, _Connection] = {}
        self._arrived: deque[tuple[Peer, bytes | None]] = deque()
        self._doomed: list[Peer] = []
        self._names: dict[str, tuple[float, tuple[str, ...] | None]] = {}
        low, high = config.rtp_ports
        self._rtp_ports = deque(range(low + low % 2, high + 1, 2))  # the odd ones are RTCP's
        self._rtp_ports.rotate(time.monotonic_ns() % len(self._rtp_ports))
        self._turn_ended_at, self._swept_at = math.inf, 0.0
        self.places: list[Address] = []
        for place in config.places:
            try:
                self.places.append(self._listen(place))
            except OSError as error:
                self.close()
                problem = f"SIP cannot listen on {joined(*place)} ({error.strerror})"
                raise EcallError(f"{problem}; choose another port, or an address of this machine") from None

    def receive(self, admits: Callable[[str], bool]) -> Iterator[tuple[Peer, bytes | None]]:
        began = time.monotonic()
        deadline = began + min(max(TURN_S, TURN_SHARE * (began - self._turn_ended_at)), LONGEST_TURN_S)
        if began > self._swept_at + 0.25:
            self._swept_at = began
            for peer in [peer for peer, each in self._connections.items() if began > each.deadline]:
                self._drop(peer)
        while time.monotonic() < deadline:
            if self._arrived:
                yield self._arrived.popleft()
                continue
            while self._doomed:  # only now, so that a refusal could still be sent
                self._drop(self._doomed.pop())
            ready = self._selector.select(0)
            if not ready and not self._arrived:
                break
            for key, events in ready:
                self._serve(key, events, admits)
        self._turn_ended_at = time.monotonic()

    def send(self, peer: Peer, data: bytes) -> None:
        if peer.transport == "udp":
            with contextlib.suppress(OSError, KeyError):  # as if it were lost on the way
                self._udp[_family(peer.host)].sendto(data, peer[1:])
        elif connection := self._connections.get(peer) or self._connect(peer):
            connection.unsent += data
            self._flush(peer, connection)

    def connected(self, peer: Peer) -> bool:
        return peer in self._connections

    def addresses(self, host: str) -> tuple[str, ...] | None:
        if ip_address(host):
            return (host,) if _family(host) in self._udp else ()
        good_until, addresses = self._names.get(host, (0.0, None))
        if time.monotonic() > good_until:
            addresses = addresses or None
            self._names[host] = math.inf, addresses
            threading.Thread(target=self._look_up, args=[host, addresses], name="names", daemon=True).start()
        return addresses

    def own_place(self, towards: str) -> Address:
        address = next(iter(self.addresses(towards) or ()), "")
        host, port = next((each for each in self.places if _family(each[0]) == _family(address)), self.places[0])
        if host in ("0.0.0.0", "::") and address:
            with contextlib.suppress(OSError):
                host = address_towards(address)
        return host, port

    def open_audio(self, towards: str) -> RtpSocket | None:
        family = _family(self.own_place(towards)[0])
        host = next(host for host, _ in self.places if _family(host) == family)
        for _ in range(len(self._rtp_ports)):
            self._rtp_ports.rotate(-1)  # so that a port rests for as long as possible
            try:
                return RtpSocket((host, self._rtp_ports[0]))
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    break
        return None

    def close(self) -> None:
        for key in list((self._selector.get_map() or {}).values()):
            key.fileobj.close()  # type: ignore[union-attr]
        self._selector.close()
        self._connections.clear()

    def _listen(self, place: Address, tries: int = 20) -> Address:
        """On one port for both transports, also when the system picks it."""
        with contextlib.ExitStack() as stack:
            udp = stack.enter_context(_bound(place, socket.SOCK_DGRAM))
            own = place[0], udp.getsockname()[1]
            try:
                tcp = stack.enter_context(_bound(own, socket.SOCK_STREAM))
            except OSError:
                if place[1] or not tries:
                    raise
                return self._listen(place, tries - 1)
            tcp.listen(MAX_CONNECTIONS)
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
            stack.pop_all()
        self._udp[udp.family] = udp
        for each in (udp, tcp):
            self._selector.register(each, selectors.EVENT_READ, each)
        return own

    def _serve(self, key: selectors.SelectorKey, events: int, admits: Callable[[str], bool]) -> None:
        if isinstance(key.data, Peer):
            if (connection := self._connections.get(key.data)) and events & selectors.EVENT_WRITE:
                connection.connecting, connection.deadline = False, time.monotonic() + IDLE_CONNECTION_S
                self._flush(key.data, connection)
            elif connection:
                self._read(key.data, connection)
            return
        with contextlib.suppress(OSError):
            for _ in range(DATAGRAMS_PER_ROUND):
                if key.data.type == socket.SOCK_STREAM:
                    self._accept(key.data, admits)
                    continue
                data, source = key.data.recvfrom(1 << 16)
                if admits(source[0]):
                    self._arrived.append((Peer("udp", *source[:2]), data))

    def _accept(self, listener: socket.socket, admits: Callable[[str], bool]) -> None:
        accepted, source = listener.accept()
        if admits(source[0]) and self._has_room():
            self._adopt(Peer("tcp", *source[:2]), _Connection(accepted, time.monotonic() + IDLE_CONNECTION_S))
        else:
            accepted.close()

    def _has_room(self) -> bool:
        """A connection that has never sent a message gives way to a new one."""
        if len(self._connections) >= MAX_CONNECTIONS:
            silent = next((peer for peer, each in self._connections.items() if not each.has_spoken), None)
            if silent:
                self._drop(silent)
        return len(self._connections) < MAX_CONNECTIONS

    def _connect(self, peer: Peer) -> _Connection | None:
        with contextlib.suppress(OSError):
            if self._has_room():
                made = _bound((self.own_place(peer.host)[0], 0), socket.SOCK_STREAM)
                made.connect_ex(peer[1:])
                return self._adopt(peer, _Connection(made, time.monotonic() + CONNECT_S, True, True))
        self._arrived.append((peer, None))
        return None

    def _adopt(self, peer: Peer, connection: _Connection) -> _Connection:
        self._drop(peer)
        self._connections[peer] = connection
        self._selector.register(connection.socket, selectors.EVENT_READ, peer)
        connection.socket.setblocking(False)
        connection.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return connection

    def _read(self, peer: Peer, connection: _Connection) -> None:
        splitter = connection.splitter
        try:
            data, continued = connection.socket.recv(1 << 14), splitter.in_a_message
            if not data:
                raise ConnectionError
            if data == _PING and not continued:
                self.send(peer, _PONG)
            for message in splitter.messages(data):
                self._arrived.append((peer, message))
                connection.has_spoken, continued = True, False
        except BlockingIOError:
            return
        except (OSError, SipError):
            self._doomed.append(peer)
            return
        if not continued:
            patience_s = UNFINISHED_MESSAGE_S if splitter.in_a_message else IDLE_CONNECTION_S
            connection.deadline = time.monotonic() + patience_s

    def _flush(self, peer: Peer, connection: _Connection) -> None:
        try:
            with contextlib.suppress(BlockingIOError):
                if not connection.connecting:
                    connection.unsent = connection.unsent[connection.socket.send(connection.unsent) :]
            if len(connection.unsent) > MAX_UNSENT_BYTES:
                raise ConnectionError
        except OSError:
            self._drop(peer)
            return
        wanted = selectors.EVENT_READ | selectors.EVENT_WRITE * bool(connection.unsent)
        self._selector.modify(connection.socket, wanted, peer)

    def _drop(self, peer: Peer) -> None:
        if connection := self._connections.pop(peer, None):
            self._selector.unregister(connection.socket)
            connection.socket.close()
            self._arrived.append((peer, None))

    def _look_up(self, host: str, earlier: tuple[str, ...] | None) -> None:
        """A name that stops resolving keeps its last addresses."""
        try:
            found = socket.getaddrinfo(host, None, type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError):
            found = []
        addresses = tuple(dict.fromkeys(str(each[4][0]) for each in found if each[0] in self._udp))
        kept_s = NAME_KEPT_S if addresses else FAILED_NAME_KEPT_S
        self._names[host] = time.monotonic() + kept_s, addresses or earlier or ()


def addresses_between(host: str) -> tuple[str, str]:
    """Ours and that host's, by IPv4 if it has both. This waits for the name."""
    try:
        theirs = str(min(socket.getaddrinfo(host, None, type=socket.SOCK_DGRAM), key=lambda each: each[0])[4][0])
        return address_towards(theirs), theirs
    except (OSError, UnicodeError) as error:
        raise EcallError(f"{host} cannot be reached ({getattr(error, 'strerror', error)})") from None


@contextlib.contextmanager
def serving(agent: Agent) -> Iterator[Agent]:
    """On leaving, it waits a moment for the answers to its BYEs and to the end of its registration."""
    try:
        yield agent
    finally:
        agent.leave()
        deadline = time.monotonic() + PARTING_S
        while not agent.settled and (now := time.monotonic()) < deadline:
            agent.step(now)
            time.sleep(0.005)


@contextlib.contextmanager
def open_agent(config: SipConfig, called: Sequence[Peer] = ()) -> Iterator[Agent]:
    with contextlib.closing(SocketTransport(config)) as wire, serving(Agent(config, wire, called)) as agent:
        yield agent
