"""The body of a message of ours: SDP, other parts, or both."""

from collections.abc import Sequence

from modem.telephone.sip.media.sdp import SDP_TYPE
from modem.telephone.sip.message.message import Entity, Headers
from modem.telephone.sip.message.multipart import multipart


class Part(Entity):
    """A part that the message's own headers refer to, as Call-Info and Geolocation do."""

    def __init__(self, headers: Headers, body: bytes, references: Headers) -> None:
        super().__init__(headers, body)
        self.references = references


def body_of(sdp: bytes, parts: Sequence[Part] = ()) -> Entity:
    """Even a lone part goes in a multipart (RFC 8147 clause 6). Only SDP may stand alone."""
    description = [Entity([("Content-Type", SDP_TYPE)], sdp)] if sdp else []
    if not parts:
        return description[0] if description else Entity()
    content = multipart([*description, *parts])
    references = [header for part in parts for header in part.references]
    return Entity([*references, *content.headers], content.body)
