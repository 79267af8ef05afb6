"""One test call over SIP with a given MSD: no configuration, nothing stored, and no redial."""

import math
from collections.abc import Callable
from dataclasses import replace

from ivs.config import Timers, VehicleSipConfig
from ivs.session import Session
from modem.arrays import Floats, Pcm
from modem.errors import EcallError
from modem.fec.tables import CodeTables
from modem.host.config import is_loopback
from modem.host.reports import Report
from modem.telephone.interface import CallState, MsdConfirmed, MsdWanted, Telephone
from modem.telephone.location import Location
from modem.telephone.numbers import is_emergency
from modem.telephone.sip.config import CodecName, SipConfig, server_of
from modem.telephone.sip.message.syntax import joined, parse_uri
from modem.telephone.sip.serving import addresses_between
from modem.telephone.sip.transport.interface import Hop

NO_ANSWER_S = 60.0


def caller_settings(uri: str, proxy: str | None, codecs: tuple[CodecName, ...] = ()) -> tuple[SipConfig, list[Hop]]:
    """For an agent that speaks with this one peer. An emergency target is refused before anything is looked up."""
    if is_emergency(uri if ":" in uri else f"tel:{uri}"):
        raise EcallError(f"{uri!r} may reach the emergency services, and a test call never dials those")
    target = parse_uri(uri)
    peer = server_of("proxy", proxy) if proxy else Hop.of(target)
    own, theirs = addresses_between(peer)
    settings = VehicleSipConfig((joined(own, 0),), () if is_loopback(theirs) else (theirs,), proxy=proxy)
    return replace(settings, codecs=codecs or settings.codecs), [peer]


class TestCall:
    def __init__(
        self,
        telephone: Telephone,
        tables: CodeTables,
        payload: bytes,
        report: Callable[[Report], None],
        stay_s: float = 0.0,
    ) -> None:
        self.via: str | None = None
        """How the MSD was first acknowledged."""
        self.connect_to_msd_s: float | None = None
        self.failure = ""
        self._telephone, self._tables, self._payload, self._report = telephone, tables, payload, report
        self._stay_s = stay_s
        self._session: Session | None = None
        self._now = self._began_at = 0.0
        self._hang_up_at = math.inf

    def dial(self, target: str, now: float, location: Location | None = None) -> None:
        self._began_at, self._hang_up_at = now, now + NO_ANSWER_S
        self._telephone.dial(target, self._payload if self._telephone.sends_msds else None, location)
        self._report(Report("dialling", f"dialling {target}"))

    def step(self, now: float) -> bool:
        """False once the call is over."""
        self._now, telephone = now, self._telephone
        for news in telephone.step(now):
            match news:
                case Report():
                    self._report(news)
                case MsdConfirmed():
                    self._report(Report("acknowledged", "the PSAP acknowledges the MSD over SIP"))
                    self._acknowledged("ng")
                    if self._session:
                        self._session.release()
                case MsdWanted():
                    self._report(Report("msd_wanted", "the PSAP asks for the MSD again"))
                    telephone.send_msd(self._payload)
        if telephone.state is CallState.IDLE:
            self.failure = self.failure or telephone.ending.cause
            self._report(Report("ended", f"call ended: {telephone.ending.cause}"))
            return False
        if telephone.state is CallState.ACTIVE:
            self._follow(self._session or self._connected())
        if now >= self._hang_up_at:
            self.failure = self.failure or f"no answer within {NO_ANSWER_S:g} s" * (not self._session)
            telephone.hang_up()
        return True

    def _connected(self) -> Session:
        self._report(Report("connected", "connected"))
        self._began_at, self._hang_up_at, due = self._now, math.inf, not self.via
        self._session = Session(
            self._tables, Timers(), lambda: self._payload, self._report, self._now, push=due, expect_request=due
        )
        return self._session

    def _follow(self, session: Session) -> None:
        session.check_timers(self._now)
        self._telephone.carry(self._now, self._process)
        if session.msds_acknowledged:
            self._acknowledged("in-band")
        if session.timed_out:
            self.failure = "the in-band modem got no acknowledgement in time"
        if session.voice or session.cleared_down:
            self._hang_up_at = min(self._hang_up_at, self._now + self._stay_s * (not session.cleared_down))

    def _process(self, heard: Floats) -> Floats | Pcm | None:
        return self._session.process(self._now, heard) if self._session else None

    def _acknowledged(self, via: str) -> None:
        if not self.via:
            self.via, self.connect_to_msd_s = via, round(self._now - self._began_at, 3)
