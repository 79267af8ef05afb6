"""RTCP packets."""

from hypothesis import given
from hypothesis import strategies as st

from modem.telephone.sip.media.rtcp import ReportBlock, RtcpReport, SenderInfo, parse_rtcp, write_rtcp

WORD = st.integers(0, 2**32 - 1)
BLOCKS = st.builds(ReportBlock, WORD, st.integers(0, 255), st.integers(-(2**23), 2**23 - 1), WORD, WORD, WORD, WORD)
SENDERS = st.builds(SenderInfo, st.integers(0, 2**64 - 1), WORD, WORD, WORD)
REPORTS = st.builds(RtcpReport, WORD, st.none() | SENDERS, st.lists(BLOCKS, max_size=3).map(tuple))


@given(REPORTS, st.integers(1, 20), st.booleans(), st.integers(0, 100))
def test_a_report_is_read_back_and_a_cut_one_is_not_half_read(report, name_length, goodbye, cut_at):
    data = write_rtcp(report, "n" * name_length, goodbye)
    assert len(data) % 4 == 0
    assert parse_rtcp(data) == [report]
    assert parse_rtcp(data[:cut_at]) in ([], [report])
