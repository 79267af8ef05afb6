"""RTP in a capture: each stream's figures, and the sound from one address to another, whatever its SSRCs."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from modem.arrays import Floats
from modem.audio.card import FRAME_S
from modem.capture import decoders
from modem.capture.packets import Endpoint, host_of
from modem.capture.signalling import Announced
from modem.errors import AudioError
from modem.telephone.sip.media.payload import Decoder
from modem.telephone.sip.media.playout import Playout
from modem.telephone.sip.media.reception import MAX_DROPOUT
from modem.telephone.sip.media.rtp import Packet, distance
from modem.telephone.sip.media.sdp import STATIC_TYPES, Format
from modem.telephone.sip.message.syntax import joined

# A file is in no hurry, so it waits far longer for a stray packet than a call could.
DELAY_FRAMES = 15
MOST_WAITING_FRAMES = 100
BLOCK_FRAMES = 25
PACKETS_TO_GUESS = 10
MOST_UNDECODED_PACKETS = 200
_REMEMBERED_PACKETS = 512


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
        self.packets = self.packets + 1
        self.ended = time
        if -_REMEMBERED_PACKETS < ahead <= 0:
            duplicate = self._seen >> -ahead & 1
            self._seen = self._seen | 1 << -ahead
            self.duplicates += duplicate
            return not duplicate
        in_step = 0 < ahead < MAX_DROPOUT
        self.expected += ahead if in_step else 1
        self._newest = packet.sequence
        self._seen = (self._seen << ahead | 1) % (1 << _REMEMBERED_PACKETS) if in_step else 1
        return True

    def time(self, time: float, packet: Packet) -> None:
        """RFC 3550's jitter, of the packets that are sound. A jump of the timestamps is none."""
        if self._latest:
            error_s = abs(time - self._latest[0] - distance(packet.timestamp, self._latest[1], 32) / self.rate_hz)
            if error_s < 1:
                self.jitter_s += (error_s - self.jitter_s) / 16
            self.highest_jitter_s = max(self.highest_jitter_s, self.jitter_s)
        self._latest = time, packet.timestamp

    def to_object(self, origin: float) -> dict[str, Any]:
        return {
            "channel": self.channel,
            "from": joined(host_of(self.source), self.source[1]),
            "to": joined(host_of(self.destination), self.destination[1]),
            "ssrc": f"{self.ssrc:08x}",
            "codec": "; ".join(self.codecs) or "no sound",
            "start_s": round(self.began - origin, 3),
            "end_s": round(self.ended - origin, 3),
            "packets": self.packets,
            "lost": self.lost,
            "duplicates": self.duplicates,
            "jitter_ms": round(1000 * self.highest_jitter_s, 2),
        }


class Flow:
    def __init__(
        self,
        channel: int,
        ends: tuple[Endpoint, Endpoint],
        began: float,
        announced: Callable[[Endpoint], Announced | None],
        passed_over: Counter[str],
    ) -> None:
        self.channel = channel
        self.ends = ends
        self.began = began
        self.heard_at = began
        self.streams: dict[int, Stream] = {}
        self._announced = announced
        self._passed_over = passed_over
        self.call_id = next((each.call_id for each in self._announcements()), None)
        self._decoders: dict[int, tuple[Format, Decoder | None]] = {}
        self._undecoded: deque[tuple[float, Packet, Stream]] = deque()
        self._playout = Playout(DELAY_FRAMES)
        self._played_frames = 0
        self._frames: list[Floats] = []

    def add(self, time: float, packet: Packet, stream: Stream) -> Floats | None:
        """Now and then, a block of sound. The first one begins at `began`."""
        self.heard_at = time
        stream.count(time, packet)
        self._undecoded.append((time, packet, stream))
        self._decode(patient=len(self._undecoded) < MOST_UNDECODED_PACKETS)
        return self._block() if len(self._frames) >= BLOCK_FRAMES else None

    def finish(self) -> Floats | None:
        self._decode(patient=False)
        while not self._playout.empty:
            self._play()
        return self._block()

    def _announcements(self) -> list[Announced]:
        """The receiver's own payload types count first."""
        return [each for each in map(self._announced, self.ends[::-1]) if each]

    def _decode(self, patient: bool) -> None:
        while self._undecoded:
            time, packet, stream = self._undecoded[0]
            if packet.payload_type not in self._decoders and not self._identify(packet.payload_type, patient):
                return
            self._undecoded.popleft()
            known, decoder = self._decoders[packet.payload_type]
            if known.name not in decoders.SIGNALS:
                label = decoders.label(known) if decoder else f"{decoders.label(known)} (not decoded)"
                stream.codecs[label] = None
                stream.rate_hz = known.rate_hz
                stream.time(time, packet)
            if decoder:
                # By the capture's clock, unless that is made up or the sender ran ahead of it.
                due_frames = int((time - self.began) / FRAME_S)
                while self._played_frames < due_frames or self._playout.waiting_frames > MOST_WAITING_FRAMES:
                    self._play()
                self._playout.add(packet, decoder)

    def _identify(self, payload_type: int, patient: bool) -> bool:
        packets = [packet for _, packet, _ in self._undecoded if packet.payload_type == payload_type]
        announcements = self._announcements()
        named = [each for announced in announcements for each in announced.formats if each.payload_type == payload_type]
        if payload_type in STATIC_TYPES:
            named.append(Format(payload_type, STATIC_TYPES[payload_type]))
        if announcements and announcements[0].encrypted:
            self._decoders[payload_type] = Format(payload_type, "srtp"), None
            return True
        known = next((each for each in named if decoders.fits(each, packets)), None)
        if not known and (len(packets) >= PACKETS_TO_GUESS or not patient):
            known = decoders.guess(packets)
        if not known and patient:
            return False
        known = known or next(iter(named), Format(payload_type, f"type {payload_type}"))
        try:
            self._decoders[payload_type] = known, decoders.open_decoder(known)
        except AudioError as error:
            self._decoders[payload_type] = known, None
            self._passed_over[f"that begin a stream of {known.name.upper()}, because {error}"] += 1
        return True

    def _play(self) -> None:
        frame = self._playout.frame()
        self._played_frames += 1
        if self._played_frames > DELAY_FRAMES:
            self._frames.append(frame)

    def _block(self) -> Floats | None:
        frames = self._frames
        self._frames = []
        return np.concatenate(frames) if frames else None
