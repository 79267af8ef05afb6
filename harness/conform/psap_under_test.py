"""A PSAP under test, and its calls. The tester plays the vehicle, and its own MSDs all say that they are tests."""

import itertools
import math
from dataclasses import replace

from harness.conform.call import Call
from harness.conform.monitor import ACK, HIGHER_ACK, MESSAGE_S, SEND, START
from harness.conform.tester import NoCall
from harness.conform.under_test import UnderTest
from harness.conform.units import example_msd
from modem.arrays import Pcm
from modem.link.ivs_modem import STARTS_TO_RESTART
from modem.msd.codec import encode_msd
from modem.msd.model import Msd
from modem.phy import waveforms
from modem.phy.waveforms import MAX_SENDS
from modem.telephone.location import Location

STARTS_TO_BEGIN = 2
ACKS_TO_STOP = 2
LISTEN_S = 3.0
MOST_TRANSMISSIONS = 3


class PsapCall(Call):
    """A call of ours to a PSAP."""

    @property
    def acknowledged(self) -> bool:
        """The PSAP has acknowledged an MSD, by either way."""
        return self.trace.ng_acknowledged or self._has_heard_acks()

    def push(self) -> bool:
        """Sends SEND, and waits. True once the PSAP has asked for the MSD."""
        limits = self._tester.config.limits
        began_s = self.now_s
        self.repeat(SEND, MAX_SENDS * MESSAGE_S, lambda: self.heard(START))
        wait_s = began_s + limits.latest(limits.t4_s) + LISTEN_S - self.now_s
        self.wait(wait_s, lambda: len(self.heard(START)) >= STARTS_TO_BEGIN)
        return bool(self.heard(START))

    def modulate(self, msd: Msd | bytes | None = None, robust: bool = False) -> Pcm:
        """The sync frame and all eight RVs."""
        tables = self._tester.tables
        return waveforms.uplink(tables.code.symbols(_payload_of(msd)), tables.air.modes[robust])

    def transmit(self, samples: Pcm, seconds: float = math.inf) -> bool:
        """As a standard IVS: until an ACK, and again from the start whenever the PSAP asks. True if an ACK came."""
        deadline_s = self.now_s + seconds
        for _ in range(MOST_TRANSMISSIONS):
            if not self._transmit_once(samples, deadline_s):
                break
        return self._has_heard_acks()

    def send_by_info(self, msd: Msd | bytes | None = None) -> int | None:
        """An MSD that was not asked for. Gives the status of the response, if one came."""
        phone = self._tester.sip_phone("an MSD by INFO")
        if not self.is_up:
            return None
        phone.send_msd(self._tester.fresh_msd() if msd is None else _payload_of(msd))
        return self._status_of_our_last("INFO")

    def send_info(self, package: str) -> int | None:
        """An empty INFO of any package. Gives the status of the response, if one came."""
        phone = self._tester.sip_phone("an INFO")
        if not self.is_up:
            return None
        phone.send_info(package)
        return self._status_of_our_last("INFO")

    def _transmit_once(self, samples: Pcm, deadline_s: float) -> bool:
        """True if the PSAP has asked for it again."""
        round_trip_s = self._tester.config.limits.round_trip_s
        answers_from_s = self.now_s + MESSAGE_S + round_trip_s

        def is_asked_again() -> bool:
            since = [said.kind for said in self.trace.downlink.messages if said.at_s > answers_from_s]
            return since[-STARTS_TO_RESTART:] == [START] * STARTS_TO_RESTART

        def must_stop() -> bool:
            return self._has_heard_acks() or self.now_s > deadline_s

        self.play(samples, lambda: must_stop() or is_asked_again())
        self.wait(LISTEN_S + round_trip_s, lambda: must_stop() or is_asked_again())
        return is_asked_again() and not must_stop()

    def _has_heard_acks(self) -> bool:
        return len(self.trace.downlink.said(ACK, HIGHER_ACK)) >= ACKS_TO_STOP


class Psap(UnderTest):
    """A PSAP under test."""

    def call(
        self,
        msd: Msd | bytes | None = None,
        ng: bool = False,
        location: tuple[float, float] | None = None,
        inverted: bool = False,
    ) -> PsapCall:
        """Gives the call once it is answered, and otherwise raises NoCall.

        With `ng` the INVITE has the MSD. A `location`, in degrees, goes in it as PIDF-LO.
        """
        tester = self._tester
        if ng or location:
            tester.sip_phone("an NG-eCall")
        identifiers = itertools.count(2)
        tester.fresh_msd = lambda: encode_msd(replace(example_msd(), message_id=next(identifiers) % 256))
        call = self._dial(
            PsapCall,
            tester.config.tester.number or "",
            "",
            self._patience_s(),
            _payload_of(msd) if ng else None,
            Location(*location, method="GPS") if location else None,
            inverted,
        )
        trace = call.trace
        self._is_unreachable = not (trace.connected or trace.final)
        if not trace.connected:
            trace.failure = trace.failure or f"our call was {trace.ending}"
            raise NoCall(trace.failure)
        return call


def _payload_of(msd: Msd | bytes | None) -> bytes:
    if isinstance(msd, bytes):
        return msd
    return encode_msd(msd or example_msd())
