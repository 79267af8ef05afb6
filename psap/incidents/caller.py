"""Which identities stand for one vehicle."""

import re

# Shorter numbers are extensions, service codes, or the emergency number that a network gives a caller with no SIM.
FEWEST_DIGITS = 7
# What gateways put in place of a withheld number: ANONYMOUS, UNAVAILABLE, RESTRICTED and UNKNOWN on a keypad.
PLACEHOLDER_NUMBERS = ("266696687", "86282452253", "7378742833", "8656696")


def real_number(caller: str) -> str:
    """In one spelling. Empty for a URI, a word such as "anonymous", and a number that only fills the field."""
    found = re.fullmatch(rf"(\+|00)?([0-9]{{{FEWEST_DIGITS},}})", caller)
    if not found:
        return ""
    prefix, digits = found.groups()
    is_filler = len(set(digits[3:])) == 1  # whatever its country code
    if is_filler or digits in PLACEHOLDER_NUMBERS:
        return ""
    return f"+{digits}" if prefix else digits


def real_vin(vin: str | None) -> str:
    """Empty for the zeros of a unit that was never told its VIN."""
    return vin if vin and vin.strip("0") else ""
