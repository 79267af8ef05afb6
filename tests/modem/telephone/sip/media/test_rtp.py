"""RTP packets."""

from hypothesis import given, settings
from hypothesis import strategies as st

from modem.telephone.sip.media.rtp import distance, is_rtcp, parse_rtp, write_rtp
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


def by_the_book(data):
    if len(data) < 12 or data[0] >> 6 != 2 or 64 <= data[1] % 128 < 96:
        return None
    start = 12 + 4 * (data[0] % 16)
    if data[0] & 0x10:
        start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
    end = len(data) - (data[-1] if data[0] & 0x20 else 0)
    numbers = [int.from_bytes(data[first:last]) for first, last in [(2, 4), (4, 8), (8, 12)]]
    return (data[1] % 128, data[1] >= 128, *numbers, data[start:end]) if start <= end else None


@settings(max_examples=1500)
@given(st.sampled_from([0x80, 0x81, 0x8F, 0x90, 0x91, 0xA0, 0xB0, 0xBF, 0x40, 0xC0]), st.binary(max_size=14), st.data())
def test_any_bytes_are_read_within_their_length(flags, header, data):
    rest = data.draw(st.lists(st.sampled_from([0, 0, 0, 1, 2, 9, 255]), max_size=30))
    whole = bytes([flags, *header, *rest])
    for length in range(len(whole) + 1):
        assert parse_rtp(whole[:length]) == by_the_book(whole[:length])
        assert is_rtcp(whole[:length]) == (length > 1 and 64 <= whole[1] % 128 < 96)
