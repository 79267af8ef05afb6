"""NG-eCall's two kinds of part (RFC 8147): the MSD, and the control block that acknowledges it or asks for one."""

import binascii
import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from urllib.parse import unquote
from xml.parsers import expat

from modem.fec.sizes import MSD_BYTES
from modem.msd.model import VERSIONS
from modem.telephone.sip.message.message import Entity, readable
from modem.telephone.sip.message.multipart import multipart
from modem.telephone.sip.message.syntax import parse_name_address

PACKAGE = "EmergencyCallData.eCall.MSD"
CONTROL = "EmergencyCallData.Control"
MSD_TYPE = f"application/{PACKAGE}"
CONTROL_TYPE = f"application/{CONTROL}+xml"
NAMESPACE = "urn:ietf:params:xml:ns:EmergencyCallData:control"
TEST_URN = "urn:service:test.sos.ecall"
EMERGENCY_URN = "urn:service:sos.ecall"
SEND_DATA, MSD_DATATYPE = "send-data", "eCall.MSD"
# These refuse the call, but their ack makes a retry pointless (RFC 8147 clause 6).
FINAL_REFUSALS = (486, 600, 603)
MAX_ELEMENTS = 200

RECV_INFO = ("Recv-Info", PACKAGE)
ACCEPT = ("Accept", f"application/sdp, {CONTROL_TYPE}")
INFO_HEADERS = [("Info-Package", PACKAGE), ("Content-Disposition", "Info-Package")]


@dataclass(frozen=True)
class MsdPart:
    payload: bytes
    ref: str
    """Its Content-ID."""


@dataclass(frozen=True)
class Element:
    """An ack, actionResult or request of a control block. Its name and its attributes' are in lower case."""

    name: str
    attributes: dict[str, str]
    ref: str
    """The block's own Content-ID."""

    def says(self, attribute: str) -> bool:
        return self.attributes.get(attribute, "").lower() in ("true", "1")

    @property
    def asks_for_msd(self) -> bool:
        action, datatype = self.attributes.get("action", ""), self.attributes.get("datatype", MSD_DATATYPE)
        return self.name == "request" and (action.lower(), datatype.lower()) == (SEND_DATA, MSD_DATATYPE.lower())


@dataclass
class Contents:
    msds: list[MsdPart] = field(default_factory=list)
    elements: list[Element] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def verdict_on(self, ref: str) -> bool | None:
        """None if no ack names this MSD."""
        acks = (element for element in self.elements if element.name == "ack")
        named = (ack for ack in acks if unquote(bare_id(ack.attributes.get("ref", ""))).lower() == ref.lower())
        return next((ack.says("received") for ack in named), None)


def bare_id(text: str) -> str:
    return re.sub(r"(?i)^cid:", "", text.strip(" <>"))


def named_parts(message: Entity, purpose: str) -> list[str]:
    """The Content-IDs that Call-Info gives this purpose."""
    addresses = map(parse_name_address, message.listed("call-info"))
    wanted = (each for each in addresses if each.parameters.get("purpose", "").lower() == purpose.lower())
    return [unquote(bare_id(each.uri), "latin-1") for each in wanted]


def contents_of(message: Entity, parts: Sequence[Entity]) -> Contents:
    """A part is known by its type, in any case and with any suffix, or else by Call-Info."""
    contents, named = Contents(), named_parts(message, PACKAGE)
    for part in parts:
        kinds, ref = " ".join(part.every("content-type")).lower(), bare_id(part.get("content-id"))
        if CONTROL.lower() in kinds:
            try:
                contents.elements += _elements(part.body, ref)
            except (expat.ExpatError, ValueError, LookupError) as error:
                contents.problems.append(f"a control block cannot be read ({error})")
        elif "ecall.msd" in kinds or (ref and ref in named):
            contents.msds.append(MsdPart(_msd_bytes(part.body), ref or next(iter(named), "")))
    if named and not contents.msds:
        contents.problems.append(f"Call-Info names an MSD, {readable(named[0])}, that is not there")
    return contents


