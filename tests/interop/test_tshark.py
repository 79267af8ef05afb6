"""Our counts of streams, packets and SIP messages agree with Wireshark's, on every capture at hand."""

import subprocess
from collections import Counter

import pytest

from modem.capture.reader import Capture
from tests.support import FIXTURES, SHARED

pytestmark = pytest.mark.interop

CAPTURES = sorted([*FIXTURES.rglob("*.pcap"), *SHARED.rglob("*.pcap*")])
# What a user would tick in Wireshark to see the same.
PREFERENCES = [
    *("-o", "rtp.heuristic_rtp:TRUE"),
    *("--enable-heuristic", "rtp_udp"),
    *("-o", "esp.enable_null_encryption_decode_heuristic:TRUE"),
    *("-d", "udp.port==47290,ip"),
]


def tshark(path, shown, *fields):
    columns = [word for field in fields for word in ("-e", field)]
    command = ["tshark", "-r", path, *PREFERENCES, "-Y", f"{shown} and not icmp", "-T", "fields", *columns]
    return [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]


@pytest.mark.parametrize("path", CAPTURES, ids=lambda path: path.name)
def test_the_counts_are_wiresharks(path):
    if path.stem == "hep3":
        pytest.skip("Debian's Wireshark does not read HEP")
    capture = Capture(path)
    ours = Counter()
    for call in capture.calls():
        for hop in call.hops:
            for stream in hop.flow.streams.values():
                ours[stream.source[1], stream.destination[1], stream.ssrc] += stream.packets
    rows = tshark(path, "rtp.ssrc", "udp.srcport", "udp.dstport", "rtp.ssrc")
    assert ours == Counter(tuple(int(cell, 0) for cell in row) for row in rows)
    assert capture.sip_messages == sum(len(row[0].split(",")) for row in tshark(path, "sip", "sip.CSeq.seq"))
