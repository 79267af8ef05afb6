"""What a script may know beside its unit."""

from dataclasses import dataclass

from harness.conform.judging import NG
from harness.conform.settings import Limits
from modem.fec.tables import CodeTables

# A unit that takes longer than this to call again makes every watch for a redial long.
PROMPT_REDIAL_S = 10.0
WATCH_MARGIN_S = 3.0


class NotPlayed(Exception):
    """Raised by a script, with the reason why its checks are not run."""


@dataclass
class Bench:
    """For one run of the scripts."""

    limits: Limits
    tables: CodeTables
    can_dial: bool
    profile: str | None
    long: bool
    redial_after_s: float | None = None
    """How long the unit was seen to take, after a refusal with no ack."""

    @property
    def is_in_a_hurry(self) -> bool:
        """An NG run is to take under three minutes."""
        return self.profile == NG and not self.long

    @property
    def redials_slowly(self) -> bool:
        return self.redial_after_s is not None and self.redial_after_s > PROMPT_REDIAL_S

    @property
    def watch_s(self) -> float:
        """For a redial that must not come. It is never shorter than the unit was seen to take."""
        if not self.is_in_a_hurry:
            return self.limits.no_redial_s
        enough_s = max(self.limits.brief_watch_s, round(self.redial_after_s or 0) + WATCH_MARGIN_S)
        return min(self.limits.no_redial_s, enough_s)
