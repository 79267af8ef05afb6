"""Long jobs write in turns. A running PSAP acknowledges no MSD that it cannot store, and SQLite keeps no queue."""

import itertools
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

# A writer that waits tries again ever more seldom, and in the end every 0.1 s.
SHORTEST_PAUSE_S = 0.03
LONGEST_PAUSE_S = 0.11
Item = TypeVar("Item")


def in_turns(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    """Between two turns, other writers get about as long as the first took."""
    rest = iter(items)
    took_s = None
    while turn := list(itertools.islice(rest, size)):
        if took_s is not None:
            time.sleep(min(max(took_s, SHORTEST_PAUSE_S), LONGEST_PAUSE_S))
        began = time.monotonic()
        yield turn
        took_s = time.monotonic() - began
