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
from modem.telephone.sip.media.payload import Decoder
from modem.telephone.sip.media.reception import MAX_MISORDER
from modem.telephone.sip.media.rtp import Packet, distance

# Further than this from its expected place, a timestamp has jumped and says nothing about time.
JUMP_SAMPLES = SAMPLE_RATE_HZ // 2
MAX_WAITING_PIECES = 1500
MAX_SOURCES = 4
MAX_OVERTAKEN = 3
LONGEST_PACKET_SAMPLES = 12 * FRAME_SAMPLES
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

    def advance(self, packet: Packet, ahead: int, place: int, samples: int) -> None:
        self.seen = (self.seen << ahead | 1) & _SEEN_MASK
        self.stale_turns = 0
        self.sequence = packet.sequence
        self.timestamp = packet.timestamp
        self.place = place
        self.samples = samples


class Playout:
    """The jitter buffer of one stream."""

    def __init__(self, delay_frames: int) -> None:
        self._delay_samples = delay_frames * FRAME_SAMPLES
        self._sources: dict[tuple[int, int], _Source] = {}
        self._waiting: dict[int, tuple[Decoder, bytes]] = {}
        self._places: list[int] = []
        self._codec: Decoder | None = None
        self._decoded: Floats = QUIET[:0]
        self._played = 0
        self._end = 0
        self._lateness = 0.0
        self._late_at = -1
        self._least_margin: float = math.inf
        self._surveyed_frames = 0
        self._excess_frames = 0
        self._quiet_frames = 0

    @property
    def empty(self) -> bool:
        return not self._waiting and not len(self._decoded)

    @property
    def waiting_frames(self) -> int:
        return (self._end - self._played) // FRAME_SAMPLES

    def add(self, packet: Packet, codec: Decoder, overdue_frames: int = 0) -> bool:
        """False if it is damaged. `overdue_frames` should have been played already, but for our own delay."""
        pieces = codec.split(packet.payload)
        if not pieces:
            return False
        if len(self._waiting) >= MAX_WAITING_PIECES:
            return True
        ticks_per_sample = codec.ticks_per_sample
        samples = pieces[0][0]
        repeated = 0
        if len(pieces) > 1:
            samples = sum(size for size, _ in pieces)
            repeated = self._repeated_samples(packet, ticks_per_sample, samples)
            packet = packet._replace(timestamp=packet.timestamp + repeated * ticks_per_sample)
        now = self._played + overdue_frames * FRAME_SAMPLES
        place = self._place(packet, ticks_per_sample, samples - repeated, now)
        if place is None:
            return True
        if place - now < self._least_margin:
            self._least_margin = place - now
        place -= repeated
        for size, piece in pieces:
            if piece is not None and place + size > self._played and place not in self._waiting:
                self._waiting[place] = codec, piece
                heapq.heappush(self._places, place)
            place += size
        if place > self._end and place > self._played:
            self._end = place
        return True

    def frame(self, voice: bool = False) -> Floats:
        """People mind a delay more than a lost frame, so with `voice` the delay shrinks without a silence too."""
        if self._lateness:
            self._lateness = max(0.0, self._lateness - LATENESS_FORGOTTEN_PER_FRAME)
        self._surveyed_frames += 1
        if self._surveyed_frames == SURVEY_FRAMES:
            self._end_survey()
            if voice and self._excess_frames:
                self._skip()
        frame = self._next()
        while self._excess_frames:
            self._quiet_frames = self._quiet_frames + 1 if np.abs(frame).max() <= QUIET_PEAK else 0
            if self._quiet_frames <= QUIET_FRAMES_TO_SHRINK:
                break
            frame = self._skip()
        return frame

    def _end_survey(self) -> None:
        """If even the latest packet was early, the delay is longer than it need be."""
        excess_frames = (self._least_margin - self._delay_samples) / FRAME_SAMPLES
        self._excess_frames = int(excess_frames) if SPARE_FRAMES < excess_frames < math.inf else 0
        self._surveyed_frames = 0
        self._quiet_frames = 0
        self._least_margin = math.inf

    def _skip(self) -> Floats:
        self._excess_frames -= 1
        self._least_margin -= FRAME_SAMPLES
        return self._next()

    def _repeated_samples(self, packet: Packet, ticks_per_sample: int, samples: int) -> int:
        """An AMR packet may begin with frames that earlier ones held, in case those were lost (RFC 4867 3.7.1)."""
        source = self._sources.get((packet.ssrc, ticks_per_sample))
        if not source or distance(packet.sequence, source.sequence, 16) <= 0:
            return 0
        overlap = source.samples - distance(packet.timestamp, source.timestamp, 32) // ticks_per_sample
        return overlap if 0 < overlap < samples else 0

    def _place(self, packet: Packet, ticks_per_sample: int, samples: int, now: int) -> int | None:
        """None for a packet that is not to be played."""
        source = self._sources.get((packet.ssrc, ticks_per_sample))
        if source is None:
            return self._begin_source(packet, ticks_per_sample, samples, now)
        place = source.place + source.samples
        in_turn = packet.sequence - source.sequence == 1 and place >= self._played
        if in_turn and packet.timestamp - source.timestamp == source.samples * ticks_per_sample:  # the usual case
            source.advance(packet, 1, place, samples)
            return place
        ahead = distance(packet.sequence, source.sequence, 16)
        place = source.place + distance(packet.timestamp, source.timestamp, 32) // ticks_per_sample
        is_older = ahead <= 0 and 0 <= source.place - place <= -ahead * LONGEST_PACKET_SAMPLES + JUMP_SAMPLES
        if not is_older:
            return self._place_newest(source, packet, ahead, place, samples, now)
        # If only old packets come, turn after turn, the sender has begun again.
        if self._end <= self._played and source.stale_at != self._played:
            source.stale_turns += 1
        source.stale_at = self._played
        if source.stale_turns >= STALE_TURNS_TO_RESTART:
            return self._begin_source(packet, ticks_per_sample, samples, now)
        return self._place_older(source, -ahead, place, now)

    def _begin_source(self, packet: Packet, ticks_per_sample: int, samples: int, now: int) -> int:
        place = self._fresh_place(now)
        self._sources[packet.ssrc, ticks_per_sample] = _Source(packet.sequence, packet.timestamp, place, samples)
        if len(self._sources) > MAX_SOURCES:
            del self._sources[next(iter(self._sources))]
        return place

    def _place_older(self, source: _Source, behind: int, place: int, now: int) -> int | None:
        if behind > MAX_MISORDER or source.seen >> behind & 1:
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
        missing_samples = source.samples * (ahead - 1) if in_step else 0
        expected = source.place + source.samples + missing_samples
        went_back = place <= source.place
        paused = place < self._played - (0 if packet.marker else JUMP_SAMPLES)
        jumped_ahead = place > max(expected, now + self._delay_samples) + JUMP_SAMPLES
        if went_back or paused or jumped_ahead:
            place = self._fresh_place(now, missing_samples)
        elif place < self._played:
            place += self._growth(place, now)
        source.advance(packet, ahead if in_step else MAX_MISORDER + 1, place, samples)
        return place

    def _fresh_place(self, now: int, missing_samples: int = 0) -> int:
        """Straight after the sound so far, if that is still playing, so that the modem notices nothing."""
        if self._end > self._played:
            return self._end + missing_samples
        return now + self._delay_samples

    def _growth(self, place: int, now: int) -> int:
        """A packet is late. The burst that follows a stall counts once, and so moves nothing."""
        if self._late_at != self._played:
            self._late_at = self._played
            self._lateness += 1
        if self._lateness < LATE_TURNS_TO_GROW:
            return 0
        self._lateness = 0.0
        late_frames = math.ceil((now - place) / FRAME_SAMPLES)
        return late_frames * FRAME_SAMPLES + self._delay_samples

    def _next(self) -> Floats:
        """Packets are decoded only now, because AMR's decoder needs them in order."""
        audio = self._decoded
        places = self._places
        while len(audio) < FRAME_SAMPLES:
            filled = self._played + len(audio)
            if places and places[0] <= filled:
                place = heapq.heappop(places)
                self._codec, piece = self._waiting.pop(place)
                more = self._codec.decode(piece)
                if place == self._played == filled and len(more) == FRAME_SAMPLES:  # the usual case
                    self._played += FRAME_SAMPLES
                    return more
                more = more[filled - place :]
            else:
                hole_samples = min(places[0] - filled if places else FRAME_SAMPLES, FRAME_SAMPLES - len(audio))
                more = (self._codec.conceal() if self._codec else QUIET)[:hole_samples]
            audio = np.concatenate([audio, more]) if len(audio) else more
        self._played += FRAME_SAMPLES
        self._decoded = audio[FRAME_SAMPLES:]
        return audio[:FRAME_SAMPLES]
