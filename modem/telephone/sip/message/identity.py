"""Who is calling, and from which cell (RFC 3325, RFC 7315, TS 24.229)."""

import re
from dataclasses import dataclass, replace
from urllib.parse import unquote

from modem.telephone.location import Cell
from modem.telephone.sip.message.message import Message
from modem.telephone.sip.message.syntax import Uri, parse_name_address, readable, uri_in, with_parameters

# The network's word comes first, and the caller's own last.
IDENTITY_HEADERS = ("p-asserted-identity", "p-preferred-identity", "remote-party-id", "from")
# A handset with no ISIM makes an identity of its IMSI (TS 23.003 clause 13.4B). That cannot be dialled.
IMSI_DIGITS = (14, 15)
# By access network: the hex digits of the area code and of the cell (TS 24.229 clause 7.2A.4.3, as recalled).
CELL_LAYOUTS = {
    "3GPP-GERAN": [(4, 4)],
    "3GPP-UTRAN": [(4, 7)],
    "3GPP-E-UTRAN": [(4, 7), (6, 7)],
    "3GPP-NR": [(6, 9)],
}


@dataclass(frozen=True)
class Identity:
    """The best that a request says of its sender."""

    caller: str = ""
    """A telephone number if there is one, or else a URI."""
    uri: str = ""
    name: str = ""
    is_number: bool = False


def identity_of(request: Message) -> Identity:
    name = readable(parse_name_address(request.get("from")).name, 60)
    uris = _identity_uris(request)
    for uri in uris:
        digits = _telephone_number(uri)
        if digits:
            return Identity(digits, str(uri), name, is_number=True)
    if not uris:
        return Identity(name=name)
    uri = next((each for each in uris if not _is_anonymous(each)), uris[0])
    return Identity(str(replace(uri, tail=""))[:200], str(uri), name)


def cell_of(request: Message) -> Cell | None:
    """The network's own word is preferred to the handset's."""
    values = [with_parameters(value) for value in request.listed("p-access-network-info")]
    values.sort(key=lambda value: "network-provided" not in value[1])
    for access, parameters in values:
        cell_id = parameters.get("utran-cell-id-3gpp") or parameters.get("cgi-3gpp")
        if cell_id:
            return _cell(readable(access, 40).upper(), readable(cell_id, 40))
    return None


def _identity_uris(request: Message) -> list[Uri]:
    uris = []
    for header in IDENTITY_HEADERS:
        # From has one value, so a comma in it belongs to a name that lacks its quotes.
        for value in request.every(header) if header == "from" else request.listed(header):
            uri = uri_in(value)
            party = parse_name_address(value).parameters.get("party", "calling")
            if uri and party.lower() == "calling":
                uris.append(uri)
    return uris


def _telephone_number(uri: Uri) -> str | None:
    digits = re.sub(r"[().-]", "", unquote(uri.user.partition(";")[0]))
    if not re.fullmatch(r"\+?[0-9]{1,20}", digits):
        return None
    said_to_be_one = uri.scheme == "tel" or digits.startswith("+") or uri.parameters.get("user") == "phone"
    if len(digits) in IMSI_DIGITS and not said_to_be_one and not digits.startswith("0"):
        return None
    return digits


def _is_anonymous(uri: Uri) -> bool:
    return uri.user.lower() in ("anonymous", "unavailable") or uri.host.endswith("anonymous.invalid")


def _cell(access: str, cell_id: str) -> Cell:
    """The network code has two digits or three, which only the whole length tells."""
    layouts = next((each for name, each in CELL_LAYOUTS.items() if access.startswith(name)), [])
    for area_digits, cell_digits in layouts:
        pattern = rf"([0-9]{{3}})([0-9]{{2,3}})([0-9A-Fa-f]{{{area_digits}}})([0-9A-Fa-f]{{{cell_digits}}})"
        found = re.fullmatch(pattern, cell_id)
        if found:
            return Cell(access, cell_id, mcc=found[1], mnc=found[2], area=int(found[3], 16), cell=int(found[4], 16))
    return Cell(access, cell_id)
