"""What one look at one part of the IVS can show."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Good:
    text: str


@dataclass(frozen=True)
class Bad:
    """It is a fault once the part has been bad for `patience_s`."""

    text: str
    patience_s: float = 0.0


@dataclass(frozen=True)
class Hidden:
    """The part cannot be seen just now. A fault that it had still stands."""

    text: str


@dataclass(frozen=True)
class Untestable:
    """The part is not there, or nothing can be learnt of it as the IVS is configured."""

    text: str


Observation = Good | Bad | Hidden | Untestable
