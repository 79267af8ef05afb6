"""The tester's own telephone and clock. Time passes only inside `until`, so a script reads from top to bottom."""

from collections.abc import Callable
from dataclasses import replace

from harness.conform.bearers.interface import DIALLING, Bearer
from harness.conform.bearers.pipe import PipeTelephone
from harness.conform.bearers.sip import TesterPhone
from harness.conform.monitor import Monitor
from harness.conform.settings import ConformConfig
from harness.conform.trace import Trace
from harness.conform.traffic import Traffic
from modem.errors import EcallError
from modem.fec.tables import CodeTables
from modem.telephone.interface import AudioQuality, MsdArrived, MsdWanted, Processor
from modem.telephone.location import Location

READY_WAIT_S = 30.0

Condition = Callable[[], object]


class NoCall(EcallError):
    """The unit did not call, or did not take our call."""


class Unsupported(EcallError):
    """The bearer or the tester cannot do this. It is no fault of the unit's."""


def never() -> bool:
    return False


class Tester:
    """Runs a bearer, and keeps a trace of each call."""

    def __init__(
        self,
        bearer: Bearer,
        tables: CodeTables,
        config: ConformConfig,
        plays_vehicle: bool,
        profile: str | None = None,
    ) -> None:
        self.bearer = bearer
        self.telephone = bearer.telephone
        self.tables = tables
        self.config = config
        self.plays_vehicle = plays_vehicle
        self.profile = profile
        self.can_dial = DIALLING in bearer.shows
        self.script = ""
        self.attempt = 1
        self.run = 1
        self.traces: list[Trace] = []
        self.traffic = Traffic(plays_vehicle)
        self.now = bearer.pause()
        self.carry: Processor | None = None
        """Takes and gives the frames of the call that is connected."""
        self.fresh_msd: Callable[[], bytes] = bytes
        """What a tester that plays the vehicle sends when it is asked by INFO."""

    def get_ready(self) -> None:
        telephone = self.telephone
        self._tick()
        if not self.until(lambda: telephone.ready and telephone.registered, READY_WAIT_S):
            raise EcallError(f"the tester's own telephone is not ready: {telephone.problem or 'it has no network'}")

    def title(self, call: str = "") -> str:
        parts = [self.script, call]
        if self.run > 1:
            parts.append(f"run {self.run}")
        if self.attempt > 1:
            parts.append(f"try {self.attempt}")
        return ", ".join(filter(None, parts))

    def sip_phone(self, what: str) -> TesterPhone:
        if not isinstance(self.telephone, TesterPhone):
            raise Unsupported(f"{what} needs SIP, and there is none on {self.bearer.name}")
        return self.telephone

    def dial(self, title: str, target: str, msd: bytes | None, location: Location | None) -> Trace:
        if isinstance(self.telephone, PipeTelephone):
            self.telephone.call_title = self.title(title)
        self.telephone.dial(target, msd, location)
        return self.new_trace(title)

    def new_trace(self, title: str = "") -> Trace:
        """For the call that is ringing or being dialled, or for one that never came."""
        uplink = Monitor(self.tables, decodes=self.script != "bad-crc")
        downlink = Monitor(self.tables, uplink=False)
        trace = Trace(self.title(title), uplink, downlink, self.script, self.attempt, self.run, connected=False)
        self.traces.append(trace)
        telephone = self.telephone
        if isinstance(telephone, PipeTelephone):
            telephone.call_title = trace.title
        elif isinstance(telephone, TesterPhone):
            self._take_packets()
            self.traffic.claim(trace, telephone.call_id, self.now)
        return trace

    def until(self, condition: Condition, limit_s: float) -> bool:
        deadline = self.now + limit_s
        while not condition():
            if self.now >= deadline:
                return False
            self._tick()
        return True

    def _tick(self) -> None:
        telephone = self.telephone
        self.now = self.bearer.pause()
        for news in telephone.step(self.now):
            if isinstance(news, MsdWanted):
                telephone.send_msd(self.fresh_msd())
            elif isinstance(news, MsdArrived) and self.carry:  # the INVITE's is the script's to acknowledge
                telephone.confirm_msds(True)
            elif isinstance(news, AudioQuality) and self.traces:
                self.traces[-1].packets_lost = news.lost + (news.far_end_lost or 0)
        for _ in self.bearer.board.turns(self.now):
            if self.carry:
                telephone.carry(self.now, self.carry)
        self._take_packets()

    def _take_packets(self) -> None:
        packets = self.bearer.packets
        for packet in packets:
            self.traffic.add(replace(packet, time=self.bearer.wall_clock()), self.now)
        packets.clear()
