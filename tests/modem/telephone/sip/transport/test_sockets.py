"""SIP on real sockets."""

import contextlib
import re
import socket
import time

import pytest

from harness.rig.memory_transport import MemoryInternet
from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.serving import open_agent
from modem.telephone.sip.transport import sockets
from tests.interop.peers import psap, until
from tests.modem.telephone.sip.far_end import SHORT, FarEnd, msd, sdp
from tests.support import EXAMPLE


@pytest.mark.realtime
def test_our_two_ends_on_ipv4_and_ipv6(ecall, tmp_path):
    with psap(tmp_path, "--sip", "127.0.0.1:0", "--sip", "[::1]:0") as ours:
        four, six = ours.wait_for("sip_ready")["addresses"]
        for address, flags in [(four, []), (six, []), (f"{six};transport=tcp", ["--in-band", "--codec", "amr"])]:
            outcome = ecall("ivs", "call", f"sip:psap@{address}", "--msd", SHORT.hex(), "--json", *flags)
            assert (outcome.status, outcome.json["via"]) == (0, "in-band" if flags else "ng")
    assert ours.msds() == [("ng", EXAMPLE), ("ng", EXAMPLE), ("fast", EXAMPLE)]


def exchange(agent, connection, data):
    """The start of what comes back, or nothing if the connection is closed."""
    connection.sendall(data)

    def reply():
        agent.step(time.monotonic())
        with contextlib.suppress(BlockingIOError):
            return [connection.recv(9999, socket.MSG_DONTWAIT)[:11]]

    return until(reply)[0]


@pytest.fixture
def agent(monkeypatch):
    monkeypatch.setattr(sockets, "MAX_CONNECTIONS", 3)
    with open_agent(SipConfig(("127.0.0.1:0",))) as agent:
        yield agent


@pytest.fixture
def connect(agent):
    with contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(socket.create_connection(agent.endpoint.transport.addresses[0]))


def test_rubbish_closes_only_its_own_connection(agent, connect):
    far = FarEnd(MemoryInternet(), None)
    rubbish = connect()
    large = connect()
    good = connect()
    assert exchange(agent, rubbish, b"GET / HTTP/1.1\r\n") == b""
    too_long = re.sub(rb"Length: \d+", b"Length: 999999", far.request("INVITE", msd()))
    assert exchange(agent, large, too_long) == b"SIP/2.0 513"
    assert exchange(agent, large, b"") == b""
    assert exchange(agent, good, b"\r\n\r\n") == b"\r\n"
    assert exchange(agent, good, far.request("OPTIONS")) == b"SIP/2.0 200"


def test_an_idle_connection_gives_way_and_a_calls_does_not(agent, connect):
    far = FarEnd(MemoryInternet(), None)
    calling = connect()
    assert exchange(agent, calling, far.request("INVITE", sdp())) == b"SIP/2.0 100"
    idle = [connect(), connect()]
    for connection in idle:
        assert exchange(agent, connection, far.request("OPTIONS")) == b"SIP/2.0 200"
    newcomers = [connect(), connect()]  # together, so that neither has spoken when the other comes
    for connection in newcomers:
        assert exchange(agent, connection, far.request("OPTIONS")) == b"SIP/2.0 200"
    assert [exchange(agent, connection, b"") for connection in idle] == [b"", b""]
    (flow,) = agent.peers_in_use()
    assert agent.endpoint.transport.connected(flow)
