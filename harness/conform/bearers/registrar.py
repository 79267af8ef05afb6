"""A small registrar, so that a unit that registers before it calls can be tested (RFC 3261 clause 10, RFC 3680)."""

import hmac
import re
from xml.sax.saxutils import escape, quoteattr

from modem.telephone.sip.agent import Agent
from modem.telephone.sip.message.digest import hash_of
from modem.telephone.sip.message.message import Entity, Message
from modem.telephone.sip.message.syntax import joined, number, parameters, parse_name_address, uri_in
from modem.telephone.sip.scheduler import Owner
from modem.telephone.sip.session.dialog import Dialog
from modem.telephone.sip.transaction.client import ignore
from modem.telephone.sip.transaction.server import ServerTransaction

REALM = "tester"
DEFAULT_EXPIRES_S = 3600
MOST_BINDINGS = 16


class Registrar(Owner):
    """With a password it asks for a digest. It has no IPsec, and says so, so that a handset can fall back."""

    def __init__(self, agent: Agent, password: str | None) -> None:
        self._endpoint = agent.endpoint
        self._password = password
        self._nonce = agent.endpoint.layer.token()
        self._contacts: dict[str, str] = {}
        """By the address that was registered."""
        agent.other_methods["REGISTER"] = self._take_register
        agent.other_methods["SUBSCRIBE"] = self._take_subscribe

    def abort(self) -> None:
        self._contacts.clear()

    def _take_register(self, transaction: ServerTransaction) -> None:
        request = transaction.request
        if request.requires("sec-agree") or request.lists("proxy-require", "sec-agree"):
            transaction.respond(420, [("Unsupported", "sec-agree")])
            return
        if self._password is not None:
            answer = parameters(request.get("authorization").partition(" ")[2], ",")
            if answer.get("nonce") != self._nonce:  # a handset's first REGISTER has an empty one
                challenge = f'Digest realm="{REALM}", nonce="{self._nonce}", algorithm=MD5, qop="auth"'
                transaction.respond(401, [("WWW-Authenticate", challenge)])
                return
            if not _is_right(answer, self._password):
                transaction.respond(403)
                return
        address = parse_name_address(request.get("to")).uri
        ours = f"<sip:{joined(*self._endpoint.layer.own_address(transaction.peer))};lr>"
        headers = [("P-Associated-URI", f"<{address}>"), ("Service-Route", ours), ("Path", ours)]
        contact = next((each for each in request.listed("contact") if uri_in(each)), None)
        expires_s = _expires_s(request, contact)
        if not expires_s:
            self._contacts.pop(address, None)
        elif contact:
            # Echoed whole, since an emergency registration looks for its own `sos` parameter.
            without_expiry = re.sub(r"(?i);\s*expires\s*=\s*[0-9]+", "", contact)
            headers.append(("Contact", f"{without_expiry};expires={expires_s}"))
            if len(self._contacts) >= MOST_BINDINGS:
                del self._contacts[next(iter(self._contacts))]
            self._contacts[address] = parse_name_address(contact).uri
        transaction.respond(200, headers)

    def _take_subscribe(self, transaction: ServerTransaction) -> None:
        request = transaction.request
        if request.get("event").partition(";")[0].strip().lower() != "reg":
            transaction.respond(489, [("Allow-Events", "reg")])
            return
        address = parse_name_address(request.get("to")).uri
        if request.to_tag or address not in self._contacts:
            transaction.respond(481 if request.to_tag else 403)  # after a 481 it subscribes afresh
            return
        self._endpoint.layer.keep(transaction, self)
        expires_s = _expires_s(request, None)
        dialog = Dialog.as_callee(self._endpoint, transaction)
        transaction.respond(200, [("Expires", str(expires_s)), dialog.contact])
        state = f"active;expires={expires_s}" if expires_s else "terminated"
        headers = [dialog.contact, ("Event", request.get("event")), ("Subscription-State", state)]
        notify = dialog.request("NOTIFY", transaction.peer, headers, _reginfo(address, self._contacts[address]))
        self._endpoint.layer.start_client(notify, transaction.peer, self, ignore)


def _expires_s(request: Message, contact: str | None) -> int:
    of_contact = number(parse_name_address(contact).parameters.get("expires", "")) if contact else None
    given = (of_contact, number(request.get("expires")), DEFAULT_EXPIRES_S)
    return next(seconds for seconds in given if seconds is not None)


def _is_right(answer: dict[str, str], password: str) -> bool:
    secret = hash_of("md5", answer.get("username", ""), REALM, password.encode())
    request = hash_of("md5", "REGISTER", answer.get("uri", ""))
    counted = [answer.get(name, "") for name in ("nc", "cnonce", "qop")] if "qop" in answer else []
    right = hash_of("md5", secret, answer["nonce"], *counted, request)
    return hmac.compare_digest(right.encode(), answer.get("response", "").lower().encode())


def _reginfo(address: str, contact: str) -> Entity:
    text = (
        '<?xml version="1.0"?><reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="0" state="full">'
        f'<registration aor={quoteattr(address)} id="1" state="active">'
        f'<contact id="1" state="active" event="registered"><uri>{escape(contact)}</uri></contact>'
        "</registration></reginfo>"
    )
    return Entity([("Content-Type", "application/reginfo+xml")], text.encode())
