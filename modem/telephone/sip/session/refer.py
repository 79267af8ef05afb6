"""The far end asks us to call somebody else, and is told how that goes (RFC 3515, RFC 3891)."""

import re
from urllib.parse import unquote

from modem.telephone.sip.message.message import Entity, Message
from modem.telephone.sip.message.syntax import SipError, parse_name_address, parse_uri
from modem.telephone.sip.session.call import Call

SUBSCRIPTION_S = 300


class Referral:
    """One REFER. Raises SipError if it cannot be read."""

    def __init__(self, call: Call, request: Message) -> None:
        written = request.every("refer-to") or request.every("r")
        if len(written) != 1:
            raise SipError("a REFER needs one Refer-To", 400)
        uri = parse_name_address(written[0]).uri
        self.target = str(parse_uri(uri))
        self.replaces = _replaces_in(uri)
        """The dialog that the new call is to take the place of, in an attended transfer."""
        self._call = call
        self._event = f"refer;id={request.cseq.number}"

    def tell_trying(self) -> None:
        self._notify("100 Trying", f"active;expires={SUBSCRIPTION_S}")

    def tell_outcome(self, succeeded: bool) -> None:
        self._notify("200 OK" if succeeded else "503 Service Unavailable", "terminated;reason=noresource")

    def _notify(self, status: str, state: str) -> None:
        headers = [self._call.leg.dialog.contact, ("Event", self._event), ("Subscription-State", state)]
        content = Entity([("Content-Type", "message/sipfrag;version=2.0")], f"SIP/2.0 {status}\r\n".encode())
        self._call.send("NOTIFY", headers, content)


def _replaces_in(uri: str) -> str:
    """No other header of the URI is obeyed."""
    found = re.search(r"(?i)[?&]replaces=([^&]*)", uri)
    replaces = unquote(found[1]) if found else ""
    if not re.fullmatch(r"[!-~]{0,500}", replaces):
        raise SipError("its Replaces is not one word of ASCII", 400)
    return replaces
