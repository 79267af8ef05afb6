"""A call's sound as frames: one is heard and one is sent every 20 ms. It also tells when the caller cannot be heard."""

import math
import random
from collections.abc import Callable

import numpy as np

from modem.arrays import Floats, to_pcm
from modem.audio.cards.card import FRAME_S
from modem.host.reports import Report
from modem.link.stream import QUIET
from modem.telephone.interface import AudioQuality, Processor
from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.media import amr, codecs
from modem.telephone.sip.media.negotiation import Agreement
from modem.telephone.sip.media.payload import Codec
from modem.telephone.sip.media.playout import Playout
from modem.telephone.sip.media.rtp import Packet
from modem.telephone.sip.media.rtp_session import RtpSession
from modem.telephone.sip.media.sdp import STATIC_TYPES, Format
from modem.telephone.sip.media.sender import Sender
from modem.telephone.sip.media.source import QUIET_UNTIL_MOVED_S
from modem.telephone.sip.message.syntax import joined
from modem.telephone.sip.transport.interface import Address

PACKETS_PER_TURN = 100
LONGEST_CATCH_UP_FRAMES = 250
BATCH_FRAMES = 15
QUIET_UNTIL_REPORTED_S = 5.0
UNREADABLE_UNTIL_REPORTED_S = 2.0
# Fewer may be a keep-alive, or the repeats of one packet.
UNREADABLE_PACKETS_TO_REPORT = 8
WATCH_S = 0.2
# The modem decodes a little after the last sample that it needs.
FRAMES_AFTER_THE_END = 5
_COMFORT_NOISE = 13
_KEY_PRESS_BYTES = 4
_ROUNDING_S = 1e-6


