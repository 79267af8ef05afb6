"""What a unit may need that the tester cannot do. A call that fails of that is not the unit's failure."""

from harness.conform.trace import Trace


def our_limit_in(trace: Trace) -> str | None:
    """Of a call that never came about."""
    if trace.invite:
        if trace.invite.codecs == ["evs"]:
            return "it offers only EVS, and the tester has no EVS"
        return None
    requests = [each.message for each in trace.registration if each.message.method]
    if requests and requests[-1].requires("sec-agree"):
        return "it registers only with IPsec, and the tester has no IPsec"
    return None
