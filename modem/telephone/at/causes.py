"""Reads why a call ended. TS 27.007 leaves the form of +CEER to each maker."""

import re

from modem.telephone.at.framing import fields
from modem.telephone.causes import CAUSE_NAMES


def read_cause(report: str) -> tuple[str, int | None]:
    """Its words and its number, from `"CC release",16,"Normal"`, `8,16,0`, `Cause:16` or the words alone."""
    values = fields(report)
    numbers = [int(value) for value in values if re.fullmatch(r"-?[0-9]{1,5}", value)]
    labelled = re.search(r"(?i)\bcause\W{1,3}([0-9]{1,5})", report)
    if labelled:
        return _named(int(labelled[1]))
    if len(numbers) == len(values):
        return _named(numbers[1] if len(numbers) > 1 else numbers[0])  # of several, the first says which layer reports
    if numbers:
        return values[-1], numbers[0]
    words = ", ".join(values)
    for number, name in CAUSE_NAMES.items():
        if _bare(name) in (_bare(words), _bare(values[-1])):
            return words, number
    return words, None


def _named(number: int) -> tuple[str, int]:
    return CAUSE_NAMES.get(number, f"cause {number}"), number


def _bare(words: str) -> str:
    return re.sub(r"[^a-z]|call", "", words.lower())
