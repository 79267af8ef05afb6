"""Joins the fragments of IP packets."""

from dataclasses import dataclass, field

MAX_UNFINISHED = 256
MAX_FRAGMENTS = 128
KEPT_S = 30.0

Key = tuple[bytes, bytes, int, int]
"""The source, the destination, the protocol and the identification."""


@dataclass(frozen=True)
class Fragment:
    offset: int
    data: bytes
    is_last: bool


@dataclass
class _Packet:
    began: float
    fragments: dict[int, Fragment] = field(default_factory=dict)

    def whole(self) -> bytes | None:
        data = b""
        for offset in sorted(self.fragments):
            fragment = self.fragments[offset]
            if offset > len(data):
                return None
            data += fragment.data[len(data) - offset :]
            if fragment.is_last:
                return data
        return None


class Reassembler:
    """A mirror port often shows each fragment twice, so one of a packet that is whole already is no loss."""

    def __init__(self) -> None:
        self._given_up = 0
        self._unfinished: dict[Key, _Packet] = {}
        self._finished: dict[Key, _Packet] = {}

    @property
    def incomplete(self) -> int:
        """How many packets lack a fragment."""
        return self._given_up + sum(not self._is_a_copy(key, packet) for key, packet in self._unfinished.items())

    def add(self, time: float, key: Key, fragment: Fragment) -> bytes | None:
        """Gives the packet's payload once it is whole."""
        if key in self._unfinished and time > self._unfinished[key].began + KEPT_S:
            self._give_up(key)
        if key not in self._unfinished and len(self._unfinished) == MAX_UNFINISHED:
            self._give_up(next(iter(self._unfinished)))
        packet = self._unfinished.setdefault(key, _Packet(time))
        if len(packet.fragments) < MAX_FRAGMENTS:
            packet.fragments[fragment.offset] = fragment
        whole = packet.whole()
        if whole is not None:
            self._finished.pop(key, None)
            self._finished[key] = self._unfinished.pop(key)
            if len(self._finished) > 2 * MAX_UNFINISHED:
                del self._finished[next(iter(self._finished))]
        return whole

    def _give_up(self, key: Key) -> None:
        if not self._is_a_copy(key, self._unfinished.pop(key)):
            self._given_up += 1

    def _is_a_copy(self, key: Key, packet: _Packet) -> bool:
        finished = self._finished.get(key)
        return finished is not None and packet.fragments.items() <= finished.fragments.items()
