"""A call's audio: agrees on a codec (RFC 3264), and exchanges a frame every 20 ms with the far end and nobody else.

Packets are taken only from the host that signals and the host that the SDP names. They are sent to where those come
from, which gets through a NAT. Until one has come, they go to the SDP's address only if it is the signalling host or
one that the configuration lists, so that a caller cannot turn us on a third.
"""

import math
from collections.abc import Callable

from modem.arrays import Floats, Pcm, to_pcm
from modem.audio.card import FRAME_S
from modem.host.reports import Report
from modem.link.stream import QUIET, SILENCE
from modem.phy.waveforms import FRAME_SAMPLES
from modem.telephone.interface import Processor
from modem.telephone.sip.media import codecs as payloads
from modem.telephone.sip.media.codecs import Codec
from modem.telephone.sip.media.playout import Playout
from modem.telephone.sip.media.rtp import Packet, parse_rtp, write_rtp
from modem.telephone.sip.media.sdp import REVERSED, Format, Stream, parse_sdp, write_sdp
from modem.telephone.sip.message.syntax import SipError, joined
from modem.telephone.sip.session.dialog import Station
from modem.telephone.sip.transport.interface import Address, AudioPort

PACKETS_PER_TURN = 100
LONGEST_CATCH_UP_FRAMES = 250
# A NAT may move a stream to another port, but not while the old one is still in use.
QUIET_UNTIL_MOVED_S = 0.5
QUIET_UNTIL_REPORTED_S = 5.0
# The modem decodes a little after the last sample that it needs.
FRAMES_AFTER_THE_END = 5
_ROUNDING_S = 1e-6


