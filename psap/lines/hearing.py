"""Whether anybody can hear the callers, and the one headset."""

from collections.abc import Sequence

from modem.audio.cards.voice import Switchboard
from modem.errors import EcallError
from modem.host.reports import Report
from psap.config import PsapConfig
from psap.lines.bridge.parties import Headset
from psap.lines.line import Line

# A page asks for the alerts every second.
PAGE_GONE_S = 5.0
# An alert, or a ringing PBX, gets this long to bring somebody.
PATIENCE_S = 15.0
NO_MEANS = "there is no headset, no forward_to, and no desk page open that has a microphone"


class Hearing:
    """Only `note_a_page`, `problem` and the `has_` attributes may be used from other threads."""

    def __init__(self, config: PsapConfig, board: Switchboard) -> None:
        self.problem: str | None = None
        """A caller is waiting, and nobody hears them."""
        self.has_a_page_elsewhere = False
        """On another node, from where its operator can talk on our calls too."""
        self._forwards = bool(config.calls.forward_to)
        self._headset = Headset(board) if board.has_voice else None
        self._headset_line: Line | None = None
        self._now = 0.0
        self._page_seen_at: float | None = None
        self._told_of: set[str] = set()

    @property
    def has_headset(self) -> bool:
        return self._headset is not None

    @property
    def has_means(self) -> bool:
        """Somebody could hear a caller."""
        return self.has_a_page or self.has_a_page_elsewhere or self._forwards or self.has_headset

    @property
    def has_a_page(self) -> bool:
        return self._page_seen_at is not None and self._now < self._page_seen_at + PAGE_GONE_S

    def note_a_page(self) -> None:
        """One whose operator can talk."""
        self._page_seen_at = self._now

    def move_headset(self, line: Line) -> None:
        if not self._headset:
            raise EcallError("this PSAP has no headset; talk from the desk's page")
        if self._has_headset(line):
            return
        assert line.bridge
        line.bridge.join(self._headset)
        earlier = self._headset_line
        if earlier and earlier is not line and earlier.bridge:
            earlier.bridge.part(self._headset, "the headset was moved to another call", on_purpose=True)
        self._headset_line = line

    def free_headset(self, line: Line) -> None:
        """An operator has joined in a browser, so the next caller can have it."""
        if self._headset and line.bridge:
            line.bridge.part(self._headset, "an operator has the call in a browser")

    def offer_headset(self, lines: Sequence[Line]) -> None:
        """To the first caller who has nobody. Where calls are forwarded, it moves only when it is told to."""
        if not self._headset or self._forwards or (self._headset_line and self._has_headset(self._headset_line)):
            return
        for line in lines:
            if line.voice and line.bridge and not (line.bridge.parties or line.bridge.held):
                line.bridge.join(self._headset, unasked=True)
                self._headset_line = line
                return

    def watch(self, lines: Sequence[Line], now: float) -> None:
        self._now = now
        has_means = self.has_means
        patience_s = PATIENCE_S if has_means else 0.0
        why = f"nobody has joined it for {PATIENCE_S:g} s" if has_means else NO_MEANS
        unheard = {}
        for line in lines:
            since = line.bridge.unheard_since if line.bridge else None
            # A line that only listens is wired beside a telephone that we know nothing of.
            if line.call and line.telephone.has_signalling and since is not None and now >= since + patience_s:
                unheard[line.call.id] = line
        for call_id in unheard.keys() - self._told_of:
            unheard[call_id].report(Report("unheard", f"NOBODY CAN HEAR THE CALLER: {why}"))
        self._told_of = set(unheard)
        self.problem = None
        if unheard:
            who = f"the caller on {next(iter(unheard.values())).name}"
            if len(unheard) > 1:
                who = f"{len(unheard)} callers"
            self.problem = f"nobody can hear {who}" if has_means else f"nobody can hear {who}: {NO_MEANS}"

    def _has_headset(self, line: Line) -> bool:
        return line.bridge is not None and self._headset in line.bridge.parties
