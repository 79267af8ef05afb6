"""Sorts the messages and packets that a SIP bearer copies into the traces of their calls."""

from collections import deque
from dataclasses import dataclass, field, replace

from harness.conform.bearers.interface import Packet
from harness.conform.trace import Signal, Trace
from modem.telephone.sip.message.parser import parse_message
from modem.telephone.sip.message.syntax import SipError

MOST_UNCLAIMED = 500
# About ten minutes of a call. A flood is not to fill the memory.
MOST_PACKETS_IN_A_CALL = 60_000
MOST_SIGNALS_IN_A_CALL = 500
# A unit may call before it has answered our challenge. This leaves it time to send that answer three times.
LATE_REGISTRATION_S = 4.0


@dataclass
class _Claim:
    trace: Trace
    origin: float
    """The tester's clock at the trace's second 0."""
    seen: set[bytes] = field(default_factory=set)


class Traffic:
    """A message finds its call by its Call-ID, also one that comes before the call rings or after it has ended."""

    def __init__(self, plays_vehicle: bool) -> None:
        self.keeps_media = True
        self._plays_vehicle = plays_vehicle
        self._unclaimed: deque[tuple[Signal, Packet]] = deque(maxlen=MOST_UNCLAIMED)
        self._claims: dict[str, _Claim] = {}
        self._latest: _Claim | None = None
        self._registration: list[Signal] = []

    def add(self, packet: Packet, now: float) -> None:
        if not packet.is_sip:
            if self._latest and self.keeps_media and len(self._latest.trace.packets) < MOST_PACKETS_IN_A_CALL:
                self._latest.trace.packets.append(packet)
            return
        try:
            signal = Signal(now, packet.is_ours == self._plays_vehicle, parse_message(packet.data))
        except SipError:
            return
        claim = self._claims.get(signal.message.get("call-id"))
        if claim:
            _keep(claim, signal, packet)
        else:
            self._unclaimed.append((signal, packet))
            if self._latest and _finishes_registration(signal, self._latest):
                _keep_with_registration(self._latest, signal, packet)

    def claim(self, trace: Trace, call_id: str | None, now: float) -> None:
        """The trace gets what came before it: its own messages and any registration. With no Call-ID, all of that."""
        claim = _Claim(trace, now)
        self._latest = claim
        if call_id:
            self._claims[call_id] = claim
        registration: dict[bytes, Signal] = {}
        for signal, packet in self._unclaimed:
            if _is_of_a_register(signal):
                registration.setdefault(packet.data, signal)
                trace.packets.append(packet)
            elif call_id in (None, signal.message.get("call-id")):
                _keep(claim, signal, packet)
        self._unclaimed.clear()
        if registration:
            self._registration = list(registration.values())
        trace.registration = [replace(each, at_s=each.at_s - now) for each in self._registration]

    def begin_clock(self, now: float) -> None:
        """The latest call is connected, and its seconds count from here."""
        claim = self._latest
        if claim:
            shift_s = now - claim.origin
            claim.origin = now
            claim.trace.signals = [replace(each, at_s=each.at_s - shift_s) for each in claim.trace.signals]
            claim.trace.registration = [replace(each, at_s=each.at_s - shift_s) for each in claim.trace.registration]


def _is_of_a_register(signal: Signal) -> bool:
    return signal.message.get("cseq").upper().endswith("REGISTER")


def _finishes_registration(signal: Signal, claim: _Claim) -> bool:
    """One that was still under way when the call came."""
    registration = claim.trace.registration
    if not (registration and _is_of_a_register(signal)) or signal.at_s > claim.origin + LATE_REGISTRATION_S:
        return False
    last = registration[-1].message
    is_under_way = bool(last.method) or last.status < 200 or last.status == 401
    return is_under_way and signal.message.get("call-id") == last.get("call-id")


def _keep_with_registration(claim: _Claim, signal: Signal, packet: Packet) -> None:
    trace = claim.trace
    if packet.data not in claim.seen and len(trace.registration) < MOST_UNCLAIMED:
        claim.seen.add(packet.data)
        trace.packets.append(packet)
        trace.registration.append(replace(signal, at_s=signal.at_s - claim.origin))


def _keep(claim: _Claim, signal: Signal, packet: Packet) -> None:
    """The capture has every repeat of a message, and the judges see it once."""
    trace = claim.trace
    if len(trace.packets) < MOST_PACKETS_IN_A_CALL:
        trace.packets.append(packet)
    if packet.data not in claim.seen and len(trace.signals) < MOST_SIGNALS_IN_A_CALL:
        claim.seen.add(packet.data)
        trace.signals.append(replace(signal, at_s=signal.at_s - claim.origin))
