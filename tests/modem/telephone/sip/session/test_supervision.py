"""Session timers, and asking whether the far end is still there."""

import numpy as np
import pytest

from tests.modem.telephone.sip.far_end import NG, header, kind, sdp


@pytest.mark.parametrize("there", [True, False])
def test_a_stream_that_stops_is_told_and_ends_the_call_only_if_the_caller_is_gone(centre, far, there):
    far.call()
    far.play(np.zeros(800))
    (probe,) = far.run(30.4)
    assert probe.startswith(b"OPTIONS")
    assert centre.said("audio_lost")
    assert centre.said("operator")
    if there:
        far.respond(probe, 200)
    far.run(33)
    assert ("is gone" in centre.calls()[0].end_reason) is not there


@pytest.mark.parametrize("method", ["UPDATE", "INVITE"])
def test_the_caller_refreshes_the_session_until_it_does_not(centre, far, method):
    timer = "Session-Expires: 24", "Supported: timer"
    assert header(far.call(NG, *timer), "Session-Expires") == "24;refresher=uac"
    assert far.statuses(12) == []
    assert far.ask(method, sdp() * (method == "INVITE"), *timer).startswith(b"SIP/2.0 200")
    far.send("ACK")
    assert far.statuses(15) == []
    assert far.statuses(1.2) == ["BYE"]


@pytest.mark.parametrize("method", ["UPDATE", "INVITE"])
def test_we_refresh_for_a_caller_that_cannot(centre, far, method):
    assert header(far.call(NG, "Session-Expires: 10", f"Allow: {method}"), "Session-Expires") == "10;refresher=uas"
    for _ in range(3):
        refresh = far.run(5.1)[-1]
        assert refresh.startswith(method.encode())
        far.respond(refresh, 200, sdp() * (method == "INVITE"))
    assert not centre.calls()[0].ended


def refreshes(far, seconds, status, *headers):
    """Answers each of ours with that status, while sound keeps coming. Gives their methods."""
    methods = []
    for second in range(seconds):
        far.play(np.zeros(160), start=50 * second)
        for request in far.run(0.98):
            if kind(request) != "ACK" and request not in methods:
                methods.append(request)
                far.respond(request, status, b"", *headers)
    return [kind(request) for request in methods]


@pytest.mark.parametrize(
    ("status", "headers", "tries"),
    [
        (403, [], ["UPDATE"]),
        (500, ["Retry-After: 3"], ["UPDATE", "UPDATE"]),
        (405, [], ["UPDATE", "INVITE"]),
        (422, ["Min-SE: 1800"], ["UPDATE", "UPDATE"]),
        (491, [], 4 * ["UPDATE"]),
    ],
)
def test_a_refused_refresh_is_not_repeated_for_ever_and_does_not_end_the_call(centre, far, status, headers, tries):
    far.call(NG, "Session-Expires: 10", "Allow: UPDATE")
    assert refreshes(far, 25, status, *headers) == tries
    assert centre.shown()["ended"] is None
    assert len(centre.said("refresh_refused")) == 1


@pytest.mark.parametrize("status", [408, 481])
def test_a_refresh_that_finds_no_call_ends_ours(centre, far, status):
    far.call(NG, "Session-Expires: 10", "Allow: UPDATE")
    assert refreshes(far, 7, status) == ["UPDATE", "BYE"]
    assert "is gone" in centre.shown()["end_reason"]
