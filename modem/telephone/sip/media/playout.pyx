# cython: auto_pickle=False
"""Turns RTP packets into a steady stream of frames, each sample in the place that its timestamp gives it.

Time is never stretched. A packet that is lost or late leaves a hole of its own length, which the modem reads as an
erasure. The delay changes only in whole frames: it grows when packets keep coming late, and shrinks in a silence.
Places are counts of 8 kHz samples since the call began. This runs for every packet of every call, and so is compiled.
"""

from libc.stdint cimport INT64_MAX, INT64_MIN, int64_t

from heapq import heappop, heappush

import numpy as np

from modem.link.stream import QUIET
from modem.telephone.sip.media import reception
from modem.telephone.sip.media.rtp import distance

cdef enum:
    FRAME_SAMPLES = 160
    # Further than half a second from its expected place, a timestamp has jumped and says nothing about time.
    JUMP_SAMPLES = 4000
    MAX_WAITING_PIECES = 1500
    MAX_SOURCES = 4
    MAX_OVERTAKEN = 3
    LONGEST_PACKET_SAMPLES = 12 * FRAME_SAMPLES
    STALE_TURNS_TO_RESTART = 3
    SURVEY_FRAMES = 100
    SPARE_FRAMES = 3
    QUIET_FRAMES_TO_SHRINK = 10  # longer than any mute part of either modem's signal
    QUIET_PEAK = 32

# The delay grows after three late turns in a row, or when more than a twentieth of them are late.
cdef double LATE_TURNS_TO_GROW = 2.5
cdef double LATENESS_FORGOTTEN_PER_FRAME = 0.05
cdef int64_t NOWHERE = INT64_MIN  # the place of a packet that is not to be played
cdef int64_t NO_MARGIN_YET = INT64_MAX
cdef int MAX_MISORDER = reception.MAX_MISORDER
cdef object SEEN_MASK = (2 << reception.MAX_MISORDER) - 1


cdef class Source:
    """The newest packet of one SSRC."""

    cdef int64_t sequence, timestamp, place, samples
    cdef object seen  # a bit for it, and for each packet before it
    cdef int64_t stale_turns, stale_at

    def __init__(self, packet, int64_t place, int64_t samples):
        self.seen = 0
        self.stale_at = -1
        self.advance(packet, 0, place, samples)

    cdef advance(self, packet, ahead, int64_t place, int64_t samples):
        self.seen = (self.seen << ahead | 1) & SEEN_MASK
        self.stale_turns = 0
        self.sequence = packet.sequence
        self.timestamp = packet.timestamp
        self.place = place
        self.samples = samples


