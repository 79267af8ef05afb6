"""What may be dialled, and what may reach the emergency services."""

import re
import unicodedata
from urllib.parse import unquote

from modem.errors import EcallError

EMERGENCY_URN = "urn:service:sos.ecall"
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
_MOST_ESCAPE_LEVELS = 8


def dialable(number: str) -> str:
    """The digits, with any leading plus. Anything that a module would take for a modifier or a command is refused."""
    digits = re.sub(r"[ ()./-]", "", number)
    if not re.fullmatch(r"\+?[0-9]{1,20}", digits):
        raise EcallError(f"{number!r} is no telephone number; it may hold a leading +, digits, spaces and dashes")
    return digits


def is_emergency(target: str) -> bool:
    """For a number or a URI. Errs toward yes."""
    return _is_emergency_uri(target) if ":" in target else _is_emergency_number(dialable(target))


def _is_emergency_number(digits: str) -> bool:
    bare = digits.lstrip("+0")
    return (
        len(bare) <= _LONGEST_SHORT_CODE
        or digits.startswith(_OPEN_ENDED)
        or (len(bare) <= _LONGEST_PREFIXED and bare.endswith(EMERGENCY_NUMBERS))
    )


def _is_emergency_uri(uri: str) -> bool:
    """Each proxy on the way may undo one level of escapes, so every level is looked at."""
    for _ in range(_MOST_ESCAPE_LEVELS):
        folded = unicodedata.normalize("NFKC", uri).lower()
        text = "".join(str(unicodedata.digit(c, c)) for c in folded if c.isprintable() and c not in ' <>"\\')
        scheme, _, rest = text.partition(":")
        user = re.split(r"[@;:?]", rest)[0]
        is_host = scheme in ("sip", "sips") and "@" not in rest and not user.lstrip("+").isdigit() and user != "sos"
        if "urn:service:sos" in text or (not is_host and _is_emergency_user(user)):
            return True
        uri, before = unquote(uri), uri
        if uri == before:
            return False
    return True


def _is_emergency_user(user: str) -> bool:
    digits = re.sub(r"[()./_-]", "", user)
    if re.fullmatch(r"\+*[0-9]+", digits):
        return _is_emergency_number(digits)
    # A dial string may have service codes before the number, and pauses after it.
    runs = re.findall(r"[0-9]+", digits) if re.match(r"[0-9+*#]", digits) else []
    for run in runs:
        if run.startswith(_OPEN_ENDED) or (len(run) >= 3 and _is_emergency_number(run)):
            return True
    return bool(re.match(r"sos(?![a-z])", user))
