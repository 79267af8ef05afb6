"""A decoder for each payload format that a capture may hold, and a guess at the format where no SDP names it."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from modem.arrays import Floats
from modem.audio import trunk_codecs as codecs
from modem.audio.resample import FrameResampler
from modem.link.stream import QUIET
from modem.phy.waveforms import FRAME_SAMPLES
from modem.telephone.sip.media import codecs as payloads
from modem.telephone.sip.media.codecs import Decoder
from modem.telephone.sip.media.rtp import Packet, distance
from modem.telephone.sip.media.sdp import Format

# These are no sound, and no loss either.
SIGNALS = ("cn", "telephone-event")
LEAST_FITTING_SHARE = 0.9
_EVENT_BYTES = 4
_AMR_SPEECH_BYTES = 12


class _Gsm:
    ticks_per_sample = 1

    def __init__(self) -> None:
        self._decoder = codecs.GsmDecoder()

    def samples_in(self, payload: bytes) -> int:
        return len(payload) // codecs.GSM_FRAME_BYTES * FRAME_SAMPLES

    def decode(self, payload: bytes) -> Floats:
        size = codecs.GSM_FRAME_BYTES
        frames = (payload[place : place + size] for place in range(0, len(payload) - size + 1, size))
        return np.concatenate([self._decoder.decode(frame) for frame in frames]).astype(np.float32)

    def conceal(self) -> Floats:
        return QUIET


class _G729:
    ticks_per_sample = 1

    def __init__(self) -> None:
        self._decoder = codecs.G729Decoder()

    def samples_in(self, payload: bytes) -> int:
        return -(-len(payload) // codecs.G729_FRAME_BYTES) * codecs.G729_FRAME_SAMPLES

    def decode(self, payload: bytes) -> Floats:
        size = codecs.G729_FRAME_BYTES
        frames = (payload[place : place + size] for place in range(0, len(payload), size))
        return np.concatenate([self._decoder.decode(frame) for frame in frames]).astype(np.float32)

    def conceal(self) -> Floats:
        return np.concatenate([self._decoder.decode(None), self._decoder.decode(None)]).astype(np.float32)


class _G722:
    ticks_per_sample = 1  # its RTP clock runs at 8 kHz, by an old mistake (RFC 3551 clause 4.5.2)

    def __init__(self) -> None:
        self._decoder, self._down = codecs.G722Decoder(), FrameResampler(2 * FRAME_SAMPLES, FRAME_SAMPLES, 1)

    def samples_in(self, payload: bytes) -> int:
        return len(payload)

    def decode(self, payload: bytes) -> Floats:
        wide = self._decoder.decode(payload).astype(np.float32)[:, None]
        pieces = (wide[place : place + 2 * FRAME_SAMPLES] for place in range(0, len(wide), 2 * FRAME_SAMPLES))
        return np.concatenate([self._down.convert(piece)[:, 0] for piece in pieces])

    def conceal(self) -> Floats:
        return QUIET


_OTHERS: dict[str, Callable[[], Decoder]] = {"gsm": _Gsm, "g729": _G729, "g729a": _G729, "g722": _G722}


def open_decoder(known: Format) -> Decoder | None:
    """None for a format that we do not decode. Raises AudioError if its library is missing."""
    if known.name in _OTHERS:
        return _OTHERS[known.name]()
    if not payloads.understood(known):
        return None
    payloads.open_codec(known).conceal()  # loads the library
    return payloads.open_codec(known)


def label(known: Format) -> str:
    packing = "octet-aligned" if known.parameters.get("octet-align") == "1" else "bandwidth-efficient"
    return known.name.upper() + f", {packing}" * (known.name in payloads.FRAME_BITS)


def fits(known: Format, packets: Sequence[Packet]) -> bool:
    """Only AMR's payloads can tell against a format."""
    if known.name not in payloads.FRAME_BITS:
        return True
    aligned = known.parameters.get("octet-align") == "1"
    whole = sum(bool(payloads.unpack_amr(packet.payload, known.name, aligned)[1]) for packet in packets)
    return whole >= LEAST_FITTING_SHARE * len(packets)


def guess(packets: Sequence[Packet]) -> Format | None:
    """For a dynamic payload type. An AMR payload's length follows from its table of contents, in only one packing."""
    payload_type = packets[0].payload_type
    if all(len(packet.payload) == _EVENT_BYTES for packet in packets):
        return Format(payload_type, "telephone-event")
    fitting = [each for each in payloads.OUR_FORMATS if each.name in payloads.FRAME_BITS and fits(each, packets)]
    pairs = itertools.pairwise(packets)
    steps = Counter(distance(b.timestamp, a.timestamp, 32) for a, b in pairs if b.sequence == a.sequence + 1)
    if len(fitting) > 1:  # comfort noise alone has the same length in either band
        if not any(len(packet.payload) > _AMR_SPEECH_BYTES for packet in packets):
            return None
        fitting = [each for each in fitting if steps[each.rate_hz // 50]] or fitting
    return next((Format(payload_type, each.name, each.rate_hz, each.options) for each in fitting), None)
