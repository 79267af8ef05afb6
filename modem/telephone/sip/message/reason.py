"""The Reason header (RFC 3326), which says why a call ended."""

from modem.telephone.causes import CAUSE_NAMES, NORMAL_CLEARING, TEMPORARY_FAILURE
from modem.telephone.interface import Ending
from modem.telephone.sip.message.message import Header, Message
from modem.telephone.sip.message.syntax import number, quoted, readable, with_parameters

# TS 24.229 clause 7.2A.18.11, as recalled.
RELEASE_CAUSES = {
    1: "the user ended the call",
    2: "no RTP or RTCP reached the far end",
    3: "the radio bearer was lost",
    4: "the far end got no ACK",
    5: "the far end got no SIP response",
    6: "the call took too long to set up",
    7: "a redirection failed",
}
_NAMES = {"q.850": CAUSE_NAMES, "release_cause": RELEASE_CAUSES}
_NORMAL = {"q.850": NORMAL_CLEARING, "release_cause": (1,), "sip": (200,)}


def failure_in(message: Message) -> Ending | None:
    """None if it gives no reason, or only the normal one. A protocol that we do not know is told as it came."""
    for value in message.listed("reason"):
        protocol, parameters = with_parameters(value)
        cause = number(parameters.get("cause", ""))
        if not cause or cause in _NORMAL.get(protocol, ()):
            continue
        words = readable(parameters.get("text", "")) or _NAMES.get(protocol, {}).get(cause)
        return Ending(words or f"{readable(protocol, 30).upper()} cause {cause}", normal=False)
    return None


def reason_for(failure: Ending) -> Header:
    """After a temporary failure a vehicle may call again."""
    return "Reason", f"Q.850;cause={TEMPORARY_FAILURE};text={quoted(ascii_text(failure.cause))}"


def warning(text: str) -> Header:
    """Tells whoever reads the peer's log why we refused."""
    return "Warning", f"399 ecall {quoted(ascii_text(text))}"


def ascii_text(text: str) -> str:
    return "".join(character if " " <= character <= "~" else "?" for character in text[:200])
