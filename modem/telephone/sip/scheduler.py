"""The timers and events of one user agent. It reads no clock: `now` is set from outside.

Nothing is called back at once. Every event waits in a queue, so no handler ever runs inside another. Each job has an
owner, so that an exception in it can be laid at the door of one call.
"""

import heapq
import itertools
from collections import deque
from collections.abc import Callable, Iterator


class Owner:
    """A call, a registration, or whatever else has timers and transactions."""

    def abort(self) -> None:
        """One of its jobs raised an exception."""


class Job:
    """A timer, or an event on its way."""

    __slots__ = ("action", "owner")

    def __init__(self, action: Callable[[], None] | None = None, owner: Owner | None = None) -> None:
        self.action = action
        self.owner = owner

    @property
    def pending(self) -> bool:
        return self.action is not None

    def cancel(self) -> None:
        self.action = None
        self.owner = None

    def run(self) -> None:
        action = self.action
        self.cancel()
        if action:
            action()


NO_TIMER = Job()


class Scheduler:
    """Keeps the jobs until they are due."""

    def __init__(self) -> None:
        self.now = 0.0
        self._events: deque[Job] = deque()
        self._timers: list[tuple[float, int, Job]] = []
        self._order = itertools.count()

    def soon(self, action: Callable[[], None], owner: Owner) -> None:
        self._events.append(Job(action, owner))

    def after(self, delay_s: float, action: Callable[[], None], owner: Owner) -> Job:
        job = Job(action, owner)
        heapq.heappush(self._timers, (self.now + delay_s, next(self._order), job))
        return job

    def events(self) -> Iterator[Job]:
        while self._events:
            yield self._events.popleft()

    def due(self) -> Iterator[Job]:
        """The events, and each timer that has run out with the events that it causes."""
        yield from self.events()
        while self._timers and self._timers[0][0] <= self.now:
            _, _, job = heapq.heappop(self._timers)
            if job.pending:
                yield job
                yield from self.events()