class AudioStream:
    def __init__(self, station: Station, port: AudioPort, own_host: str, report: Callable[[Report], None]) -> None:
        self.heard: Floats = QUIET
        self.heard_at = station.layer.now
        """When a packet last came."""
        self.voice = self.held = False
        self.playout = Playout(round(station.config.jitter_ms / 1000 / FRAME_S))
        self._station, self._port, self._own_host, self._report = station, port, own_host, report
        rng = station.layer.rng
        self._session_id, self._version, self._described = rng.getrandbits(30), 0, b""
        self._ssrc, self._sequence, self._timestamp = rng.getrandbits(32), rng.getrandbits(15), rng.getrandbits(31)
        ours = [each for name in station.config.codecs for each in payloads.OUR_FORMATS if each.name == name]
        self._streams = [Stream("audio", port.port, "RTP/AVP", [], formats=list(filter(payloads.usable, ours)))]
        self._formats = {each.payload_type: each for each in ours if each.name in payloads.G711_LAWS}
        self._codecs: dict[int, Codec] = {}
        self._sending: Format | None = None
        self._signalling_host = ""
        self._named: Address = ("", 0)
        self._source: Address | None = None
        self._source_ssrc = 0
        self._destination: Address | None = None
        self._due_at: float | None = None
        self._may_send = self._was_sending = self._missed = False

    @property
    def abandoned(self) -> bool:
        """The far end sent sound, and has since closed its port."""
        return self._source is not None and self._port.refused

    def offer(self) -> bytes:
        for stream in self._streams:
            stream.direction = "sendrecv"
        self._accept([each for stream in self._streams for each in stream.formats])
        return self._describe()

    def answer(self, offer: bytes, signalling_host: str) -> bytes:
        """Raises SipError, and changes nothing, if there is no codec in common."""
        streams = parse_sdp(offer)
        theirs, formats = self._choose(streams)
        kept = [each for each in formats if self._sending and payloads.answered(each) == self._sending]
        chosen = kept[0] if kept else min(formats, key=lambda each: each.name not in payloads.G711_LAWS)
        self._agree(theirs, formats, chosen, signalling_host)
        # Agreeing to key presses as events keeps their tones out of the sound.
        events = [each for each in theirs.formats if (each.name, each.rate_hz) == ("telephone-event", chosen.rate_hz)]
        agreed = [payloads.answered(each) for each in (chosen, *events[:1])]
        ours = Stream("audio", self._port.port, theirs.protocol, [], "", REVERSED[theirs.direction], agreed)
        self._streams = [
            ours if each is theirs else Stream(each.kind, 0, each.protocol, each.listed) for each in streams
        ]
        return self._describe()

    def take_answer(self, answer: bytes, signalling_host: str) -> None:
        theirs, formats = self._choose(parse_sdp(answer))
        self._agree(theirs, formats, formats[0], signalling_host)

    def carry(self, now: float, process: Processor) -> None:
        if self._due_at is None or now - self._due_at > LONGEST_CATCH_UP_FRAMES * FRAME_S:
            self._due_at, self.heard_at = now - _ROUNDING_S, now
        if now < self._due_at:
            return
        frames = 1 + math.floor((now - self._due_at) / FRAME_S)
        self._due_at += frames * FRAME_S
        self._receive(now, frames - 1)
        for _ in range(frames):
            self.heard = self.playout.frame(self.voice)
            self._send(process(self.heard))
        if now > self.heard_at + QUIET_UNTIL_REPORTED_S and not (self._missed or self.held):
            self._missed = True
            self._report(Report("audio_lost", f"no audio is arriving from {joined(*self._named)}"))

    def drain(self, now: float, process: Processor) -> None:
        """The call has ended, but what arrived before that may hold an MSD."""
        self._receive(now, 0)
        while not self.playout.empty:
            process(self.playout.frame())
        for _ in range(FRAMES_AFTER_THE_END * bool(self._source)):
            process(QUIET)

    def close(self) -> None:
        self._port.close()

    def _choose(self, streams: list[Stream]) -> tuple[Stream, list[Format]]:
        for stream in streams:
            wanted = (each for each in stream.formats if each.name in self._station.config.codecs)
            if stream.plain_audio and (formats := list(filter(payloads.usable, wanted))):
                return stream, formats
        names = dict.fromkeys(f"{each.name} on {stream.protocol}" for stream in streams for each in stream.formats)
        raise SipError(f"no codec in common; the far end has {', '.join(names)[:200] or 'none'}", 488)

    def _accept(self, formats: list[Format]) -> None:
        """Earlier types stay, since packets of the old codec are still on their way after a change."""
        for each in formats:
            if self._formats.get(each.payload_type) != (agreed := payloads.answered(each)):
                self._formats[each.payload_type] = agreed
                self._codecs.pop(each.payload_type, None)

    def _agree(self, theirs: Stream, formats: list[Format], chosen: Format, signalling_host: str) -> None:
        self._accept(formats)
        if (agreed := payloads.answered(chosen)) != self._sending:
            self._sending = agreed
            self._report(Report("codec", f"the codec is {chosen.name.upper()}"))
        nowhere = theirs.host in ("0.0.0.0", "::")  # RFC 2543's way to hold
        self._may_send = theirs.direction in ("sendrecv", "recvonly") and not nowhere
        if (held := theirs.direction != "sendrecv" or nowhere) != self.held:
            self.held, self.heard_at = held, self._station.layer.now
            self._report(Report("held", "the call is on hold") if held else Report("taken_back", "the hold is over"))
        named = (theirs.host or signalling_host, theirs.port)
        if not nowhere and (named, signalling_host) != (self._named, self._signalling_host):
            self._named, self._signalling_host, self._source = named, signalling_host, None
            self._destination = named if named[0] == signalling_host or self._station.access.lists(named[0]) else None
            self._port.only_from(None)

    def _describe(self) -> bytes:
        if write_sdp(self._streams, self._own_host, self._session_id, self._version) != self._described:
            self._version += 1
            self._described = write_sdp(self._streams, self._own_host, self._session_id, self._version)
        return self._described

    def _codec(self, payload_type: int) -> Codec | None:
        if payload_type not in self._codecs and payload_type in self._formats:
            self._codecs[payload_type] = payloads.open_codec(self._formats[payload_type])
        return self._codecs.get(payload_type)

    def _receive(self, now: float, overdue_frames: int) -> None:
        for data, source in self._port.read(PACKETS_PER_TURN + 2 * overdue_frames):
            packet = parse_rtp(data)
            if not packet or (source != self._source and not self._follows(source, packet, now)):
                continue
            self.heard_at = now
            if self._missed:
                self._missed = False
                self._report(Report("audio_back", "audio is arriving again"))
            if codec := self._codec(packet.payload_type):  # comfort noise and key presses have none
                self._source_ssrc = packet.ssrc
                self.playout.add(packet, codec, overdue_frames)

    def _follows(self, source: Address, packet: Packet, now: float) -> bool:
        """Whether this new source is the far end."""
        if source != self._named:
            if source[0] not in (self._named[0], self._signalling_host) or packet.payload_type not in self._formats:
                return False
            moved = packet.ssrc == self._source_ssrc and now > self.heard_at + QUIET_UNTIL_MOVED_S
            if self._source and not (moved and self._source != self._named):
                return False
        self._source = self._destination = source
        if source == self._named:
            self._port.only_from(source)
        return True

    def _send(self, frame: Floats | Pcm | None) -> None:
        codec = self._sending and self._codec(self._sending.payload_type)
        if not (codec and self._sending):
            return
        self._timestamp += FRAME_SAMPLES * codec.ticks_per_sample
        first, self._was_sending = not self._was_sending, self._may_send and self._destination is not None
        if self._may_send and self._destination:
            self._sequence += 1
            header = self._sending.payload_type, first, self._sequence, self._timestamp, self._ssrc
            self._port.send(
                write_rtp(*header, codec.encode(SILENCE if frame is None else to_pcm(frame))), self._destination
            )
