"""What our offers and answers say (RFC 3264), and what follows from the far end's."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, replace

from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.media import codecs, srtp
from modem.telephone.sip.media.bandwidth import Packaging
from modem.telephone.sip.media.payload import FRAME_MS
from modem.telephone.sip.media.sdp import REVERSED, Attribute, Format, Media, Session, write_sdp
from modem.telephone.sip.media.srtp import Crypto
from modem.telephone.sip.message.syntax import SipError, number
from modem.telephone.sip.transport.interface import Address

# What we ask for, and the longest that we take (TS 26.114 table 7.1).
OUR_PTIME_MS = 20
OUR_MAXPTIME_MS = 240
# A longer packet of G.711 would not fit an Ethernet frame.
LONGEST_SENT_MS = 160
# For senders and for receivers, in bit/s. It is room for a report from each end every second.
OUR_RTCP_BPS = {"RS": 600, "RR": 2000}
MOST_RTCP_BPS = 8000

_PLAIN = ("RTP/AVP", "RTP/AVPF")
_SECURE = ("RTP/SAVP", "RTP/SAVPF")
_NOWHERE = ("0.0.0.0", "::")  # RFC 2543's way to hold a call
_SIGNALS = ("telephone-event", "cn")


@dataclass(frozen=True)
class Agreement:
    """The outcome of an offer and its answer."""

    sending: Format
    receiving: tuple[Format, ...]
    """Each that the far end may use, key presses included."""
    host: str
    """Empty where the SDP gives no address, so that the signalling host is meant."""
    port: int
    rtcp_port: int
    rtcp_mux: bool
    sender_rtcp_bps: int
    receiver_rtcp_bps: int
    packet_ms: int
    highest_mode: int | None
    """Of AMR, where b=AS limits it."""
    may_send: bool
    held: bool
    own_crypto: Crypto | None
    their_crypto: Crypto | None

    def address(self, signalling_host: str) -> Address | None:
        if self.host in _NOWHERE:
            return None
        return self.host or signalling_host, self.port


class Negotiation:
    """Our side of one session. Nothing in it is changed in place, so a shallow copy can serve a fork."""

    def __init__(self, config: SipConfig, own_address: Address, rng: random.Random, offer_srtp: bool) -> None:
        self._host, self._port = own_address
        self._rng = rng
        self._requires_srtp = config.srtp == "required"
        self._formats = codecs.installed_formats(config.codecs)
        self._session_id = rng.getrandbits(30)
        self._version = 0
        self._described: Session | None = None
        self._sending: Format | None = None
        self._crypto = Crypto.new(1, srtp.OFFERED_SUITE, rng) if offer_srtp else None
        self._media: list[Media] = []
        """As we last described them, less any extension's attributes."""

    @property
    def uses_srtp(self) -> bool:
        return self._crypto is not None

    def offer(self, extensions: Sequence[Attribute] = ()) -> bytes:
        if not self._media:
            protocol = "RTP/SAVP" if self._crypto else "RTP/AVP"
            self._media = [self._own_audio(protocol, self._formats, OUR_RTCP_BPS, rtcp_mux=False)]
        self._media = [replace(each, direction="sendrecv") for each in self._media]
        return self._describe(extensions)

    def audio_in(self, theirs: Session) -> Media:
        """The first stream that we can use. Raises SipError, with the true cause, if there is none."""
        audio = [each for each in theirs.media if each.kind.lower() == "audio"]
        if not audio:
            raise SipError("its SDP has no audio stream", 488)
        live = [each for each in audio if each.port]
        if not live:
            raise SipError("its audio stream is disabled (port 0)", 488)
        obstacles = [self._obstacle(each) for each in live]
        if None not in obstacles:
            raise SipError(str(obstacles[0]), 488)
        return live[obstacles.index(None)]

    def answer(self, offer: Session, theirs: Media, extensions: Sequence[Attribute] = ()) -> tuple[bytes, Agreement]:
        """`theirs` comes from `audio_in`."""
        chosen = self._choose(theirs)
        their_crypto = _crypto_in(theirs)
        self._crypto = self._crypto_to_match(their_crypto)
        # Agreeing to key presses as events keeps their tones out of the sound.
        events = [each for each in theirs.formats if (each.name, each.rate_hz) == ("telephone-event", chosen.rate_hz)]
        formats = [codecs.answered(each) for each in (chosen, *events[:1])]
        rtcp_mux = bool(theirs.values("rtcp-mux"))
        ours = self._own_audio(theirs.protocol, formats, _rtcp_bps(theirs), rtcp_mux)
        ours.direction = REVERSED[theirs.direction]
        self._media = [ours if each is theirs else _declined(each) for each in offer.media]
        return self._describe(extensions), self._agreement(theirs, chosen, their_crypto, rtcp_mux, offered=[])

    def take_answer(self, theirs: Media) -> Agreement:
        """`theirs` comes from `audio_in`."""
        ours = next(each for each in self._media if each.port)
        their_crypto = _crypto_in(theirs) if self._crypto else None
        if self._crypto and not (their_crypto and their_crypto.suite == self._crypto.suite):
            raise SipError("it does not answer our offer of SRTP with a key of the same suite", 488)
        if not self._crypto and theirs.protocol.upper() in _SECURE:
            raise SipError("it answers with SRTP, which we did not offer", 488)
        rtcp_mux = bool(ours.values("rtcp-mux") and theirs.values("rtcp-mux"))
        return self._agreement(theirs, self._usable(theirs)[0], their_crypto, rtcp_mux, ours.formats)

    def _usable(self, theirs: Media) -> list[Format]:
        names = {each.name for each in self._formats}
        return [each for each in theirs.formats if each.name in names and codecs.understood(each)]

    def _obstacle(self, theirs: Media) -> str | None:
        protocol = theirs.protocol.upper()
        if protocol not in (*_PLAIN, *_SECURE):
            return f"its audio travels by {theirs.protocol[:40]}; we have RTP, and SRTP with SDES"
        if not self._usable(theirs):
            names = list(dict.fromkeys(each.name.upper() for each in theirs.formats if each.name not in _SIGNALS))
            if names == ["EVS"]:
                return "it has only EVS, a codec that we do not have; it needs AMR or AMR-WB beside that"
            return f"no codec in common; the far end has {', '.join(names)[:200] or 'none'}"
        if _crypto_in(theirs):
            return None
        if protocol in _SECURE:
            return "it asks for SRTP with no key that we can use" if srtp.has_srtp() else srtp.INSTALL_ADVICE
        return 'its audio is not encrypted, and sip.srtp is "required"' if self._requires_srtp else None

    def _choose(self, theirs: Media) -> Format:
        """The codec in use stays. Else G.711 comes first, since it harms the modem least, and then their order."""
        usable = self._usable(theirs)
        limit_kbps = theirs.bandwidth.get("AS")
        fitting = [each for each in usable if self._packaging(theirs, each).fits(each, limit_kbps)] or usable
        in_use = [each for each in fitting if codecs.answered(each) == self._sending]
        g711 = [each for each in fitting if each.name in codecs.G711_NAMES]
        return (in_use or g711 or fitting)[0]

    def _crypto_to_match(self, theirs: Crypto | None) -> Crypto | None:
        """Our key stays for as long as the suite does."""
        if theirs is None:
            return None
        if self._crypto and self._crypto.suite == theirs.suite:
            return replace(self._crypto, tag=theirs.tag)
        return Crypto.new(theirs.tag, theirs.suite, self._rng)

    def _packaging(self, theirs: Media, sent: Format) -> Packaging:
        """The packet time is the one that the far end asks for, as nearly as the codec allows."""
        unit_ms = FRAME_MS if codecs.is_amr(sent) or sent.name == "gsm" else codecs.G711.unit_ms
        longest_ms = min(theirs.milliseconds("maxptime") or LONGEST_SENT_MS, LONGEST_SENT_MS)
        wanted_ms = min(theirs.milliseconds("ptime") or FRAME_MS, longest_ms)
        return Packaging(":" in self._host, max(1, wanted_ms // unit_ms) * unit_ms)

    def _own_audio(self, protocol: str, formats: list[Format], rtcp_bps: dict[str, int], rtcp_mux: bool) -> Media:
        tag_bytes = srtp.SUITES[self._crypto.suite].tag_bytes if self._crypto else 0
        packaging = Packaging(":" in self._host, OUR_PTIME_MS, tag_bytes)
        kbps = max(packaging.highest_kbps(each) for each in formats if each.name not in _SIGNALS)
        attributes = [("ptime", str(OUR_PTIME_MS)), ("maxptime", str(OUR_MAXPTIME_MS))]
        if rtcp_mux:
            attributes.append(("rtcp-mux", ""))
        if self._crypto:
            attributes.append(self._crypto.attribute)
        bandwidth = {"AS": kbps, **rtcp_bps}
        return Media("audio", self._port, protocol, [], formats=formats, bandwidth=bandwidth, attributes=attributes)

    def _describe(self, extensions: Sequence[Attribute]) -> bytes:
        media = [
            replace(each, attributes=[*each.attributes, *extensions]) if each.port else each for each in self._media
        ]
        session = Session(media)
        if session != self._described:
            self._described = session
            self._version += 1
        return write_sdp(session, self._host, self._session_id, self._version)

    def _agreement(
        self, theirs: Media, chosen: Format, their_crypto: Crypto | None, rtcp_mux: bool, offered: list[Format]
    ) -> Agreement:
        self._sending = codecs.answered(chosen)
        signals = [each for each in theirs.formats if each.name in _SIGNALS]
        packaging = self._packaging(theirs, chosen)
        rtcp_bps = _rtcp_bps(theirs)
        nowhere = theirs.host in _NOWHERE
        return Agreement(
            sending=self._sending,
            receiving=tuple(map(codecs.answered, (*offered, *signals, *self._usable(theirs)))),
            host=theirs.host,
            port=theirs.port,
            rtcp_port=_rtcp_port(theirs),
            rtcp_mux=rtcp_mux,
            sender_rtcp_bps=rtcp_bps["RS"],
            receiver_rtcp_bps=rtcp_bps["RR"],
            packet_ms=packaging.packet_ms,
            highest_mode=packaging.highest_mode(chosen, theirs.bandwidth.get("AS")),
            may_send=theirs.direction in ("sendrecv", "recvonly") and not nowhere,
            held=theirs.direction != "sendrecv" or nowhere,
            own_crypto=self._crypto,
            their_crypto=their_crypto,
        )


def _declined(theirs: Media) -> Media:
    return Media(theirs.kind, 0, theirs.protocol, theirs.listed)


def _crypto_in(theirs: Media) -> Crypto | None:
    """A key beside plain RTP offers SRTP to those who have it (RFC 8643)."""
    values = theirs.values("crypto")
    if not values or not srtp.has_srtp():
        return None
    return next(filter(None, map(srtp.parse_crypto, values)), None)


def _rtcp_bps(theirs: Media) -> dict[str, int]:
    return {name: min(theirs.bandwidth.get(name, ours), MOST_RTCP_BPS) for name, ours in OUR_RTCP_BPS.items()}


def _rtcp_port(theirs: Media) -> int:
    """RFC 3605. Another host in that attribute is not obeyed, so that nobody can turn our reports on a third."""
    values = theirs.values("rtcp")
    port = number(values[0].partition(" ")[0]) if values else None
    if port and port <= 65535:
        return port
    return min(theirs.port + 1, 65535)
