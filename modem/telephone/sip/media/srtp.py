"""SRTP (RFC 3711) from pylibsrtp, with keys that the SDP carries (SDES, RFC 4568)."""

import base64
import binascii
import importlib.util
import random
import re
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from modem.errors import require

INSTALL_ADVICE = "SRTP needs the Python package pylibsrtp; in a checkout of ecall-modem run: pip install '.[sip]'"
# A sender's burst after a stall must not be taken for a replay.
REPLAY_WINDOW_PACKETS = 1024


class Suite(NamedTuple):
    profile: str
    """pylibsrtp's name for it."""
    key_bytes: int
    """With the salt."""
    tag_bytes: int


OFFERED_SUITE = "AES_CM_128_HMAC_SHA1_80"  # the one that every implementation has
SUITES = {
    OFFERED_SUITE: Suite("SRTP_PROFILE_AES128_CM_SHA1_80", 30, 10),
    "AES_CM_128_HMAC_SHA1_32": Suite("SRTP_PROFILE_AES128_CM_SHA1_32", 30, 4),
    "AEAD_AES_128_GCM": Suite("SRTP_PROFILE_AEAD_AES_128_GCM", 28, 16),
    "AEAD_AES_256_GCM": Suite("SRTP_PROFILE_AEAD_AES_256_GCM", 44, 16),
}
# One key, perhaps with a lifetime. Several keys, a key index, and options that weaken the suite are not taken.
_CRYPTO = re.compile(r"([0-9]{1,9}) +(\w+) +inline:([A-Za-z0-9+/]+)=*(?:\|(?:2\^)?[0-9]+)?(?: +WSH=[0-9]+)?", re.ASCII)


@dataclass(frozen=True)
class Crypto:
    """An a=crypto line. Its key is the one that its writer sends with."""

    tag: int
    suite: str
    key: bytes = field(repr=False)

    @classmethod
    def new(cls, tag: int, suite: str, rng: random.Random) -> "Crypto":
        return cls(tag, suite, rng.randbytes(SUITES[suite].key_bytes))

    @property
    def attribute(self) -> tuple[str, str]:
        return "crypto", f"{self.tag} {self.suite} inline:{base64.b64encode(self.key).decode()}"


def parse_crypto(value: str) -> Crypto | None:
    """None for one that we cannot use."""
    found = _CRYPTO.fullmatch(value)
    if not found or found[2].upper() not in SUITES:
        return None
    suite = found[2].upper()
    try:
        key = binascii.a2b_base64(found[3] + "==")
    except binascii.Error:
        return None
    return Crypto(int(found[1]), suite, key) if len(key) == SUITES[suite].key_bytes else None


@cache
def has_srtp() -> bool:
    return importlib.util.find_spec("pylibsrtp") is not None


class SrtpContext:
    """One direction of a call. Each method gives None for a packet that fails its check, or has been seen before."""

    def __init__(self, crypto: Crypto, outbound: bool) -> None:
        self.crypto = crypto
        self._outbound = outbound
        library = require("pylibsrtp", "sip")
        direction = library.Policy.SSRC_ANY_OUTBOUND if outbound else library.Policy.SSRC_ANY_INBOUND
        profile = getattr(library.Policy, SUITES[crypto.suite].profile)
        policy = library.Policy(key=crypto.key, ssrc_type=direction, srtp_profile=profile)
        policy.window_size = REPLAY_WINDOW_PACKETS
        self._session = library.Session(policy)
        self._errors = (library.Error, ValueError)  # the second is for a packet that is too long

    def rtp(self, packet: bytes) -> bytes | None:
        try:
            return bytes(self._session.protect(packet) if self._outbound else self._session.unprotect(packet))
        except self._errors:
            return None

    def rtcp(self, packet: bytes) -> bytes | None:
        try:
            return bytes(self._session.protect_rtcp(packet) if self._outbound else self._session.unprotect_rtcp(packet))
        except self._errors:
            return None
