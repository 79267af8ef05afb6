"""Any order of requests, responses, losses and timers, against several calls on UDP and TCP, in both roles.

Nothing may raise, every call must end and free all that it holds, and no acknowledged MSD may be missing.
"""

import contextlib
import re
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule

from harness.rig.memory_transport import MemoryTcp
from modem import EcallError, decode_msd, encode_msd
from tests.modem.telephone.sip.far_end import (
    INFO_PACKAGE,
    RECV_INFO,
    ack,
    control,
    header,
    kind,
    mixed,
    msd,
    qos,
    rtp,
    sdp,
    tag_in,
)
from tests.modem.telephone.sip.services import Car, Centre
from tests.support import EXAMPLE

FAR_ENDS = st.integers(0, 3)
OFFERS = st.sampled_from(
    [
        b"",
        sdp(),
        sdp("3", "a=sendonly"),
        sdp("18"),
        sdp("8", *qos("none"), "a=inactive"),
        sdp("8", *qos("sendrecv"), "a=conf:qos remote sendrecv"),
        sdp(address=("127.0.0.1", 0)),
    ]
)
HEADERS = st.lists(
    st.sampled_from(
        [
            RECV_INFO,
            "Supported: 100rel, timer",
            "Require: 100rel",
            "Require: 100rel, precondition",
            "Require: telepathy",
            "RSeq: 1",
            "RSeq: 2",
            "Session-Expires: 4;refresher=uas",
            "Session-Expires: 6;refresher=uac",
            "Allow: UPDATE",
            "Min-SE: 90",
            "Retry-After: 1",
            "Record-Route: <sip:127.0.0.1:5999;lr>",
            'Proxy-Authenticate: Digest realm="r", nonce="n"',
        ]
    ),
    max_size=3,
    unique=True,
)
STATUSES = st.sampled_from([100, 180, 183, 199, 200, 200, 200, 302, 407, 408, 422, 481, 486, 488, 491, 500, 503])
METHODS = st.sampled_from(["INVITE", "INVITE", "ACK", "ACK", "UPDATE", "INFO", "PRACK", "CANCEL", "OPTIONS", "BYE"])


