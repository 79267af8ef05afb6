"""A captured call's hops in words, with where loss began."""

from collections.abc import Iterator

from modem.capture.calls import CapturedCall, Hop
from modem.capture.packets import Ends, endpoint_text


def route(ends: Ends) -> str:
    return f"{endpoint_text(ends[0])} to {endpoint_text(ends[1])}"


def numbered(call: CapturedCall) -> Iterator[tuple[int, int, Hop]]:
    """Each hop with its direction and its place in that direction, both from 1."""
    for direction, hops in enumerate(call.directions, 1):
        for place, hop in enumerate(hops, 1):
            yield direction, place, hop


def loss_text(hop: Hop) -> str:
    """Empty if nothing was lost up to here."""
    remarks = []
    if hop.newly_lost and hop.follows:
        remarks.append(f"loss begins here: {hop.newly_lost} lost since channel {hop.follows.flow.channel}")
    elif hop.newly_lost:
        remarks.append(f"loss begins before this hop: {hop.newly_lost} lost")
    elif hop.lost:
        remarks.append("no new loss")
    if hop.flow.lost > hop.lost:
        remarks.append(f"{hop.flow.lost - hop.lost} were missed only by the capture, since a later hop has them")
    return "; ".join(remarks)
