"""The figures of one RTP stream in a capture: its packets, loss, duplicates and jitter."""

from dataclasses import dataclass, field
from typing import Any

from modem.capture.packets import Endpoint, endpoint_text
from modem.telephone.sip.media.reception import MAX_DROPOUT
from modem.telephone.sip.media.rtp import Packet, distance
from modem.telephone.sip.media.sdp import Format

_REMEMBERED_PACKETS = 512
_SEEN_MASK = (1 << _REMEMBERED_PACKETS) - 1


@dataclass(slots=True)
class Stream:
    """The packets of one SSRC."""

    channel: int
    source: Endpoint
    destination: Endpoint
    ssrc: int
    began: float
    ended: float = 0.0
    packets: int = 0
    duplicates: int = 0
    expected: int = 0
    codecs: dict[str, None] = field(default_factory=dict)
    latest_format: Format | None = None
    rate_hz: int = 8000
    jitter_s: float = 0.0
    highest_jitter_s: float = 0.0
    _newest: int = 0
    _seen: int = 0
    _latest: tuple[float, int] | None = None

    @property
    def lost(self) -> int:
        return max(0, self.expected - self.packets + self.duplicates)

    def count(self, time: float, packet: Packet) -> bool:
        """False for a duplicate."""
        ahead = distance(packet.sequence, self._newest, 16) if self.packets else MAX_DROPOUT
        self.packets += 1
        self.ended = time
        if -_REMEMBERED_PACKETS < ahead <= 0:
            duplicate = self._seen >> -ahead & 1
            self._seen |= 1 << -ahead
            self.duplicates += duplicate
            return not duplicate
        in_step = 0 < ahead < MAX_DROPOUT
        self.expected += ahead if in_step else 1
        self._newest = packet.sequence
        self._seen = (self._seen << ahead | 1) & _SEEN_MASK if in_step else 1
        return True

    def time(self, time: float, packet: Packet) -> None:
        """RFC 3550's jitter, of the packets that are sound. A jump of the timestamps is none."""
        if self._latest:
            error_s = abs(time - self._latest[0] - distance(packet.timestamp, self._latest[1], 32) / self.rate_hz)
            if error_s < 1:
                self.jitter_s += (error_s - self.jitter_s) / 16
            if self.jitter_s > self.highest_jitter_s:
                self.highest_jitter_s = self.jitter_s
        self._latest = time, packet.timestamp

    def to_object(self, origin: float) -> dict[str, Any]:
        return {
            "channel": self.channel,
            "from": endpoint_text(self.source),
            "to": endpoint_text(self.destination),
            "ssrc": f"{self.ssrc:08x}",
            "codec": "; ".join(self.codecs) or "no sound",
            "start_s": round(self.began - origin, 3),
            "end_s": round(self.ended - origin, 3),
            "packets": self.packets,
            "lost": self.lost,
            "duplicates": self.duplicates,
            "jitter_ms": round(1000 * self.highest_jitter_s, 2),
        }
