"""What a stream costs on the network, as b=AS counts it: with its RTP, UDP and IP headers (TS 26.114 annex K)."""

import math
from dataclasses import dataclass

from modem.audio.codecs.trunk_codecs import GSM_FRAME_BYTES
from modem.telephone.sip.media import amr
from modem.telephone.sip.media.codecs import is_amr
from modem.telephone.sip.media.payload import FRAME_MS
from modem.telephone.sip.media.sdp import Format

_RTP_AND_UDP_BYTES = 12 + 8
_IPV4_BYTES = 20
_IPV6_BYTES = 40
_BYTES_PER_MS = 8  # of G.711 and G.722


@dataclass(frozen=True)
class Packaging:
    """All that a stream's cost depends on, apart from its codec."""

    ipv6: bool
    packet_ms: int = FRAME_MS
    srtp_tag_bytes: int = 0

    def highest_kbps(self, sent: Format) -> int:
        return self._kbps(sent, amr.mode_set(sent)[-1] if is_amr(sent) else 0)

    def fits(self, sent: Format, limit_kbps: int | None) -> bool:
        """Whether it can keep within a limit, in its lowest mode if need be."""
        return not limit_kbps or self._kbps(sent, amr.mode_set(sent)[0] if is_amr(sent) else 0) <= limit_kbps

    def highest_mode(self, sent: Format, limit_kbps: int | None) -> int | None:
        """Of AMR. If none fits, it is the lowest, since a poor line is better than none."""
        if not limit_kbps or not is_amr(sent):
            return None
        modes = amr.mode_set(sent)
        return max((mode for mode in modes if self._kbps(sent, mode) <= limit_kbps), default=modes[0])

    def _kbps(self, sent: Format, mode: int) -> int:
        frames = max(1, self.packet_ms // FRAME_MS)
        if is_amr(sent):
            payload_bytes = amr.payload_bytes(sent, mode, frames)
        elif sent.name == "gsm":
            payload_bytes = frames * GSM_FRAME_BYTES
        else:
            payload_bytes = self.packet_ms * _BYTES_PER_MS
        header_bytes = _RTP_AND_UDP_BYTES + (_IPV6_BYTES if self.ipv6 else _IPV4_BYTES)
        return math.ceil(8 * (header_bytes + payload_bytes + self.srtp_tag_bytes) / self.packet_ms)
