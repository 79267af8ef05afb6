"""Turns RTP packets into a steady stream of frames, each sample in the place that its timestamp gives it.

Time is never stretched. A packet that is lost or late leaves a hole of its own length, which the modem reads as an
erasure. The delay changes only in whole frames: it grows when packets keep coming late, and shrinks in a silence.
Places are counts of 8 kHz samples since the call began.
"""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from modem.arrays import Floats
from modem.link.stream import QUIET
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ
from modem.telephone.sip.media.codecs import Decoder
from modem.telephone.sip.media.rtp import Packet, distance

# Further than this from its expected place, a timestamp has jumped and says nothing about time.
JUMP_SAMPLES = SAMPLE_RATE_HZ // 2
MAX_WAITING_PACKETS = 1500
MAX_SOURCES = 4
MAX_MISORDER = 100  # RFC 3550 appendix A.1
MAX_OVERTAKEN = 3
LONGEST_PACKET_SAMPLES = 10 * FRAME_SAMPLES
STALE_TURNS_TO_RESTART = 3
# The delay grows after three late turns in a row, or when more than a twentieth of them are late.
LATE_TURNS_TO_GROW = 2.5
LATENESS_FORGOTTEN_PER_FRAME = 0.05
SURVEY_FRAMES = 100
SPARE_FRAMES = 3
# Longer than any mute part of either modem's signal.
QUIET_FRAMES_TO_SHRINK = 10
QUIET_PEAK = 32
_SEEN_MASK = (2 << MAX_MISORDER) - 1


@dataclass(slots=True)
class _Source:
    """The newest packet of one SSRC."""

    sequence: int
    timestamp: int
    place: int
    samples: int
    seen: int = 1
    """A bit for it, and for each packet before it."""
    stale_turns: int = 0
    stale_at: int = -1

    def advance(self, packet: Packet, ahead: int, place: int, samples: int) -> int:
        self.seen, self.stale_turns = (self.seen << ahead | 1) & _SEEN_MASK, 0
        self.sequence, self.timestamp, self.place, self.samples = packet.sequence, packet.timestamp, place, samples
        return place


@dataclass(slots=True)
class Counts:
    packets: int = 0
    late: int = 0
    duplicates: int = 0
    jumps: int = 0
    """Of the timestamps or the SSRC, and changes of our delay."""


