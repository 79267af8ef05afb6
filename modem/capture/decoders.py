"""A decoder for each payload format that a capture may hold, and a guess at the format where no SDP names it."""

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from modem.arrays import Floats
from modem.audio.codecs import trunk_codecs
from modem.telephone.sip.media import amr, codecs
from modem.telephone.sip.media.payload import Decoder, Piece
from modem.telephone.sip.media.rtp import Packet, distance
from modem.telephone.sip.media.sdp import Format

# These are no sound, and no loss either.
SIGNALS = ("cn", "telephone-event")
LEAST_FITTING_SHARE = 0.9
_EVENT_BYTES = 4
_AMR_SPEECH_BYTES = 12
_AMR_FORMATS = [*codecs.OUR_FORMATS["amr-wb"], *codecs.OUR_FORMATS["amr"]]


class _G729:
    """Frames of 10 ms. A shorter one at the end describes comfort noise."""

    ticks_per_sample = 1

    def __init__(self) -> None:
        self._decoder = trunk_codecs.G729Decoder()

    def split(self, payload: bytes) -> list[Piece]:
        size = trunk_codecs.G729_FRAME_BYTES
        frames = [payload[start : start + size] for start in range(0, len(payload), size)]
        return [(trunk_codecs.G729_FRAME_SAMPLES, frame) for frame in frames]

    def decode(self, piece: bytes) -> Floats:
        return self._decoder.decode(piece).astype(np.float32)

    def conceal(self) -> Floats:
        return np.concatenate([self._decoder.decode(None), self._decoder.decode(None)]).astype(np.float32)


def open_decoder(known: Format) -> Decoder | None:
    """None for a format that we do not decode. Raises AudioError if its library is missing."""
    if known.name in ("g729", "g729a"):
        return _G729()
    if not codecs.understood(known):
        return None
    codecs.open_codec(known).conceal()  # loads the library
    return codecs.open_codec(known)


def label(known: Format) -> str:
    if not codecs.is_amr(known):
        return known.name.upper()
    packing = "octet-aligned" if amr.is_octet_aligned(known) else "bandwidth-efficient"
    return f"{known.name.upper()}, {packing}"


def fits(known: Format, packets: Sequence[Packet]) -> bool:
    """Only AMR's payloads can tell against a format."""
    if not codecs.is_amr(known):
        return True
    aligned = amr.is_octet_aligned(known)
    whole = sum(bool(amr.unpack_amr(packet.payload, known.name, aligned).frames) for packet in packets)
    return whole >= LEAST_FITTING_SHARE * len(packets)


def guess(packets: Sequence[Packet]) -> Format | None:
    """For a dynamic payload type. An AMR payload's length follows from its table of contents, in only one packing."""
    payload_type = packets[0].payload_type
    if all(len(packet.payload) == _EVENT_BYTES for packet in packets):
        return Format(payload_type, "telephone-event")
    fitting = [each for each in _AMR_FORMATS if fits(each, packets)]
    pairs = itertools.pairwise(packets)
    steps = Counter(distance(b.timestamp, a.timestamp, 32) for a, b in pairs if b.sequence == a.sequence + 1)
    if len(fitting) > 1:  # comfort noise alone has the same length in either band
        if not any(len(packet.payload) > _AMR_SPEECH_BYTES for packet in packets):
            return None
        fitting = [each for each in fitting if steps[each.rate_hz // 50]] or fitting
    return next((Format(payload_type, each.name, each.rate_hz, each.options) for each in fitting), None)
