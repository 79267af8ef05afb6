"""The methods and extensions that we have."""

from modem.telephone.sip.message.message import Message
from modem.telephone.sip.message.syntax import SipError, readable
from modem.telephone.sip.session import prack, preconditions, session_timer

METHODS = ("INVITE", "ACK", "BYE", "CANCEL", "OPTIONS", "INFO", "UPDATE", "PRACK")
EXTENSIONS = (session_timer.OPTION_TAG, prack.OPTION_TAG, preconditions.OPTION_TAG)
ALLOW = ("Allow", ", ".join(METHODS))
SUPPORTED = ("Supported", ", ".join(EXTENSIONS))
# A handset asks this of its first proxy, which should have taken it out (RFC 3329). It is no reason to refuse an eCall.
SEC_AGREE = "sec-agree"


def check_required(request: Message) -> None:
    """RFC 3261 clause 8.2.2.3."""
    unknown = [name for name in request.listed("require") if name.lower() not in (*EXTENSIONS, SEC_AGREE)]
    if unknown:
        names = ", ".join(unknown)
        raise SipError(f"it requires {readable(names)}", 420, (("Unsupported", names),))