class Playout:
    def __init__(self, delay_frames: int) -> None:
        self.counts = Counts()
        self._delay = delay_frames * FRAME_SAMPLES
        self._sources: dict[tuple[int, int], _Source] = {}
        self._waiting: dict[int, tuple[Decoder, bytes]] = {}
        self._places: list[int] = []
        self._codec: Decoder | None = None
        self._decoded: Floats = QUIET[:0]
        self._played = self._end = 0
        self._lateness, self._late_at = 0.0, -1
        self._least_margin: float = math.inf
        self._surveyed_frames = self._excess_frames = self._quiet_frames = 0

    @property
    def empty(self) -> bool:
        return not self._waiting and not len(self._decoded)

    @property
    def waiting_frames(self) -> int:
        return (self._end - self._played) // FRAME_SAMPLES

    def add(self, packet: Packet, codec: Decoder, overdue_frames: int = 0) -> None:
        """`overdue_frames` should have been played already, but for our own delay."""
        samples, now = codec.samples_in(packet.payload), self._played + overdue_frames * FRAME_SAMPLES
        if not samples or len(self._waiting) >= MAX_WAITING_PACKETS:
            return
        self.counts.packets += 1
        place = self._place(packet, codec.ticks_per_sample, samples, now)
        if place is None:
            return
        if place - now < self._least_margin:
            self._least_margin = place - now
        if place + samples > self._played and place not in self._waiting:
            self._waiting[place] = codec, packet.payload
            heapq.heappush(self._places, place)
            self._end = max(self._end, place + samples)

    def frame(self, voice: bool = False) -> Floats:
        """People mind a delay more than a lost frame, so with `voice` the delay shrinks without a silence too."""
        if self._lateness:
            self._lateness = max(0.0, self._lateness - LATENESS_FORGOTTEN_PER_FRAME)
        self._surveyed_frames += 1
        if self._surveyed_frames == SURVEY_FRAMES:
            excess = (self._least_margin - self._delay) / FRAME_SAMPLES
            self._excess_frames = int(excess) if SPARE_FRAMES < excess < math.inf else 0
            self._surveyed_frames, self._quiet_frames, self._least_margin = 0, 0, math.inf
            if voice and self._excess_frames:
                self._skip()
        frame = self._next()
        while self._excess_frames:
            self._quiet_frames = self._quiet_frames + 1 if np.abs(frame).max() <= QUIET_PEAK else 0
            if self._quiet_frames <= QUIET_FRAMES_TO_SHRINK:
                break
            frame = self._skip()
        return frame

    def _skip(self) -> Floats:
        self._excess_frames, self._least_margin = self._excess_frames - 1, self._least_margin - FRAME_SAMPLES
        return self._next()

    def _place(self, packet: Packet, ticks_per_sample: int, samples: int, now: int) -> int | None:
        key = packet.ssrc, ticks_per_sample
        if source := self._sources.get(key):
            place = source.place + source.samples
            in_turn = packet.sequence - source.sequence == 1 and place >= self._played
            if in_turn and packet.timestamp - source.timestamp == source.samples * ticks_per_sample:  # the usual case
                return source.advance(packet, 1, place, samples)
            ahead = distance(packet.sequence, source.sequence, 16)
            place = source.place + distance(packet.timestamp, source.timestamp, 32) // ticks_per_sample
            if ahead > 0 or not 0 <= source.place - place <= -ahead * LONGEST_PACKET_SAMPLES + JUMP_SAMPLES:
                return self._place_newest(source, packet, ahead, place, samples, now)
            # If only old packets come, turn after turn, the sender has begun again.
            source.stale_turns += self._end <= self._played != source.stale_at
            source.stale_at = self._played
            if source.stale_turns < STALE_TURNS_TO_RESTART:
                return self._place_older(source, -ahead, place, now)
        elif len(self._sources) == MAX_SOURCES:
            del self._sources[next(iter(self._sources))]
        self._sources[key] = _Source(packet.sequence, packet.timestamp, self._fresh_place(now), samples)
        return self._sources[key].place

    def _place_older(self, source: _Source, behind: int, place: int, now: int) -> int | None:
        if behind > MAX_MISORDER or source.seen >> behind & 1:
            self.counts.duplicates += 1
            return None
        source.seen |= 1 << behind
        if place < self._played:
            source.place += self._growth(place, now)
        return place

    def _place_newest(
        self, source: _Source, packet: Packet, ahead: int, place: int, samples: int, now: int
    ) -> int | None:
        if -MAX_OVERTAKEN <= ahead < 0:  # from before a jump, and overtaken by the first packets after it
            return None
        in_step = 0 < ahead <= MAX_MISORDER
        missing_samples = source.samples * (ahead - 1) * in_step
        expected = source.place + source.samples + missing_samples
        paused = place < self._played - (0 if packet.marker else JUMP_SAMPLES)
        if place <= source.place or paused or place > max(expected, now + self._delay) + JUMP_SAMPLES:
            place = self._fresh_place(now, missing_samples)
        elif place < self._played:
            place += self._growth(place, now)
        return source.advance(packet, ahead if in_step else MAX_MISORDER + 1, place, samples)

    def _fresh_place(self, now: int, missing_samples: int = 0) -> int:
        """Straight after the sound so far, if that is still playing, so that the modem notices nothing."""
        self.counts.jumps += bool(self._end)
        return self._end + missing_samples if self._end > self._played else now + self._delay

    def _growth(self, place: int, now: int) -> int:
        """A packet is late. The burst that follows a stall counts once, and so moves nothing."""
        self.counts.late += 1
        self._lateness, self._late_at = self._lateness + (self._late_at != self._played), self._played
        if self._lateness < LATE_TURNS_TO_GROW:
            return 0
        self._lateness = 0.0
        self.counts.jumps += 1
        return -((place - now) // FRAME_SAMPLES) * FRAME_SAMPLES + self._delay

    def _next(self) -> Floats:
        """Packets are decoded only now, because AMR's decoder needs them in order."""
        audio, places = self._decoded, self._places
        while len(audio) < FRAME_SAMPLES:
            filled = self._played + len(audio)
            if places and places[0] <= filled:
                place = heapq.heappop(places)
                self._codec, payload = self._waiting.pop(place)
                more = self._codec.decode(payload)
                if place == self._played == filled and len(more) == FRAME_SAMPLES:  # the usual case
                    self._played += FRAME_SAMPLES
                    return more
                more = more[filled - place :]
            else:
                hole = min(places[0] - filled if places else FRAME_SAMPLES, FRAME_SAMPLES - len(audio))
                more = (self._codec.conceal() if self._codec else QUIET)[:hole]
            audio = np.concatenate([audio, more]) if len(audio) else more
        self._played += FRAME_SAMPLES
        self._decoded = audio[FRAME_SAMPLES:]
        return audio[:FRAME_SAMPLES]