class AnyOrder(RuleBasedStateMachine):
    """The far ends do whatever they like. A message that they leave unanswered is as good as lost."""

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.ours = self.make_service()
        self.far_ends = [
            self.ours.another_far_end(("127.0.0.1", 5061 + n), tcp=n % 2 == 1, audio_port=7000 + 2 * n).another(f"c{n}")
            for n in range(4)
        ]
        self.inboxes = [[] for _ in self.far_ends]
        self.last_sent = [b"" for _ in self.far_ends]
        self.msds = {}
        self.acknowledged = set()
        self.branches = 0

    def step(self, seconds=0.02):
        self.ours.now += seconds - 0.02
        self.ours.step()
        for far, inbox in zip(self.far_ends, self.inboxes, strict=True):
            for message in far.run(0):
                inbox.append(message)
                self.acknowledged |= set(re.findall(rb'received="true" ref="(\w+)"', message))
                if header(message, "Call-ID") == far.call_id and message.startswith(b"SIP/") and not far.our_tag:
                    far.our_tag = tag_in(message)
                elif kind(message) == "INVITE" and not tag_in(message):
                    far.another(header(message, "Call-ID")).our_tag = tag_in(message, "From")

    def fresh_msd(self):
        ref = f"m{len(self.msds)}"
        payload = encode_msd(replace(decode_msd(EXAMPLE), timestamp=len(self.msds) + 1)).ljust(140, b"\0")
        self.msds[ref.encode()] = payload
        return msd(payload, ref)

    def send(self, who, method, offer, with_msd, headers):
        far = self.far_ends[who]
        content = mixed(*filter(None, [offer, self.fresh_msd()])) if with_msd else offer
        if method == "PRACK":
            rseqs = [header(message, "RSeq") for message in self.inboxes[who] if header(message, "RSeq")]
            headers = [*headers, f"RAck: {rseqs[-1] if rseqs else 1} {far.invite_sequence} INVITE"]
        if method == "INFO" and not with_msd:
            content = mixed(control('<request action="send-data"/><request action="honk"/>'))
        self.last_sent[who] = far.request(method, content, INFO_PACKAGE, *headers)
        far.socket.send(self.last_sent[who], far.to)

    @rule(who=FAR_ENDS, offer=OFFERS, with_msd=st.booleans(), headers=HEADERS, finish=st.booleans())
    def new_call(self, who, offer, with_msd, headers, finish):
        self.branches += 1
        self.far_ends[who].another(f"new{self.branches}")
        self.send(who, "INVITE", offer, with_msd, headers)
        for _ in range(3):
            self.step()
        if finish:
            self.send(who, "ACK", b"" if offer else sdp(), False, [])

    @rule(who=FAR_ENDS, method=METHODS, offer=OFFERS, with_msd=st.booleans(), headers=HEADERS, wait=st.booleans())
    def request(self, who, method, offer, with_msd, headers, wait):
        self.send(who, method, offer, with_msd, headers)
        if wait:
            self.step()

    @rule(who=FAR_ENDS, new_branch=st.booleans())
    def repeat(self, who, new_branch):
        self.branches += 1
        data = self.last_sent[who]
        if new_branch:
            data = data.replace(b"z9hG4bK", b"z9hG4bK%d" % self.branches)
        self.far_ends[who].socket.send(data, self.far_ends[who].to)

    @rule(age=st.integers(0, 2), status=STATUSES, offer=OFFERS, headers=HEADERS, tag=st.sampled_from(["far", "fork"]))
    def respond(self, age, status, offer, headers, tag):
        for far, inbox in zip(self.far_ends, self.inboxes, strict=True):
            requests = [each for each in dict.fromkeys(inbox) if not each.startswith((b"SIP/", b"ACK"))]
            if len(requests) > age:
                request = requests[-1 - age]
                content = mixed(offer, ack(request)) if offer and header(request, "Content-ID") else offer
                far.respond(request, status, content, *headers, tag=tag)
        self.step()

    @rule(who=FAR_ENDS)
    def speak(self, who):
        far = self.far_ends[who]
        if far.our_audio:
            far.audio.send(rtp(len(self.inboxes[who]), 0, bytes(160)), far.our_audio)

    @rule(who=FAR_ENDS, comes_back=st.booleans())
    def lose_the_connection(self, who, comes_back):
        socket = self.far_ends[who].socket
        if isinstance(socket, MemoryTcp):
            socket.disconnect()
            socket.listens = comes_back

    @rule(seconds=st.sampled_from([0.02, 0.1, 0.6, 2.1, 6, 11, 33]))
    def wait(self, seconds):
        self.step(seconds)
        self.step()

    def check_that_nothing_is_left(self):
        endpoint = self.ours.agent.endpoint
        assert endpoint.calls == {}
        assert endpoint.layer.transaction_count == 0
        assert [port for _, port in self.ours.internet.udp if port >= 20000] == []


class AnyOrderAtThePsap(AnyOrder):
    def make_service(self):
        return Centre(self.folder, max_calls=3)

    @rule(works=st.booleans())
    def disk(self, works):
        self.ours.writes = works

    @rule(name=st.sampled_from(["request-msd", "clear-down", "call-back"]), age=st.integers(1, 3))
    def order(self, name, age):
        if len(self.ours.calls()) >= age:
            with contextlib.suppress(EcallError):
                self.ours.order(name, -age)

    def teardown(self):
        stored = set(self.ours.payloads())  # before the disk is mended
        assert {self.msds[ref] for ref in self.acknowledged} <= stored
        self.ours.writes = True
        for _ in range(45):  # the far ends say no more, and we have to find that out by ourselves
            self.step(4)
        self.check_that_nothing_is_left()
        assert self.ours.service.lines == []
        assert all(call.ended for call in self.ours.calls())
        assert {self.msds[ref] for ref in self.acknowledged} <= set(self.ours.payloads())
        self.ours.service.close()
        shutil.rmtree(self.folder)


class AnyOrderInTheVehicle(AnyOrder):
    def make_service(self):
        return Car(self.folder, password="secret")

    @rule()
    def crash(self):
        self.ours.trigger()
        for _ in range(4):
            self.step()

    def teardown(self):
        self.ours.service.close()
        self.ours.agent.leave()
        for _ in range(20):
            self.ours.now += 6
            self.ours.agent.step(self.ours.now)
        self.check_that_nothing_is_left()
        shutil.rmtree(self.folder)


TestAtThePsap = AnyOrderAtThePsap.TestCase
TestAtThePsap.settings = settings(max_examples=100, stateful_step_count=60)
TestInTheVehicle = AnyOrderInTheVehicle.TestCase
TestInTheVehicle.settings = settings(max_examples=100, stateful_step_count=60)
