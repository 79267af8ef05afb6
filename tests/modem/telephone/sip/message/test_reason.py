"""Why a call ended."""

import pytest
from hypothesis import given

from modem.telephone.sip.message.message import Message
from modem.telephone.sip.message.reason import failure_in
from modem.telephone.sip.message.syntax import quoted
from tests.modem.telephone.sip.far_end import NG
from tests.modem.telephone.sip.strategies import TEXT


@pytest.mark.parametrize(
    ("reason", "cause"),
    [
        ("RELEASE_CAUSE;cause=2", "no RTP or RTCP reached the far end"),
        ('RELEASE_CAUSE;cause=3;text="Media bearer loss"', "Media bearer loss"),
        ("RELEASE_CAUSE;cause=1", "normal call clearing"),
        ("Q.850;cause=16, SIP;cause=503", "SIP cause 503"),
        ("Q.850;cause=38", "Network out of order"),
        ("Q.850;cause=16", "normal call clearing"),
        ("NEW;cause=9", "NEW cause 9"),
    ],
)
def test_a_bye_gives_the_true_cause(centre, far, reason, cause):
    far.call(NG)
    far.ask("BYE", b"", f"Reason: {reason}")
    assert centre.shown()["end_reason"] == cause


@given(TEXT, TEXT)
def test_any_reason_is_printable(protocol, text):
    failure = failure_in(Message([("Reason", f"{protocol};cause=9;text={quoted(text)}")]))
    assert failure is None or failure.cause.isprintable()
