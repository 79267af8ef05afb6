"""Which SIP line gets the processor next. That matters only in a pile-up, when there is not enough for all.

A line that waits a few seconds loses nothing. Its packets keep, and it catches up later in batches, which cost less.
"""

import enum
import heapq
from collections.abc import Iterator, Sequence
from typing import Protocol, TypeVar

from modem.audio.cards.card import FRAME_S
from modem.telephone.interface import Telephone

# After so many, new calls, timers and the operators' orders get their turn. They take about 70 ms.
FRAMES_PER_STEP = 1200


class Need(float, enum.Enum):
    """How urgently a line needs its frames. The value is added to the time at which they are due."""

    CONVERSATION = 0.0
    """Somebody would hear each gap. No line is ever so far behind that it comes before this."""
    FIRST_ACKS = 60.0
    """Its MSD is stored. The vehicle sends until it hears that."""
    MSD = 60.5
    LITTLE = 62.5
    """The wait for the disk, the last ACKs, or a caller whom nobody listens to yet. Any later, and T6 could expire."""


class Waiting(Protocol):
    telephone: Telephone

    @property
    def need(self) -> Need: ...


Line = TypeVar("Line", bound=Waiting)


def in_turn(lines: Sequence[Line], now: float) -> Iterator[Line]:
    """The lines that have frames due, the most urgent first. Carry each; it comes again if it is still behind."""
    queue = []
    for number, line in enumerate(lines):
        due_at = line.telephone.frame_due_at
        if due_at is None:  # it is beginning or ending, and the last of its sound must not be missed
            yield line
        elif due_at <= now:
            queue.append((due_at + line.need, number, due_at))
    heapq.heapify(queue)
    frames = 0.0
    while queue and frames < FRAMES_PER_STEP:
        _, number, was_due_at = heapq.heappop(queue)
        line = lines[number]
        yield line
        due_at = line.telephone.frame_due_at
        if due_at is None or due_at == was_due_at:
            continue
        frames += (due_at - was_due_at) / FRAME_S
        if due_at <= now:
            heapq.heappush(queue, (due_at + line.need, number, due_at))
