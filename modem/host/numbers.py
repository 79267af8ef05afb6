"""What may be sent to the module: telephone numbers and AT commands that come from users or from the network."""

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

_EXTENDED_COMMAND = r"[+^$#%]([A-Z][A-Z0-9]*)(?:\?|=\?|=[A-Z0-9,.\"+ -]*)?"
_BASIC_COMMAND = r"(?:&[CDK]|[ELMX])[0-9]?|S[0-9]{1,3}=[0-9]{1,3}"
_COMMAND = re.compile(f"AT(?:{_EXTENDED_COMMAND}|{_BASIC_COMMAND})")
_GUARDED = re.compile(r".*ECALL.*|CPIN.*|CLCK|CPWD|CDV|CSIM|CCFC|CTFR|CUSD")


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


def check_command(command: str) -> None:
    """Allow one AT command that neither dials nor touches the PIN."""
    match = _COMMAND.fullmatch(command.upper()) if command.isascii() and len(command) <= 200 else None
    if not match:
        raise EcallError(f"{command!r} is not one single AT command that sets or reads something")
    if _GUARDED.fullmatch(match[1] or ""):
        raise EcallError(f"{command!r} can place a call or lock the SIM, so a profile may not hold it")
