"""The tester takes a unit's registration, and owns up to what it cannot do."""

import hashlib
import random
import re
from dataclasses import replace

import pytest

from harness.conform.bearers.sip import sip_bearer
from harness.conform.bearers.tap import Tap
from harness.conform.settings import Behaviour, ConformSipConfig
from harness.rig.memory_transport import MemoryInternet, MemoryTransport
from modem.telephone.sip.agent import Agent
from tests.harness.conform.benches import CONFIG, verdicts
from tests.modem.telephone.sip.far_end import OURS, FarEnd, header, kind, mixed, msd, sdp

HOME = "sip:+447700900123@car.invalid"
SEC_AGREE = ("Require: sec-agree", "Proxy-Require: sec-agree")


class Bench:
    def __init__(self, password=None):
        self.now = 0.0
        internet = MemoryInternet()
        internet.clock = lambda: self.now
        tap = Tap(MemoryTransport(internet, OURS))
        agent = Agent(ConformSipConfig(unit_password=password), tap, rng=random.Random(1))
        self.bearer = replace(sip_bearer(agent, tap, plays_vehicle=False), pause=self._pause)
        self.unit = FarEnd(internet, lambda: self.bearer.telephone.step(self._pause()))

    def _pause(self):
        self.now += 0.02
        return self.now

    def register(self, *headers):
        return self.unit.ask("REGISTER", b"", *headers, uri=HOME)


def test_a_handset_falls_back_from_ipsec_registers_and_is_notified():
    bench = Bench()
    refusal = bench.register(*SEC_AGREE)
    assert (kind(refusal), header(refusal, "Unsupported")) == ("420", "sec-agree")
    accepted = bench.register("Contact: <sip:car@127.0.0.1:5061;sos>;expires=600000")
    assert header(accepted, "Contact") == "<sip:car@127.0.0.1:5061;sos>;expires=600000"
    assert all(header(accepted, name) for name in ("P-Associated-URI", "Service-Route", "Path"))
    bench.unit.another("subscription").send("SUBSCRIBE", b"", "Event: reg", "Expires: 600", uri=HOME)
    answer, notify = bench.unit.run()
    assert (kind(answer), kind(notify), header(notify, "Subscription-State")) == ("200", "NOTIFY", "active;expires=600")
    assert f'aor="{HOME}"'.encode() in notify


@pytest.mark.parametrize(("password", "status"), [("secret", "200"), ("wrong", "403")])
def test_a_digest(password, status):
    def md5(text):
        return hashlib.md5(text.encode()).hexdigest()

    bench = Bench("secret")
    challenge = bench.register('Authorization: Digest username="car", nonce="", response=""')
    nonce = re.search(r'nonce="(\w+)"', header(challenge, "WWW-Authenticate"))[1]
    response = md5(f"{md5(f'car:tester:{password}')}:{nonce}:00000001:abc:auth:{md5(f'REGISTER:{HOME}')}")
    fields = f'username="car", nonce="{nonce}", uri="{HOME}", qop=auth, nc=00000001, cnonce="abc"'
    assert kind(bench.register(f'Authorization: Digest {fields}, response="{response}"')) == status


@pytest.mark.parametrize(
    ("request_", "limit"),
    [
        (("REGISTER", b"", *SEC_AGREE), "no IPsec"),
        (("INVITE", mixed(sdp("96", "a=rtpmap:96 EVS/16000"), msd())), "no EVS"),
    ],
)
def test_what_the_tester_cannot_do_is_not_the_units_failure(request_, limit):
    bench = Bench()
    bearer = replace(bench.bearer, trigger=lambda: bench.unit.send(*request_))
    config = replace(CONFIG, tester=Behaviour(wait_s=2))
    found = verdicts("ivs", bearer, config, "ng-parts", profile="ng")["ivs.ng-parts"]
    assert found.verdict == "not-run"
    assert limit in found.measured
