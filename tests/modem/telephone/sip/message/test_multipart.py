"""Bodies with several parts."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem.telephone.sip.message.message import Entity
from modem.telephone.sip.message.multipart import multipart, parts_of
from tests.modem.telephone.sip.far_end import ACKED, kind, mixed, msd, sdp
from tests.modem.telephone.sip.strategies import AWKWARD
from tests.support import EXAMPLE


@given(st.lists(AWKWARD, min_size=1, max_size=5))
def test_any_bytes_survive_a_multipart(bodies):
    parts = [Entity([("Content-Type", "a/b")], body) for body in bodies]
    assert [part.body for part in parts_of(multipart(parts))] == bodies


@pytest.mark.parametrize("blank", [b"\r\n", b"\n", b"\r\n \r\n"])
def test_a_blank_line_before_a_parts_headers_costs_neither_the_msd_nor_the_call(centre, far, blank):
    answer = far.call(mixed(blank + sdp(), blank + msd()))
    assert kind(answer) == "200"
    assert ACKED in answer
    assert centre.payloads() == [EXAMPLE]
    assert far.statuses(1) == []
