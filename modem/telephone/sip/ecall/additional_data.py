"""What a call brings beside its MSD: locations (RFC 6442), the cell, and parts that we only keep."""

from collections.abc import Sequence
from urllib.parse import unquote

from modem.host.reports import Report
from modem.telephone.interface import Attachment, Located, News
from modem.telephone.location import Location
from modem.telephone.sip.ecall import ng
from modem.telephone.sip.ecall.pidf import PIDF_TYPE, parse_pidf, write_pidf
from modem.telephone.sip.media.sdp import is_sdp
from modem.telephone.sip.message.identity import cell_of
from modem.telephone.sip.message.message import Entity, Message
from modem.telephone.sip.message.syntax import SipError, parse_name_address, readable, with_parameters
from modem.telephone.sip.session.body import Part

# Key presses are no data about the call.
_KEY_PRESS_TYPES = ("application/dtmf-relay", "application/dtmf")


def news_in(request: Message, parts: Sequence[Entity]) -> list[News]:
    """`parts` are those that are not NG-eCall's own. A location that cannot be read is kept like any other part."""
    named_ids, references = _geolocation(request)
    news: list[News] = []
    locations: list[Location] = []
    for part in parts:
        if _is_location(part, named_ids):
            presence = parse_pidf(part.body)
            locations += presence.locations
            news += [Report("location_problem", f"a location cannot be read: {each}") for each in presence.problems[:3]]
            if presence.problems:
                news.append(_attachment(request, part))
        elif not is_sdp(part) and part.content_type[0] not in _KEY_PRESS_TYPES and part.body.strip():
            news.append(_attachment(request, part))
    if named_ids and not any(_is_location(part, named_ids) for part in parts):
        news.append(
            Report("location_problem", f"Geolocation names a part, {readable(named_ids[0])}, that is not there")
        )
    cell = cell_of(request)
    if locations or references or cell:
        news.append(Located(tuple(locations), tuple(references), cell))
    return news


def check_required_parts(request: Message, parts: Sequence[Entity]) -> None:
    """Raises SipError for a part that the sender requires us to understand (RFC 3261 clauses 8.2.3 and 20.11).

    By the standard, a part that does not say is required. Beside an MSD or an offer we take it for optional, since
    networks add such parts freely, and an emergency call is not to fail for that.
    """
    named_ids, _ = _geolocation(request)
    is_whole_body = not request.content_type[0].startswith("multipart/") and request.method != "INFO"
    for part in parts:
        handling = with_parameters(part.get("content-disposition"))[1].get("handling", "").lower()
        is_required = handling == "required" or (is_whole_body and handling != "optional" and part.body.strip())
        if is_required and not (is_sdp(part) or _is_location(part, named_ids)):
            kind = readable(part.content_type[0]) or "no type"
            raise SipError(f"it requires a body that we do not know ({kind})", 415, (ng.ACCEPT_AT_PSAP,))


def location_part(location: Location, entity: str, ref: str) -> Part:
    headers = [
        ("Content-Type", PIDF_TYPE),
        ("Content-ID", f"<{ref}>"),
        ("Content-Disposition", "by-reference;handling=optional"),
    ]
    references = [("Geolocation", f"<cid:{ref}>"), ("Geolocation-Routing", "yes")]
    return Part(headers, write_pidf(location, entity), references)


def _geolocation(request: Message) -> tuple[list[str], list[str]]:
    """The Content-IDs that the header names, and its other URIs."""
    named_ids = []
    references = []
    for value in request.listed("geolocation"):
        uri = parse_name_address(value).uri
        if uri.lower().startswith("cid:"):
            named_ids.append(unquote(ng.bare_id(uri), "latin-1"))
        elif readable(uri):
            references.append(readable(uri, 1024))
    return named_ids, references


def _is_location(part: Entity, named_ids: list[str]) -> bool:
    return part.content_type[0] == PIDF_TYPE or ng.bare_id(part.get("content-id")) in named_ids


def _attachment(request: Message, part: Entity) -> Attachment:
    content_id = ng.bare_id(part.get("content-id"))
    content_type = readable(part.get("content-type").partition(";")[0]) or "unknown"
    name = ng.purposes_in(request).get(content_id) or content_id
    return Attachment(content_type, readable(name), part.body)
