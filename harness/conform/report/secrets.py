"""A report is passed around. A digest's answer lets the password be guessed, and SDES has the call's key."""

import re

_SECRET = re.compile(rb'(?i)(\bresponse\s*=\s*"?|\binline:|authorization\s*:\s*(?:basic|bearer)\s+)([^\s",;|]+)')


def without_secrets(message: bytes) -> bytes:
    """It keeps its length, so that its Content-Length stays right."""
    return _SECRET.sub(lambda found: found[1] + b"x" * len(found[2]), message)