class AudioStream:
    """It is silent until `apply` gives it an agreement."""

    def __init__(
        self, config: SipConfig, session: RtpSession, rng: random.Random, report: Callable[[Report], None]
    ) -> None:
        self.session = session
        self.heard: Floats = QUIET
        self.due_at: float | None = None
        """When the next frame is."""
        self.voice = False
        """People have the line."""
        self.problem: str | None = None
        """Packets come, but the caller cannot be heard."""
        self._report = report
        self._jitter_frames = round(config.jitter_ms / 1000 / FRAME_S)
        self._playout = Playout(self._jitter_frames)
        self._agreement: Agreement | None = None
        self._forks: dict[Address, tuple[Agreement, str]] = {}
        # A fixed payload type says what it is, so it is decoded even if it was not agreed.
        ours = codecs.installed_formats(config.codecs)
        self._formats = {each.payload_type: each for each in ours if each.payload_type in STATIC_TYPES}
        self._codecs: dict[int, Codec] = {}
        self._sender: Sender | None = None
        self._first_timestamp = rng.getrandbits(31)
        self._answered = False
        self._watch_at = 0.0
        self._rtcp_at: float | None = None
        self._sound_at = 0.0
        self._unreadable_packets = 0
        self._unreadable_type = 0
        self._told_of_silence = False
        self._told_of_packing = False

    def apply(self, agreement: Agreement, signalling_host: str, now: float) -> None:
        earlier = self._agreement
        self._agreement = agreement
        if not self._answered and agreement.address(signalling_host) != self.session.named:
            self._playout = Playout(self._jitter_frames)  # what waits there is another fork's
        self.session.apply(agreement, signalling_host)
        self._accept(agreement)
        codec = self._codec(agreement.sending.payload_type)
        assert codec
        if isinstance(codec, amr.Amr):
            codec.modes.limit(agreement.highest_mode)
        if agreement != earlier:
            self._sender = Sender(self.session, agreement, codec, self._timestamp)
        if not earlier or earlier.sending != agreement.sending:
            self._report(Report("codec", f"the codec is {agreement.sending.name.upper()}"))
        if self._answered and earlier and earlier.held != agreement.held:
            self._tell_of_hold(agreement.held, now)

    def add_fork(self, agreement: Agreement, signalling_host: str, now: float) -> None:
        """Before the answer, several far ends may each have an agreement. We listen to one that is sending."""
        address = agreement.address(signalling_host)
        if address:
            self._forks[address] = agreement, signalling_host
            if self.session.source is None or address == self.session.named:
                self._listen_to_fork(address, now)
            self.session.other_forks = self._forks.keys() - {self.session.named}

    def begin_conversation(self, now: float) -> None:
        """The call has been answered."""
        self._answered = True
        self._forks.clear()
        self.session.other_forks = ()
        self.session.heard_at = now
        self._sound_at = now
        if self._agreement and self._agreement.held:
            self._tell_of_hold(True, now)

    def carry(self, now: float, process: Processor, sending: bool = True, in_batches: bool = False) -> None:
        """With `in_batches`, `process` is called only once. It gets the frames that are due, up to BATCH_FRAMES."""
        if self.due_at is None or now - self.due_at > LONGEST_CATCH_UP_FRAMES * FRAME_S:
            self.due_at = now - _ROUNDING_S
            self.session.heard_at = now
            self._sound_at = now
        if now < self.due_at:
            return
        frames = 1 + math.floor((now - self.due_at) / FRAME_S)
        self._receive(now, overdue_frames=frames - 1)
        for count in [min(frames, BATCH_FRAMES)] if in_batches else frames * [1]:
            self.due_at += count * FRAME_S
            self._exchange(count, process, sending)
        if now >= self._watch_at:
            self._watch_at = now + WATCH_S
            self._watch(now)

    def next_frame(self, now: float) -> Floats:
        """In place of `carry`, for a call that goes by another's clock. Follow each with `send_frame`."""
        self._receive(now, overdue_frames=0)
        self.heard = self._playout.frame(voice=True)
        if now >= self._watch_at:
            self._watch_at = now + WATCH_S
            self._watch(now)
        return self.heard

    def send_frame(self, frame: Floats) -> None:
        if self._sender:
            self._sender.send(to_pcm(frame))

    def drain(self, now: float, process: Processor) -> None:
        """The call has ended, but what arrived before that may hold an MSD."""
        overdue_s = 0.0 if self.due_at is None else max(0.0, now - self.due_at)
        self._receive(now, overdue_frames=min(math.floor(overdue_s / FRAME_S), LONGEST_CATCH_UP_FRAMES))
        while not self._playout.empty:
            process(self._playout.frame())
        if self.session.source:
            for _ in range(FRAMES_AFTER_THE_END):
                process(QUIET)

    def quality(self) -> AudioQuality | None:
        if not (self._agreement and self._answered):
            return None
        reception = self.session.reception
        reports = self.session.reports
        block = reports.far_end_block
        return AudioQuality(
            codec=self._agreement.sending.name.upper(),
            encrypted=self._agreement.their_crypto is not None,
            packets=reception.packets,
            lost=reception.lost,
            jitter_ms=_milliseconds(reception.highest_jitter_s),
            far_end_lost=max(0, block.lost) if block else None,
            far_end_jitter_ms=_milliseconds(block.jitter_ticks / self._agreement.sending.rate_hz) if block else None,
            round_trip_ms=_milliseconds(reports.round_trip_s),
        )

    def say_goodbye(self, now: float) -> None:
        self.session.exchange_reports(now, self._timestamp, goodbye=True)

    @property
    def _timestamp(self) -> int:
        return self._sender.timestamp if self._sender else self._first_timestamp

    def _exchange(self, frames: int, process: Processor, sending: bool) -> None:
        sender = self._sender
        self.heard = self._playout.frames(frames, self.voice)
        sent = process(self.heard)
        if sender and sending:
            sender.send(np.zeros(len(self.heard), np.int16) if sent is None else to_pcm(sent))
        elif sender:
            sender.skip(frames)

    def _accept(self, agreement: Agreement) -> None:
        """Earlier types stay, since packets of the old codec are still on their way after a change."""
        wanted = {each.payload_type: each for each in (*agreement.receiving, agreement.sending)}
        for payload_type, each in wanted.items():
            if self._formats.get(payload_type) != each:
                self._formats[payload_type] = each
                self._codecs.pop(payload_type, None)
        sound = [each for each in self._formats.values() if codecs.understood(each)]
        self.session.rates_hz = {each.payload_type: _clock_rate_hz(each) for each in sound}

    def _codec(self, payload_type: int) -> Codec | None:
        codec = self._codecs.get(payload_type)
        if codec is None and payload_type in self.session.rates_hz:
            codec = codecs.open_codec(self._formats[payload_type])
            self._codecs[payload_type] = codec
        return codec

    def _receive(self, now: float, overdue_frames: int) -> None:
        for packet in self.session.receive(PACKETS_PER_TURN + 2 * overdue_frames, now):
            codec = self._codec(packet.payload_type)
            if codec and self._playout.add(packet, codec, overdue_frames):
                self._sound_at = now
            elif not self._is_a_signal(packet):
                self._unreadable_packets += 1
                self._unreadable_type = packet.payload_type

    def _is_a_signal(self, packet: Packet) -> bool:
        """Comfort noise and key presses are no sound, and no fault either."""
        if packet.payload_type in self.session.rates_hz:
            return False
        is_agreed = packet.payload_type in self._formats
        return is_agreed or packet.payload_type == _COMFORT_NOISE or len(packet.payload) <= _KEY_PRESS_BYTES

    def _watch(self, now: float) -> None:
        """All that need not be done for every frame."""
        agreement = self._agreement
        if not agreement:
            return
        if self._rtcp_at is None:
            self._rtcp_at = now + self.session.reports.interval_s(agreement) / 2
        elif now >= self._rtcp_at:
            self._rtcp_at = now + self.session.reports.interval_s(agreement)
            self.session.exchange_reports(now, self._timestamp)
        if self._answered:
            self._watch_for_silence(agreement, now)
            self._watch_for_unreadable_packets(now)
            self._watch_the_packing(agreement)
        elif self.session.fork_heard in self._forks and now > self.session.heard_at + QUIET_UNTIL_MOVED_S:
            assert self.session.fork_heard
            self._listen_to_fork(self.session.fork_heard, now)
        self.session.fork_heard = None

    def _listen_to_fork(self, address: Address, now: float) -> None:
        self.apply(*self._forks[address], now)
        self.session.other_forks = self._forks.keys() - {address}

    def _watch_for_silence(self, agreement: Agreement, now: float) -> None:
        is_silent = now > self.session.heard_at + QUIET_UNTIL_REPORTED_S
        if is_silent and not (self._told_of_silence or agreement.held):
            self._told_of_silence = True
            self._report(Report("audio_lost", f"no audio is arriving from {joined(*self.session.named)}"))
        elif self._told_of_silence and now < self._sound_at + 2 * WATCH_S:
            self._told_of_silence = False
            self._report(Report("audio_back", "audio is arriving again"))

    def _watch_for_unreadable_packets(self, now: float) -> None:
        if now < self._sound_at + 2 * WATCH_S:
            self._unreadable_packets = 0
            self.session.undecrypted_packets = 0
            if self.problem:
                self.problem = None
                self._report(Report("audio_back", "the far end can be heard again"))
        elif not self.problem and now > self._sound_at + UNREADABLE_UNTIL_REPORTED_S:
            cause = self._why_unreadable()
            if cause:
                self.problem = f"the far end cannot be heard: {cause}"
                self._report(Report("audio_unreadable", self.problem))

    def _why_unreadable(self) -> str | None:
        if self.session.undecrypted_packets >= UNREADABLE_PACKETS_TO_REPORT:
            return "its audio cannot be decrypted with the SRTP key that it gave"
        if self._unreadable_packets < UNREADABLE_PACKETS_TO_REPORT:
            return None
        payload_type = self._unreadable_type
        if payload_type in self._formats:
            return f"its packets are not the {self._formats[payload_type].name.upper()} that was agreed"
        name = STATIC_TYPES[payload_type].upper() if payload_type in STATIC_TYPES else f"payload type {payload_type}"
        return f"it sends {name}, a codec that was not agreed"

    def _watch_the_packing(self, agreement: Agreement) -> None:
        codec = self._codecs.get(agreement.sending.payload_type)
        if self._told_of_packing or not isinstance(codec, amr.Amr):
            return
        if codec.octet_aligned != amr.is_octet_aligned(agreement.sending):
            self._told_of_packing = True
            packing = "octet-aligned" if codec.octet_aligned else "bandwidth-efficient"
            self._report(Report("amr_packing", f"the far end's AMR is {packing}, against its SDP; we follow it"))

    def _tell_of_hold(self, held: bool, now: float) -> None:
        self.session.heard_at = now
        if held:
            self._report(Report("held", "the call is on hold"))
        else:
            self._report(Report("taken_back", "the hold is over"))


def _clock_rate_hz(sound: Format) -> int:
    return 8000 if sound.name == "g722" else sound.rate_hz


def _milliseconds(seconds: float | None) -> float | None:
    return None if seconds is None else round(1000 * seconds, 1)
