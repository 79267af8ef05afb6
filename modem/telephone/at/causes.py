"""Why a call ended. TS 27.007 leaves the form of +CEER to each maker."""

import re

from modem.telephone.at.framing import fields

# TS 24.008's
_NAMES = {
    16: "Normal call clearing",
    17: "User busy",
    18: "No user responding",
    19: "User alerting, no answer",
    21: "Call rejected",
    31: "Normal, unspecified",
    34: "No circuit/channel available",
    38: "Network out of order",
    41: "Temporary failure",
}


def _bare(words: str) -> str:
    return re.sub(r"[^a-z]|call", "", words.lower())


def read_cause(report: str) -> tuple[str, int | None]:
    """Its words and its number, from `"CC release",16,"Normal"`, `8,16,0`, `Cause:16` or the words alone."""
    values = fields(report)
    numbers = [int(value) for value in values if re.fullmatch(r"-?[0-9]{1,5}", value)]
    labelled = re.search(r"(?i)\bcause\W{1,3}([0-9]{1,5})", report)
    if labelled or len(numbers) == len(values):
        number = int(labelled[1]) if labelled else numbers[:2][-1]  # of several, the first says which layer reports
        return _NAMES.get(number, f"cause {number}"), number
    if numbers:
        return values[-1], numbers[0]
    words = ", ".join(values)
    return words, next(
        (number for number, name in _NAMES.items() if _bare(name) in (_bare(words), _bare(values[-1]))), None
    )
