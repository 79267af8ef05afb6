"""Messages from datagrams and streams."""

from hypothesis import given
from hypothesis import strategies as st

from modem.telephone.sip.message.message import Message
from modem.telephone.sip.message.parser import StreamSplitter, parse_message
from tests.modem.telephone.sip.far_end import MSD_TYPE, sdp
from tests.modem.telephone.sip.strategies import AWKWARD, TEXT
from tests.support import EXAMPLE

NEEDED = [("Via", "SIP/2.0/TCP h"), ("From", "<a:b>"), ("To", "<a:b>"), ("Call-ID", "c"), ("CSeq", "1 INFO")]


@given(st.lists(st.tuples(TEXT, AWKWARD), min_size=1, max_size=4), st.integers(1, 300))
def test_messages_come_through_a_stream_in_any_pieces(contents, size):
    messages = [Message([*NEEDED, ("Subject", text.strip(" "))], body, "INFO", "sip:h") for text, body in contents]
    stream = b"\r\n\r\n".join(map(bytes, messages))
    splitter = StreamSplitter()
    pieces = (stream[place : place + size] for place in range(0, len(stream), size))
    read = [parse_message(data) for piece in pieces for data in splitter.messages(piece)]
    assert [(each.get("subject"), each.body, each.fault) for each in read] == [
        (each.get("subject"), each.body, None) for each in messages
    ]


def test_a_test_tool_that_breaks_most_rules(centre, far):
    body = f"--b\n{sdp().decode()}--b\nContent-Type: {MSD_TYPE}\n{EXAMPLE.hex(' ')}\n--b--".replace("\r", "")
    head = (
        "INVITE sip:psap@127.0.0.1 SIP/2.0\nv: SIP/2.0/UDP 127.0.0.1:5061\nf: sip:car@x;tag=1\nt: sip:psap@x\ni: 1\n"
        "CSeq: 7 OPTIONS\nCSeq:\n 1 INVITE\nc: application/sdp\nl: 12\nContent-Type: multipart/mixed;boundary=b\n"
    )
    far.socket.send(f"{head}Content-Length: 9999\n\n{body}".encode(), far.to)
    assert b'received="true"' in far.run()[-1]
    assert centre.payloads() == [EXAMPLE]
