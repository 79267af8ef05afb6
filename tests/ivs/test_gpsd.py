"""A gpsd that misbehaves. tests/interop has the real one."""

import contextlib
import select
import socket

import pytest

from ivs.config import GnssConfig
from ivs.gpsd import SILENT_UNTIL_LOST_S, GpsdPort
from modem import EcallError


@pytest.mark.parametrize(
    ("written", "address"),
    [("localhost", ("127.0.0.1", 2947)), (" 127.0.0.1:99 ", ("127.0.0.1", 99)), ("[::1]:2948", ("::1", 2948))],
)
def test_its_address(written, address):
    assert GnssConfig(gpsd=written).gpsd_address == address


@pytest.mark.parametrize("written", ["", "gps.example", "127.0.0.1:0", "127.0.0.1:99999", "tcp://127.0.0.1", "[::1"])
def test_a_bad_address_is_refused(written):
    with pytest.raises(EcallError, match="no IP address"):
        GnssConfig(gpsd=written)


def test_one_that_greets_and_then_hangs_is_connected_to_again():
    with socket.create_server(("127.0.0.1", 0)) as server, contextlib.ExitStack() as stack:
        server.settimeout(30)
        port = stack.enter_context(contextlib.closing(GpsdPort(server.getsockname(), '/dev/"gps')))
        port.read(0)
        first = stack.enter_context(server.accept()[0])
        first.sendall(b'{"class":"VERSION"}\r\n')
        while not select.select([first], [], [], 0.01)[0]:
            port.read(1)
        assert first.recv(200) == b'?WATCH={"enable": true, "nmea": true, "device": "/dev/\\"gps"};\n'
        assert "no NMEA yet" in port.problem

        port.read(2 + SILENT_UNTIL_LOST_S)
        assert "sends nothing" in port.problem
        port.read(4 + SILENT_UNTIL_LOST_S)
        stack.enter_context(server.accept()[0])
