"""What may be dialled, and what may reach the emergency services."""

import re

from modem.errors import EcallError

# TS 22.101's list, and other national numbers of police, fire and ambulance. Shorter ones are all refused.
EMERGENCY_NUMBERS = (
    *("112", "911", "999", "000", "110", "111", "113", "115", "117", "118", "119", "120", "122", "144", "190"),
    *("100", "101", "102", "103", "104", "108", "192", "193", "995", "997", "998"),
    *("1122", "1414", "1515", "1530", "1669", "1990", "10111", "10177"),
)
# Networks ignore digits that follow these.
_OPEN_ENDED = ("112", "911", "999", "000")
_LONGEST_SHORT_CODE = 3
# An outside line, a country code or an area code in front does not make a number harmless.
_LONGEST_PREFIXED = 9


def dialable(number: str) -> str:
    """The digits, with any leading plus. Anything that a module would take for a modifier or a command is refused."""
    digits = re.sub(r"[ ()./-]", "", number)
    if not re.fullmatch(r"\+?[0-9]{1,20}", digits):
        raise EcallError(f"{number!r} is no telephone number; it may hold a leading +, digits, spaces and dashes")
    return digits


def is_emergency(number: str) -> bool:
    """Errs toward yes."""
    digits = dialable(number)
    bare = digits.lstrip("+0")
    return (
        len(bare) <= _LONGEST_SHORT_CODE
        or digits.startswith(_OPEN_ENDED)
        or (len(bare) <= _LONGEST_PREFIXED and bare.endswith(EMERGENCY_NUMBERS))
    )
