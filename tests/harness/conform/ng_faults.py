"""The faults of the foreign NG units, each with the check that must catch it. The benchmark uses these too."""

import random
from collections import Counter
from dataclasses import replace

from harness.conform.bearers.sip import sip_bearer
from harness.conform.bearers.tap import Tap
from harness.conform.settings import Behaviour, ConformConfig, ConformSipConfig, Expected
from harness.rig.memory_transport import MemoryInternet, MemoryTransport, MemoryUdp
from modem.telephone.sip.agent import Agent
from tests.harness.conform import foreign_ng
from tests.harness.conform.benches import verdicts

TESTER_PORT = 5099
PSAP_PORT = 5060
EXPECTED = Expected(
    "ECALLEXAMPLE02020", "M1", ("gasoline",), False, True, foreign_ng.LATITUDE, foreign_ng.LONGITUDE, 2, 90, 3
)
CONFIG = ConformConfig(expected=EXPECTED, tester=Behaviour(number=f"sip:psap@127.0.0.1:{PSAP_PORT}"))

NG_FAULTS = [
    ("ivs.ng-register", "wrong password", "its digest is not"),
    ("ivs.ng-register", "ignores the challenge", "did not answer the challenge"),
    ("ivs.ng-invite-time", "slow to call", "12.1 s after the trigger"),
    ("ivs.ng-headers", "no Recv-Info", "no Recv-Info"),
    ("ivs.ng-headers", "wrong cid", "names no part"),
    ("ivs.ng-parts", "no MSD", "no MSD came in the INVITE"),
    ("ivs.ng-parts", "MSD in hex", "not binary"),
    ("ivs.ng-parts", "MSD required", "handling=optional"),
    ("ivs.ng-accept", "no Accept", "no Accept"),
    ("ivs.ng-amr", "no AMR", "its offer has PCMA"),
    ("ivs.ng-location", "swapped PIDF-LO", "m from the MSD"),
    ("ivs.ng-location", "broken PIDF-LO", "cannot be read"),
    ("ivs.ng-sip-ack", "no ACK", "no ACK of our 200"),
    ("ivs.ng-preconditions", "no PRACK", "no PRACK"),
    ("ivs.ng-preconditions", "no UPDATE", "never said"),
    ("ivs.ng-rtp", "no RTP", "no RTP"),
    ("ivs.ng-rtp", "RTP stops", "5 packets"),
    ("ivs.ng-rtp", "wrong codec", "payload type 18"),
    ("ivs.ng-sound", "silence", "no sound was heard"),
    ("ivs.ng-rtcp", "no RTCP", "no RTCP report in 8"),
    ("ivs.ng-ack", "hangs up", "hung up by itself"),
    ("ivs.ng-info", "ignores the request", "no MSD came"),
    ("ivs.ng-info", "same identifier", "1, then 1"),
    ("ivs.ng-info", "no Info-Package", "no Info-Package"),
    ("ivs.ng-unsupported", "ignores other requests", "no actionResult"),
    ("ivs.ng-unsupported", "refuses other requests", "got 500"),
    ("ivs.ng-unsupported", "claims success", "claims to have done"),
    ("ivs.ng-bye", "BYE unanswered", "no response"),
    ("ivs.call-back", "refuses a call-back", "refused with 486"),
    ("ivs.ng-call-back-msd", "no MSD in a call-back", "no MSD came"),
    ("ivs.ng-call-back-msd", "no Recv-Info in a call-back", "no Recv-Info"),
    ("ivs.ng-retry", "retries with no MSD", "sent no MSD"),
    ("ivs.ng-retry-600", "retries as a real call", "another kind of call"),
    ("ivs.ng-retry-603", "retries with no MSD", "sent no MSD"),
    ("ivs.ng-refusal", "redials after 486", "called again"),
    ("ivs.ng-refusal-600", "redials after 600", "called again"),
    ("ivs.ng-refusal-603", "redials after 603", "called again"),
    ("ivs.ng-no-redial", "redials after BYE", "called again"),
    ("ivs.ng-drop", "redials after a drop", "called again"),
    ("ivs.msd-occupants", "wrong occupants", "5 occupants"),
    ("ivs.msd-heading", "wrong heading", "heading 270"),
    ("ivs.msd-trigger", "not a test", "NOT a test"),
    ("psap.ng-responds", "slow to answer", "200 OK 7.0"),
    ("psap.ng-ack", "no ack", "no ack of"),
    ("psap.ng-ack", "wrong ref", "no ack of"),
    ("psap.ng-ack", "negative ack", 'without received="true"'),
    ("psap.ng-ack", "no Recv-Info", "no Recv-Info"),
    ("psap.ng-location", "refuses a location", "refused with 400"),
    ("psap.ng-location", "no ack beside a location", "no ack of"),
    ("psap.ng-bad-msd", "acks anything", "bytes that are no MSD"),
    ("psap.ng-bad-msd", "refuses a bad MSD", "refused with 400"),
    ("psap.ng-no-msd", "acks anything", "never sent"),
    ("psap.ng-no-msd", "refuses a plain call", "refused with 400"),
    ("psap.ng-info", "refuses INFO", "got 501"),
    ("psap.ng-info", "hangs up on INFO", "hung up"),
    ("psap.ng-unsupported", "takes any package", "got 200"),
    ("psap.ng-rtp", "no RTP", "no RTP"),
    ("psap.ng-rtcp", "no RTCP", "no RTCP"),
    ("psap.ng-bye", "BYE unanswered", "no response"),
]


class ForeignBench:
    """The tester and a foreign unit on a network in memory. The fault strikes every so many calls of each script."""

    def __init__(self, side, fault=None, every=1, **options):
        self.now = 0.0
        self._side = side
        self._fault = fault
        self._every = every
        self._script = ""
        self._calls = Counter()
        self._internet = MemoryInternet()
        self._internet.clock = lambda: self.now
        tap = Tap(MemoryTransport(self._internet, ("127.0.0.1", TESTER_PORT)))
        agent = Agent(ConformSipConfig(unit_password=foreign_ng.PASSWORD), tap, rng=random.Random(1))
        if side == "ivs":
            self.unit = foreign_ng.Ivs(self._open_port, TESTER_PORT, self._wall_clock, **options)
        else:
            self.unit = foreign_ng.Psap(self._open_port, PSAP_PORT, self._wall_clock, self._plant)
        bearer = sip_bearer(agent, tap, plays_vehicle=side == "psap")
        self.bearer = replace(bearer, pause=self._pause, trigger=self._trigger, wall_clock=self._wall_clock)

    def verdicts(self, *wanted, config=CONFIG, **options):
        options = {"profile": "ng", "long": False, "say": self._note_script, **options}
        return verdicts(self._side, self.bearer, config, *wanted, **options)

    def _note_script(self, text):
        self._script = text.partition(",")[0]

    def _plant(self):
        self._calls[self._script] += 1
        strikes = self._calls[self._script] % self._every == min(2, self._every) % self._every
        self.unit.fault = self._fault if strikes else None

    def _trigger(self):
        self._plant()
        self.unit.trigger()

    def _open_port(self, port):
        return MemoryUdp(self._internet, ("127.0.0.1", port or next(self._internet.free_ports)))

    def _wall_clock(self):
        return 1.78e9 + self.now

    def _pause(self):
        self.now += 0.02
        self.unit.step(self.now)
        return self.now


def ng_verdict(check, fault, every=1, repeat=1):
    return ForeignBench(check.partition(".")[0], fault, every).verdicts(check, repeat=repeat)[check]
