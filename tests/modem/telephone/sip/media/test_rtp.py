"""RTP packets."""

from hypothesis import given
from hypothesis import strategies as st

from modem.telephone.sip.media.rtp import distance, parse_rtp, write_rtp
from tests.modem.telephone.sip.far_end import rtp


@given(st.integers(0, 15), st.integers(0, 3), st.integers(0, 9), st.binary(max_size=50), st.integers(0, 2**32 - 1))
def test_rtp_with_contributors_extension_and_padding(contributors, words, padding, payload, timestamp):
    extension = (b"\xbe\xde\0" + bytes([words - 1]) + bytes(4 * words - 4)) if words else b""
    flags = 0x80 | contributors | 0x10 * bool(words) | 0x20 * bool(padding)
    data = rtp(7, timestamp, bytes(4 * contributors) + extension + payload + bytes([padding]) * padding, flags=flags)
    assert (
        parse_rtp(data) == parse_rtp(write_rtp(8, False, 7, timestamp, 1, payload)) == (8, 0, 7, timestamp, 1, payload)
    )
    assert distance(timestamp + 160 & 2**32 - 1, timestamp, 32) == 160
