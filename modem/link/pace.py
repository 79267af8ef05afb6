"""How briskly an end goes through the handshake. Both paces send only what a standard peer expects.

quick IVS    begins on one certain START, even before its end, and accepts one certain positive higher-layer ACK
quick PSAP   asks as soon as the call is up, and sends no link-layer ACKs
"""

from typing import Literal, get_args

Pace = Literal["standard", "quick"]
PACES: tuple[Pace, ...] = get_args(Pace)


def is_quick(pace: str) -> bool:
    if pace not in PACES:
        raise ValueError(f"unknown pace {pace!r}; choose from {', '.join(PACES)}")
    return pace == "quick"
