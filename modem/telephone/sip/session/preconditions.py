"""Preconditions (RFC 3312): a handset holds a call back until its radio bearer is there.

We reserve nothing, so our own side is always ready. All that we do is to say so, and to wait for the far end's.
"""

from dataclasses import dataclass

from modem.telephone.sip.media.sdp import Attribute, Media

OPTION_TAG = "precondition"
_DIRECTIONS = {"none": set(), "send": {"send"}, "recv": {"recv"}, "sendrecv": {"send", "recv"}}
_MIRRORED = {"none": "none", "send": "recv", "recv": "send", "sendrecv": "sendrecv"}


@dataclass(frozen=True)
class Preconditions:
    """What the far end's latest SDP says of its own side. The defaults are for a far end that has not spoken yet."""

    current: str = "none"
    desired: str = "sendrecv"
    mandatory: bool = False
    end_to_end: bool = False
    """The status covers the whole path. Otherwise each end speaks for its own access network, as in IMS."""
    waits_for_us: bool = False
    """It wants an offer that says that we are ready."""

    @classmethod
    def of(cls, theirs: Media) -> "Preconditions | None":
        """None if it has none."""
        current = {status: direction for _, status, direction in _lines(theirs, "curr")}
        desired = _lines(theirs, "des")
        if not desired:
            return None
        end_to_end = any(status == "e2e" for _, status, _ in desired)
        own_side = "e2e" if end_to_end else "local"
        mandatory = _mandatory(desired, own_side)
        of_us = _DIRECTIONS[_mandatory(desired, "remote")]
        return cls(
            current=current.get(own_side, "none"),
            desired=mandatory if mandatory != "none" else "sendrecv",
            mandatory=mandatory != "none",
            end_to_end=end_to_end,
            waits_for_us=bool(theirs.values("conf")) or not of_us <= _DIRECTIONS[current.get("remote", "none")],
        )

    @property
    def met(self) -> bool:
        if not self.mandatory:
            return True
        missing = _DIRECTIONS[self.desired] - _DIRECTIONS[self.current]
        if self.end_to_end:  # what it receives is what we send, and that is ready
            missing.discard("recv")
        return not missing

    def attributes(self, is_answer: bool) -> list[Attribute]:
        """For our SDP, in which "local" is us."""
        strength = "mandatory" if self.mandatory else "optional"
        desired = _MIRRORED[self.desired]
        if self.end_to_end:
            current = "sendrecv" if "send" in _DIRECTIONS[self.current] else "send"
            lines = [("curr", f"qos e2e {current}"), ("des", f"qos {strength} e2e {desired}")]
            confirmation = "qos e2e recv"
        else:
            lines = [
                ("curr", "qos local sendrecv"),
                ("curr", f"qos remote {_MIRRORED[self.current]}"),
                ("des", "qos mandatory local sendrecv"),
                ("des", f"qos {strength} remote {desired}"),
            ]
            confirmation = f"qos remote {desired}"
        if is_answer and not self.met:
            lines.append(("conf", confirmation))
        return lines


def _lines(theirs: Media, name: str) -> list[tuple[str, str, str]]:
    """Each as its strength, which only a=des has, its status type and its direction."""
    lines = []
    for value in theirs.values(name):
        words = value.lower().split()
        if len(words) in (3, 4) and words[0] == "qos" and words[-1] in _DIRECTIONS:
            lines.append((words[1] if len(words) == 4 else "", words[-2], words[-1]))
    return lines


def _mandatory(desired: list[tuple[str, str, str]], wanted_status: str) -> str:
    """The direction that must be ready. Sending and receiving may each have a line."""
    directions: set[str] = set()
    for strength, status, direction in desired:
        if strength == "mandatory" and status == wanted_status:
            directions |= _DIRECTIONS[direction]
    return next(name for name, each in _DIRECTIONS.items() if each == directions)
