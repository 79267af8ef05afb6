"""One test call over SIP with a given MSD: no configuration, nothing stored, and no redial."""

from collections.abc import Callable
from dataclasses import replace

from ivs.config import CallConfig, CallRules, VehicleSipConfig
from ivs.control import Vehicle, Way
from ivs.end import IvsEnd
from ivs.incident import Incident
from ivs.trial import TrialOrder
from modem.errors import EcallError, MsdError
from modem.fec.tables import CodeTables
from modem.host.config import is_loopback
from modem.host.reports import Report
from modem.msd.codec import decode_msd, encode_msd
from modem.msd.model import Msd
from modem.telephone.interface import CallState, Telephone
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
    allowed = () if is_loopback(theirs) else (theirs,)
    settings = VehicleSipConfig((joined(own, 0),), allowed, proxy=proxy)
    return replace(settings, codecs=codecs or settings.codecs), [peer]


class _GivenMsd(Vehicle):
    """The first MSD is the given bytes. A fresh one has the next identifier, if the bytes are an MSD at all."""

    def __init__(self, payload: bytes) -> None:
        self._payload = payload
        try:
            self.first = decode_msd(payload)
            encode_msd(self.first)
            self._can_renumber = True
        except MsdError:
            self.first = Msd(vin="")
            self._can_renumber = False

    def encoded(self, msd: Msd) -> bytes:
        if self._can_renumber and msd != self.first:
            return encode_msd(msd)
        return self._payload


class TestCall:
    """It dials when it is made."""

    def __init__(
        self,
        telephone: Telephone,
        tables: CodeTables,
        uri: str,
        payload: bytes,
        report: Callable[[Report], None],
        now: float,
        stay_s: float = 0.0,
        send_location: bool = False,
    ) -> None:
        self.via: Way | None = None
        """How the MSD was first acknowledged."""
        self.connect_to_msd_s: float | None = None
        self.failure = ""
        self._telephone = telephone
        self._began_at = now
        """Of the dialling, and later of the connection."""
        self._was_connected = False
        vehicle = _GivenMsd(payload)
        rules = CallRules(CallConfig(uri=uri, no_answer_s=NO_ANSWER_S, send_location=send_location))
        self._end = IvsEnd(rules, tables, telephone, report, vehicle)
        self._end.listen(now)
        self._end.control.trigger(Incident(vehicle.first, trial=TrialOrder(stay_s=stay_s)), now)
        self._end.control.step(now)

    def step(self, now: float) -> bool:
        """False once the call is over."""
        control = self._end.control
        self._end.step(now)
        self._end.carry(now)
        if control.session and not self._was_connected:
            self._was_connected = True
            self._began_at = now
        if control.deliveries and not self.via:
            self.via = control.deliveries[0]
            self.connect_to_msd_s = round(now - self._began_at, 3)
        if control.session and control.session.timed_out:
            self.failure = "the in-band modem got no acknowledgement in time"
        if control.state != "idle" or self._telephone.state is not CallState.IDLE:
            return True
        if not self._was_connected and now >= self._began_at + NO_ANSWER_S:
            self.failure = f"no answer within {NO_ANSWER_S:g} s"
        self.failure = self.failure or self._telephone.ending.cause
        return False
