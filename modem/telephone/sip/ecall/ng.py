"""NG-eCall's two kinds of part (RFC 8147): the MSD, and the control block that acknowledges it or asks for one."""

import binascii
import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from urllib.parse import unquote

from modem.fec.sizes import MSD_BYTES
from modem.msd.model import VERSIONS
from modem.telephone.numbers import EMERGENCY_URN
from modem.telephone.sip.ecall.xml import Node, XmlError, escaped, parse_xml
from modem.telephone.sip.message.message import Entity
from modem.telephone.sip.message.syntax import one_line, parse_name_address, readable
from modem.telephone.sip.session.body import Part

PACKAGE = "EmergencyCallData.eCall.MSD"
CONTROL = "EmergencyCallData.Control"
MSD_TYPE = f"application/{PACKAGE}"
CONTROL_TYPE = f"application/{CONTROL}+xml"
NAMESPACE = "urn:ietf:params:xml:ns:EmergencyCallData:control"
TEST_URN = "urn:service:test.sos.ecall"
AUTOMATIC_URN = f"{EMERGENCY_URN}.automatic"
SEND_DATA = "send-data"
MSD_DATATYPE = "eCall.MSD"
# These refuse the call, but their ack makes a retry pointless (RFC 8147 clause 6).
FINAL_REFUSALS = (486, 600, 603)
MAX_ELEMENTS = 200

RECV_INFO = ("Recv-Info", PACKAGE)
ACCEPT_IN_VEHICLE = ("Accept", f"application/sdp, {CONTROL_TYPE}")
ACCEPT_AT_PSAP = ("Accept", f"application/sdp, {CONTROL_TYPE}, {MSD_TYPE}, application/pidf+xml, multipart/mixed")
INFO_HEADERS = [("Info-Package", PACKAGE), ("Content-Disposition", "Info-Package")]


@dataclass(frozen=True)
class MsdPart:
    """An MSD as it came."""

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
        action = self.attributes.get("action", "").lower()
        datatype = self.attributes.get("datatype", MSD_DATATYPE).lower()
        return self.name == "request" and action == SEND_DATA and datatype == MSD_DATATYPE.lower()


@dataclass
class Contents:
    """What the parts of one message hold."""

    msds: list[MsdPart] = field(default_factory=list)
    elements: list[Element] = field(default_factory=list)
    others: list[Entity] = field(default_factory=list)
    """The parts that are not NG-eCall's, SDP among them."""
    problems: list[str] = field(default_factory=list)

    def verdict_on(self, ref: str) -> bool | None:
        """None if no ack names this MSD."""
        for element in self.elements:
            named = unquote(bare_id(element.attributes.get("ref", "")))
            if element.name == "ack" and named.lower() == ref.lower():
                return element.says("received")
        return None


def bare_id(text: str) -> str:
    return re.sub(r"(?i)^cid:", "", text.strip(" <>"))


def purposes_in(message: Entity) -> dict[str, str]:
    """What Call-Info says that each part is for, by its Content-ID."""
    addresses = map(parse_name_address, message.listed("call-info"))
    return {unquote(bare_id(each.uri), "latin-1"): each.parameters.get("purpose", "") for each in addresses}


def named_parts(message: Entity, purpose: str) -> list[str]:
    """The Content-IDs that Call-Info gives this purpose."""
    return [ref for ref, each in purposes_in(message).items() if each.lower() == purpose.lower()]


def contents_of(message: Entity, parts: Sequence[Entity]) -> Contents:
    """A part is known by its type, in any case and with any suffix, or else by Call-Info."""
    contents = Contents()
    named = named_parts(message, PACKAGE)
    for part in parts:
        types = " ".join(part.every("content-type")).lower()
        ref = bare_id(part.get("content-id"))
        if CONTROL.lower() in types:
            try:
                contents.elements += _elements(parse_xml(part.body, MAX_ELEMENTS), ref)
            except XmlError as error:
                contents.problems.append(f"a control block cannot be read ({error})")
        elif "ecall.msd" in types or (ref and ref in named):
            contents.msds.append(MsdPart(_msd_bytes(part.body), ref or next(iter(named), "")))
        else:
            contents.others.append(part)
    if named and not contents.msds:
        contents.problems.append(f"Call-Info names an MSD, {readable(named[0])}, that is not there")
    return contents


def msd_part(payload: bytes, ref: str, optional: bool) -> Part:
    """An optional part lets a PSAP that knows no NG-eCall take the call all the same."""
    return _part(MSD_TYPE, PACKAGE, ref, payload, "by-reference;handling=optional" if optional else "by-reference")


def ack_part(verdicts: Sequence[tuple[str, bool]], ref: str) -> Part:
    """For each MSD's Content-ID, whether it was received."""
    acks = [f'<ack received="{str(received).lower()}" ref="{_ref_text(msd)}"/>' for msd, received in verdicts]
    return _control_part("".join(acks), ref)


def request_part(ref: str, action: str = SEND_DATA) -> Part:
    datatype = f' datatype="{MSD_DATATYPE}"' if action == SEND_DATA else ""
    return _control_part(f'<request action="{escaped(one_line(action))}"{datatype}/>', ref)


def refusal_part(requests: Sequence[Element], ref: str, is_supported: bool = False) -> Part:
    """One ack for each block, with a result for each of its requests (clause 9.1.1.2)."""
    results_by_block: dict[str, str] = {}
    for request in requests:
        action = request.attributes.get("action", "")
        if is_supported:
            reason = "unable"
        else:
            reason = "data-unsupported" if action == SEND_DATA else "unsupported"
        result = f'<actionResult action="{escaped(one_line(action))}" success="false" reason="{reason}"/>'
        results_by_block[request.ref] = results_by_block.get(request.ref, "") + result
    acks = [f'<ack ref="{_ref_text(block)}">{results}</ack>' for block, results in results_by_block.items()]
    return _control_part("".join(acks), ref)


def _part(content_type: str, purpose: str, ref: str, body: bytes, disposition: str) -> Part:
    headers = [("Content-Type", content_type), ("Content-ID", f"<{ref}>"), ("Content-Disposition", disposition)]
    return Part(headers, body, references=[("Call-Info", f"<cid:{ref}>;purpose={purpose}")])


def _control_part(elements: str, ref: str) -> Part:
    text = f'<?xml version="1.0" encoding="UTF-8"?>\r\n<{CONTROL} xmlns="{NAMESPACE}">{elements}</{CONTROL}>'
    return _part(CONTROL_TYPE, CONTROL, ref, text.encode(), "by-reference")


def _ref_text(ref: str) -> str:
    return escaped(readable(ref, 256))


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
    has_only_padding_after = not body[MSD_BYTES:].strip(b"\0\r\n")
    return body[:MSD_BYTES] if has_only_padding_after else body


def _elements(node: Node, ref: str) -> Iterator[Element]:
    """The requests under `capabilities` only say what the vehicle could do."""
    for child in node.children:
        if child.name in ("ack", "actionresult", "request"):
            yield Element(child.name, child.attributes, ref)
        if child.name != "capabilities":
            yield from _elements(child, ref)
