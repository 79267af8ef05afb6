"""The RTP from one address to another, whatever its SSRCs. It is kept as packets, and decoded only on demand."""

import itertools
import struct
from collections import Counter, deque
from collections.abc import Callable, Iterator

import numpy as np

from modem.arrays import Floats
from modem.audio.cards.card import FRAME_S
from modem.capture import decoders
from modem.capture.packets import Ends
from modem.capture.signalling import Announced
from modem.capture.spool import Spool
from modem.capture.streams import Stream
from modem.errors import AudioError
from modem.telephone.sip.media.payload import Decoder
from modem.telephone.sip.media.playout import Playout
from modem.telephone.sip.media.reception import MAX_DROPOUT
from modem.telephone.sip.media.rtp import Packet, distance
from modem.telephone.sip.media.sdp import STATIC_TYPES, Format

# A file is in no hurry, so it waits far longer for a stray packet than a call could.
DELAY_FRAMES = 15
MOST_WAITING_FRAMES = 100
BLOCK_FRAMES = 100
PACKETS_TO_GUESS = 10
MOST_UNIDENTIFIED_PACKETS = 200
MOST_STREAMS = 64
NEAR_PACKETS = 20
# By how much a stream's timestamps may miss the length of a pause, if it is still the same call.
PAUSE_ERROR_S = 0.75
_RECORD = struct.Struct("=dB?HII")

_Announcements = Callable[[], list[Announced]]


class Flow:
    """One direction of one hop."""

    def __init__(self, channel: int, ends: Ends, began: float, spool: Spool, passed_over: Counter[str]) -> None:
        self.channel = channel
        self.ends = ends
        self.began = began
        self.heard_at = began
        self.has_sound = False
        self.streams: dict[int, Stream] = {}
        self._spool = spool
        self._passed_over = passed_over
        self._formats: dict[int, Format] = {}
        self._decodable: set[int] = set()
        self._unidentified: deque[tuple[float, Packet, Stream]] = deque()
        self._latest: tuple[Packet, Stream] | None = None

    @property
    def packets(self) -> int:
        """Without duplicates."""
        return sum(stream.packets - stream.duplicates for stream in self.streams.values())

    @property
    def lost(self) -> int:
        return sum(stream.lost for stream in self.streams.values())

    def add(self, time: float, packet: Packet, announced: _Announcements) -> bool:
        """False for a duplicate."""
        stream = self.streams.get(packet.ssrc) or self._new_stream(time, packet)
        self.heard_at = time
        self._latest = packet, stream
        is_new = stream.count(time, packet)
        if packet.payload_type in self._formats and not self._unidentified:
            self._keep(time, packet, stream)
        else:
            self._unidentified.append((time, packet, stream))
            self._identify_and_keep(announced, patient=len(self._unidentified) < MOST_UNIDENTIFIED_PACKETS)
        return is_new

    def finish(self, announced: _Announcements) -> None:
        self._identify_and_keep(announced, patient=False)

    def is_in_step_with(self, packet: Packet) -> bool:
        if not self._latest:
            return False
        latest = self._latest[0]
        return packet.ssrc == latest.ssrc and abs(distance(packet.sequence, latest.sequence, 16)) <= NEAR_PACKETS

    def is_resumed_by(self, time: float, packet: Packet) -> bool:
        """After a pause. A sender that merely fell silent keeps its SSRC, and its timestamps have run on."""
        if not self._latest:
            return False
        latest, stream = self._latest
        if packet.ssrc != latest.ssrc or not 0 < distance(packet.sequence, latest.sequence, 16) < MAX_DROPOUT:
            return False
        skipped_s = distance(packet.timestamp, latest.timestamp, 32) / stream.rate_hz
        return abs(skipped_s - (time - self.heard_at)) < PAUSE_ERROR_S

    def sound(self) -> Iterator[Floats]:
        """In blocks of whole frames. The first begins at `began`."""
        frames = itertools.islice(self._frames(), DELAY_FRAMES, None)
        while block := list(itertools.islice(frames, BLOCK_FRAMES)):
            yield np.concatenate(block)

    def _frames(self) -> Iterator[Floats]:
        codecs: dict[int, Decoder | None] = {}
        playout = Playout(DELAY_FRAMES)
        played_frames = 0
        for record in self._spool:
            time, payload_type, marker, sequence, timestamp, ssrc = _RECORD.unpack_from(record)
            packet = Packet(payload_type, marker, sequence, timestamp, ssrc, record[_RECORD.size :])
            # By the capture's clock, unless that is made up or the sender ran ahead of it.
            due_frames = int((time - self.began) / FRAME_S)
            while played_frames < due_frames or playout.waiting_frames > MOST_WAITING_FRAMES:
                yield playout.frame()
                played_frames += 1
            if packet.payload_type not in codecs:
                codecs[packet.payload_type] = decoders.open_decoder(self._formats[packet.payload_type])
            if codec := codecs[packet.payload_type]:
                playout.add(packet, codec)
        while not playout.empty:
            yield playout.frame()

    def _new_stream(self, time: float, packet: Packet) -> Stream:
        stream = Stream(self.channel, *self.ends, packet.ssrc, time)
        if len(self.streams) < MOST_STREAMS:
            self.streams[packet.ssrc] = stream
        else:
            self._passed_over[f"in the list of streams, since {MOST_STREAMS} others had the same addresses"] += 1
        return stream

    def _identify_and_keep(self, announced: _Announcements, patient: bool) -> None:
        while self._unidentified:
            time, packet, stream = self._unidentified[0]
            is_known = packet.payload_type in self._formats
            if not is_known and not self._identify(packet.payload_type, announced(), patient):
                return
            self._unidentified.popleft()
            self._keep(time, packet, stream)

    def _keep(self, time: float, packet: Packet, stream: Stream) -> None:
        payload_type, marker, sequence, timestamp, ssrc, payload = packet
        known = self._formats[payload_type]
        is_decodable = payload_type in self._decodable
        if known.name not in decoders.SIGNALS:
            if known is not stream.latest_format:
                stream.latest_format = known
                stream.rate_hz = known.rate_hz
                label = decoders.label(known)
                stream.codecs[label if is_decodable else f"{label} (not decoded)"] = None
            stream.time(time, packet)
        if is_decodable:
            self.has_sound = True
            self._spool.append(_RECORD.pack(time, payload_type, marker, sequence, timestamp, ssrc) + payload)

    def _identify(self, payload_type: int, announcements: list[Announced], patient: bool) -> bool:
        """False if more packets are needed to tell."""
        packets = [packet for _, packet, _ in self._unidentified if packet.payload_type == payload_type]
        if announcements and announcements[0].encrypted:
            self._formats[payload_type] = Format(payload_type, "srtp")
            return True
        named = [each for announced in announcements for each in announced.formats if each.payload_type == payload_type]
        if payload_type in STATIC_TYPES:
            named.append(Format(payload_type, STATIC_TYPES[payload_type]))
        known = next((each for each in named if decoders.fits(each, packets)), None)
        if not known and (len(packets) >= PACKETS_TO_GUESS or not patient):
            known = decoders.guess(packets)
        if not known and patient:
            return False
        known = known or next(iter(named), Format(payload_type, f"type {payload_type}"))
        self._formats[payload_type] = known
        try:
            if decoders.open_decoder(known):
                self._decodable.add(payload_type)
        except AudioError as error:
            self._passed_over[f"that begin a stream of {known.name.upper()}, because {error}"] += 1
        return True
