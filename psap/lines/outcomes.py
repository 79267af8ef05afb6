"""What comes of things on a line. Orders get their results from these."""

from collections.abc import Callable
from dataclasses import dataclass

from modem.telephone.interface import Ending


@dataclass(frozen=True)
class MsdCame:
    number: int
    """Within the call, from 1."""
    readable: bool


@dataclass(frozen=True)
class TransferTimedOut:
    after_s: float


@dataclass(frozen=True)
class RequestRefused:
    """The vehicle said that it cannot send an MSD."""

    why: str


@dataclass(frozen=True)
class CallOver:
    reason: str


@dataclass(frozen=True)
class CallBackAnswered:
    call_id: str


@dataclass(frozen=True)
class CallBackFailed:
    ending: Ending


Outcome = MsdCame | TransferTimedOut | RequestRefused | CallOver | CallBackAnswered | CallBackFailed
Listener = Callable[[Outcome], None]


def ignore(outcome: Outcome) -> None:
    """For a transfer that serves no operator."""