def msd_part(payload: bytes, ref: str, optional: bool) -> Entity:
    return _part(MSD_TYPE, ref, payload, optional)


def ack_part(verdicts: Sequence[tuple[str, bool]], ref: str) -> Entity:
    acks = (f'<ack received="{str(received).lower()}" ref="{_escaped(msd)}"/>' for msd, received in verdicts)
    return _control_part("".join(acks), ref)


def request_part(ref: str) -> Entity:
    return _control_part(f'<request action="{SEND_DATA}" datatype="{MSD_DATATYPE}"/>', ref)


def unsupported_part(requests: Sequence[Element], ref: str) -> Entity:
    acks = []
    for request in requests:
        action = request.attributes.get("action", "")
        reason = "data-unsupported" if action == SEND_DATA else "unsupported"
        result = f'<actionResult action="{_escaped(action)}" success="false" reason="{reason}"/>'
        acks.append(f'<ack ref="{_escaped(request.ref)}">{result}</ack>')
    return _control_part("".join(acks), ref)


def wrapped(parts: Sequence[Entity]) -> Entity:
    """A multipart, as even a lone part needs, with a Call-Info for each of ours."""
    purposes, content = {MSD_TYPE: PACKAGE, CONTROL_TYPE: CONTROL}, multipart(parts)
    named = ((bare_id(part.get("content-id")), purposes.get(part.get("content-type"))) for part in parts)
    call_info = [("Call-Info", f"<cid:{ref}>;purpose={purpose}") for ref, purpose in named if purpose]
    return Entity([*call_info, *content.headers], content.body)


def _part(kind: str, ref: str, body: bytes, optional: bool = False) -> Entity:
    disposition = "by-reference" + ";handling=optional" * optional
    return Entity([("Content-Type", kind), ("Content-ID", f"<{ref}>"), ("Content-Disposition", disposition)], body)


def _control_part(elements: str, ref: str) -> Entity:
    text = f'<?xml version="1.0" encoding="UTF-8"?>\r\n<{CONTROL} xmlns="{NAMESPACE}">{elements}</{CONTROL}>'
    return _part(CONTROL_TYPE, ref, text.encode())


def _escaped(text: str) -> str:
    return re.sub(r"""[&<>"']""", lambda found: f"&#{ord(found[0])};", readable(text, 256))


def _msd_bytes(body: bytes) -> bytes:
    """A binary MSD begins with its version, which no text does, so hex and base64 cannot be mistaken for one."""
    text = body.strip()
    digits = re.sub(rb"(?i)0x|[\s,:]", b"", text)
    if re.fullmatch(rb"(?:[0-9A-Fa-f]{2})+", digits):
        body = bytes.fromhex(digits.decode())
    elif re.fullmatch(rb"A[A-Za-z0-9+/=\s]+", text):
        with contextlib.suppress(binascii.Error):
            body = binascii.a2b_base64(text + b"==")
    elif text and text[0] in VERSIONS:
        body = body.lstrip()
    return body if body[MSD_BYTES:].strip(b"\0\r\n") else body[:MSD_BYTES]


def _elements(body: bytes, ref: str) -> list[Element]:
    elements: list[Element] = []
    path: list[str] = []

    def begin(name: str, attributes: dict[str, str]) -> None:
        path.append(name.rpartition(":")[2].lower())
        if max(len(elements), len(path)) > MAX_ELEMENTS:
            raise ValueError(f"it has more than {MAX_ELEMENTS} elements")
        if path[-1] in ("ack", "actionresult", "request") and "capabilities" not in path:
            elements.append(Element(path[-1], {key.lower(): value.strip() for key, value in attributes.items()}, ref))

    def refuse(*_: object) -> None:
        raise ValueError("it has a DOCTYPE, and entities are not allowed")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = begin, lambda name: path.pop()
    parser.StartDoctypeDeclHandler = refuse
    parser.Parse(body.strip(b" \t\r\n"), True)
    return elements
