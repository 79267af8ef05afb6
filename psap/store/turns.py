"""Long jobs write in turns. A running PSAP acknowledges no MSD that it cannot store, and SQLite keeps no queue."""

import itertools
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

# A writer that waits tries again ever more seldom, and in the end every 0.1 s.
SHORTEST_PAUSE_S, LONGEST_PAUSE_S = 0.03, 0.11
Item = TypeVar("Item")


def in_turns(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    """After each turn, other writers get about as long as it took."""
    rest = iter(items)
    while turn := list(itertools.islice(rest, size)):
        began = time.monotonic()
        yield turn
        time.sleep(min(max(time.monotonic() - began, SHORTEST_PAUSE_S), LONGEST_PAUSE_S))
