"""Those who can hear a caller. A telephone is one too, in leg.py."""

from collections import deque
from collections.abc import Callable

from modem.arrays import Floats
from modem.audio.cards.voice import Switchboard
from modem.link.stream import QUIET

# A browser's frames come in bursts, so we keep a little in hand.
BUFFERED_FRAMES = 2
MOST_BUFFERED_FRAMES = 10
SURVEY_FRAMES = 25


class Party:
    """For each of the caller's frames it is asked what it says, and is then told what it hears."""

    kind = ""
    name = ""

    def say(self, now: float) -> Floats:
        raise NotImplementedError

    def hear(self, frame: Floats) -> None:
        raise NotImplementedError

    def dismiss(self, why: str) -> None:
        """It is no longer in the call."""


class Headset(Party):
    """The one on the PSAP's own sound card."""

    kind = "headset"
    name = "the headset"

    def __init__(self, board: Switchboard) -> None:
        self._board = board

    def say(self, now: float) -> Floats:
        return self._board.from_microphone()

    def hear(self, frame: Floats) -> None:
        self._board.to_speaker(frame)


class Browser(Party):
    """An operator at the desk's page. The desk's thread calls `put` and `leave`."""

    kind = "browser"

    def __init__(self, operator: str, deliver: Callable[[Floats | str], None]) -> None:
        """`deliver` gets each frame, and at last why the browser was dismissed. It must not wait."""
        self.name = operator
        self.left_because: str | None = None
        self.left_on_purpose = False
        self.pass_on: Callable[[Floats], None] | None = None
        """Gets what the operator says, if another node has the call."""
        self._deliver = deliver
        self._spoken: deque[Floats] = deque(maxlen=MOST_BUFFERED_FRAMES)
        self._is_filling = True
        self._surveyed_frames = 0
        self._fewest_in_hand = MOST_BUFFERED_FRAMES

    def put(self, frame: Floats) -> None:
        if self.pass_on:
            self.pass_on(frame)
        else:
            self._spoken.append(frame)

    def leave(self, why: str, on_purpose: bool = False) -> None:
        """The first reason holds."""
        if self.left_because is None:
            self.left_on_purpose = on_purpose
            self.left_because = why

    def say(self, now: float) -> Floats:
        if self._is_filling and len(self._spoken) < BUFFERED_FRAMES:
            return QUIET
        self._shorten_the_delay()
        self._is_filling = not self._spoken
        return self._spoken.popleft() if self._spoken else QUIET

    def hear(self, frame: Floats) -> None:
        self._deliver(frame)

    def dismiss(self, why: str) -> None:
        self._deliver(why)

    def _shorten_the_delay(self) -> None:
        """After a stall, or with a browser whose clock runs fast, more is in hand than was ever needed."""
        self._fewest_in_hand = min(self._fewest_in_hand, len(self._spoken))
        self._surveyed_frames += 1
        if self._surveyed_frames < SURVEY_FRAMES:
            return
        for _ in range(self._fewest_in_hand - BUFFERED_FRAMES):
            self._spoken.popleft()
        self._surveyed_frames = 0
        self._fewest_in_hand = MOST_BUFFERED_FRAMES
