"""What a unit may need that the tester cannot do. A call that fails of that is not the unit's failure."""

import re
from collections.abc import Sequence

from harness.conform.trace import Signal

_NOT_SPEECH = {b"telephone-event", b"cn"}


def our_limit_in(signals: Sequence[Signal]) -> str | None:
    """Of a call that never came about."""
    requests = [each.message for each in signals if each.from_vehicle and each.message.method]
    for request in requests:
        codecs = set(re.findall(rb"a=rtpmap:\d+ +([\w-]+)", request.body.lower())) - _NOT_SPEECH
        if request.method == "INVITE" and codecs == {b"evs"}:
            return "it offers only EVS, and the tester has no EVS"
    if any(request.method == "INVITE" for request in requests):
        return None
    registrations = [request for request in requests if request.method == "REGISTER"]
    if registrations and registrations[-1].requires("sec-agree"):
        return "it registers only with IPsec, and the tester has no IPsec"
    return None
