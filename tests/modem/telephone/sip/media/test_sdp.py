"""Session descriptions."""

from hypothesis import given
from hypothesis import strategies as st

from modem.telephone.sip.media.sdp import Format, Media, Session, parse_sdp, write_sdp


@given(st.ip_addresses(), st.integers(1, 65535), st.sets(st.integers(0, 127), min_size=1, max_size=9))
def test_an_sdp_is_read_back(host, port, types):
    formats = [Format(number, "amr", 8000, "octet-align=1") for number in types]
    stream = Media("audio", port, "RTP/AVP", [str(each) for each in types], str(host), "recvonly", formats)
    assert parse_sdp(write_sdp(Session([stream]), str(host), 1, 1)).media == [stream]


NAMES = st.from_regex(r"x-[a-z]{1,8}", fullmatch=True)
ATTRIBUTES = st.lists(st.tuples(NAMES, st.from_regex(r"([!-~]([ -~]{0,20}[!-~])?)?", fullmatch=True)), max_size=5)


@given(ATTRIBUTES, ATTRIBUTES, st.dictionaries(st.sampled_from(["AS", "RS", "RR", "TIAS"]), st.integers(0, 10**6)))
def test_unknown_attributes_and_bandwidths_are_kept(of_session, of_media, bandwidth):
    media = Media("audio", 9, "RTP/AVP", ["8"], "127.0.0.1", "sendrecv", [Format(8, "pcma")], bandwidth, of_media)
    session = Session([media], of_session)
    assert parse_sdp(write_sdp(session, "127.0.0.1", 1, 1)) == session