cdef class Playout:
    """The jitter buffer of one stream."""

    cdef dict _sources  # by SSRC and clock rate
    cdef dict _waiting  # by place: a codec, and a piece for it
    cdef list _places  # a heap of those
    cdef object _codec, _decoded
    cdef int64_t _delay_samples, _played, _end
    cdef double _lateness
    cdef int64_t _late_at, _least_margin, _surveyed_frames, _excess_frames, _quiet_frames

    def __init__(self, int delay_frames):
        self._delay_samples = delay_frames * FRAME_SAMPLES
        self._sources = {}
        self._waiting = {}
        self._places = []
        self._decoded = QUIET[:0]
        self._late_at = -1
        self._least_margin = NO_MARGIN_YET

    @property
    def empty(self):
        return not self._waiting and not len(self._decoded)

    @property
    def waiting_frames(self):
        return (self._end - self._played) // FRAME_SAMPLES

    def add(self, packet, codec, int64_t overdue_frames=0):
        """False if it is damaged. `overdue_frames` should have been played already, but for our own delay."""
        pieces = codec.split(packet.payload)
        if not pieces:
            return False
        if len(self._waiting) >= MAX_WAITING_PIECES:
            return True
        cdef int64_t ticks_per_sample = codec.ticks_per_sample, size, samples = 0, repeated = 0
        for size, _ in pieces:
            samples += size
        if len(pieces) > 1:
            repeated = self._repeated_samples(packet, ticks_per_sample, samples)
            packet = packet._replace(timestamp=packet.timestamp + repeated * ticks_per_sample)
        cdef int64_t now = self._played + overdue_frames * FRAME_SAMPLES
        cdef int64_t place = self._place(packet, ticks_per_sample, samples - repeated, now)
        if place == NOWHERE:
            return True
        if place - now < self._least_margin:
            self._least_margin = place - now
        place -= repeated
        for size, piece in pieces:
            if piece is not None and place + size > self._played and place not in self._waiting:
                self._waiting[place] = codec, piece
                heappush(self._places, place)
            place += size
        if place > self._end and place > self._played:
            self._end = place
        return True

    def frames(self, int count, bint voice=False):
        """So many, one after the other."""
        if count == 1:
            return self.frame(voice)
        return np.concatenate([self.frame(voice) for _ in range(count)])

    cpdef frame(self, bint voice=False):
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

    cdef _end_survey(self):
        """If even the latest packet was early, the delay is longer than it need be."""
        self._excess_frames = 0
        if self._delay_samples + SPARE_FRAMES * FRAME_SAMPLES < self._least_margin < NO_MARGIN_YET:
            self._excess_frames = (self._least_margin - self._delay_samples) // FRAME_SAMPLES
        self._surveyed_frames = 0
        self._quiet_frames = 0
        self._least_margin = NO_MARGIN_YET

    cdef _skip(self):
        self._excess_frames -= 1
        if self._least_margin != NO_MARGIN_YET:
            self._least_margin -= FRAME_SAMPLES
        return self._next()

    cdef int64_t _repeated_samples(self, packet, int64_t ticks_per_sample, int64_t samples):
        """An AMR packet may begin with frames that earlier ones held, in case those were lost (RFC 4867 3.7.1)."""
        cdef Source source = self._sources.get((packet.ssrc, ticks_per_sample))
        if source is None or distance(packet.sequence, source.sequence, 16) <= 0:
            return 0
        overlap = source.samples - distance(packet.timestamp, source.timestamp, 32) // ticks_per_sample
        return overlap if 0 < overlap < samples else 0

    cdef int64_t _place(self, packet, int64_t ticks_per_sample, int64_t samples, int64_t now):
        cdef Source source = self._sources.get((packet.ssrc, ticks_per_sample))
        if source is None:
            return self._begin_source(packet, ticks_per_sample, samples, now)
        cdef int64_t sequence = packet.sequence, timestamp = packet.timestamp, place = source.place + source.samples
        in_turn = sequence - source.sequence == 1 and place >= self._played
        if in_turn and timestamp - source.timestamp == source.samples * ticks_per_sample:  # the usual case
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

    cdef int64_t _begin_source(self, packet, int64_t ticks_per_sample, int64_t samples, int64_t now):
        place = self._fresh_place(now, 0)
        self._sources[packet.ssrc, ticks_per_sample] = Source(packet, place, samples)
        if len(self._sources) > MAX_SOURCES:
            del self._sources[next(iter(self._sources))]
        return place

    cdef int64_t _place_older(self, Source source, behind, int64_t place, int64_t now):
        if behind > MAX_MISORDER or source.seen >> behind & 1:
            return NOWHERE
        source.seen |= 1 << behind
        if place < self._played:
            source.place += self._growth(place, now)
        return place

    cdef int64_t _place_newest(self, Source source, packet, int ahead, int64_t place, int64_t samples, int64_t now):
        if -MAX_OVERTAKEN <= ahead < 0:  # from before a jump, and overtaken by the first packets after it
            return NOWHERE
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

    cdef int64_t _fresh_place(self, int64_t now, int64_t missing_samples):
        """Straight after the sound so far, if that is still playing, so that the modem notices nothing."""
        if self._end > self._played:
            return self._end + missing_samples
        return now + self._delay_samples

    cdef int64_t _growth(self, int64_t place, int64_t now):
        """A packet is late. The burst that follows a stall counts once, and so moves nothing."""
        if self._late_at != self._played:
            self._late_at = self._played
            self._lateness += 1
        if self._lateness < LATE_TURNS_TO_GROW:
            return 0
        self._lateness = 0.0
        late_frames = (now - place + FRAME_SAMPLES - 1) // FRAME_SAMPLES
        return late_frames * FRAME_SAMPLES + self._delay_samples

    cdef _next(self):
        """Packets are decoded only now, because AMR's decoder needs them in order."""
        cdef int64_t filled, place
        audio = self._decoded
        places = self._places
        while len(audio) < FRAME_SAMPLES:
            filled = self._played + len(audio)
            if places and places[0] <= filled:
                place = heappop(places)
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
