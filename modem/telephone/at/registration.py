"""A module's word on the network, from +CREG (2G and 3G) or +CEREG (LTE). TS 27.007 gives both one layout."""

import re
from dataclasses import dataclass

from modem.telephone.at.framing import fields

UNKNOWN = 4
STATES = {
    0: "not registered",
    1: "home network",
    2: "searching",
    3: "registration denied",
    UNKNOWN: "unknown",
    5: "roaming",
    6: "home network, for SMS only",
    7: "roaming, for SMS only",
    8: "emergency calls only",
    9: "home network, fallback to 2G or 3G not preferred",
    10: "roaming, fallback to 2G or 3G not preferred",
    11: "the local operator's restricted services only",
}
_CAN_CALL = (1, 5, 9, 10)
# By TS 27.007's <AcT>. EDGE and HSPA are for data, so a call on them is a GSM or a UMTS call.
_TECHNOLOGIES = {
    "GSM": (0, 1, 3, 8),
    "UMTS": (2, 4, 5, 6),
    "LTE": (7, 10, 13),
    "NB-IoT": (9,),
    "NR": (11, 12),
}


def technology_named(code: str) -> str | None:
    for name, codes in _TECHNOLOGIES.items():
        if code in map(str, codes):
            return name
    return None


@dataclass
class Registration:
    """What one of the two commands last said."""

    state: int = UNKNOWN
    reports_are_on: bool | None = None
    """None until the module has answered the query."""
    area: str | None = None
    cell: str | None = None
    technology: str | None = None

    @property
    def can_call(self) -> bool:
        return self.state in _CAN_CALL

    def read(self, after_colon: str) -> None:
        """The answer to a query starts with the report mode. In a report, the second field is an area code."""
        values = fields(after_colon)
        if not re.fullmatch(r"[0-9]{1,2}", values[0]):
            return
        if re.match(r" *[0-9]+, *[0-9]{1,2} *(,|$)", after_colon):
            self.reports_are_on = int(values.pop(0)) > 0
        state, area, cell, technology = [*values, "", "", ""][:4]
        self.state = int(state)
        self.area = _identity(area)
        self.cell = _identity(cell)
        self.technology = technology_named(technology)


def _identity(digits: str) -> str | None:
    """Modules write all zeros or all ones for one that they do not know."""
    digits = digits.upper()
    if not re.fullmatch(r"[0-9A-F]{1,10}", digits) or not digits.strip("0") or digits in ("FFFF", "FFFFFFFF"):
        return None
    return digits.lstrip("0")
