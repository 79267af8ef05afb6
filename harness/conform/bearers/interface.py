"""A bearer is a telephone, with a clock and a way to trigger an IVS."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from modem.audio.cards.voice import Switchboard
from modem.host.process import TICK_S
from modem.telephone.interface import Telephone
from modem.telephone.sip.transport.interface import Address

# What a bearer lets the tester see. A check names those that it needs.
HANG_UP = "hang-up"
DIALLING = "dialling"
SIP = "sip"
LEVEL = "level"
DOWNLINK = "downlink"
SCRIPT = "script"


@dataclass(frozen=True, slots=True)
class Packet:
    """A copy of a SIP message, or of a packet of RTP or RTCP."""

    is_sip: bool
    is_ours: bool
    own_address: Address
    their_address: Address
    data: bytes
    time: float = 0.0
    """In seconds since 1970. The tester fills it in."""


def real_pause() -> float:
    time.sleep(TICK_S)
    return time.monotonic()


@dataclass
class Bearer:
    """One way to a unit."""

    name: str
    telephone: Telephone
    shows: frozenset[str]
    pause: Callable[[], float] = real_pause
    """Lets a moment pass, and gives the time."""
    trigger: Callable[[], None] = lambda: None
    is_triggered_by_hand: bool = False
    trouble: Callable[[], str] = lambda: ""
    """Why a trigger may have come to nothing."""
    wall_clock: Callable[[], float] = time.time
    board: Switchboard = field(default_factory=lambda: Switchboard(None))
    packets: list[Packet] = field(default_factory=list)
    """The tester takes them out."""
