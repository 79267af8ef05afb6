"""Which calls are cleared without an operator. In any doubt a call goes to one."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from psap.config import PsapConfig
from psap.incidents.call import CallRecord
from psap.incidents.caller import real_number, real_vin
from psap.incidents.joining import INCIDENT_S
from psap.incidents.urgency import Kind, kind_of_call, kind_of_msd

if TYPE_CHECKING:
    from psap.lines.live_call import LiveCall


class Screening:
    """It remembers recent crashes, since a car that calls again after one may then say "manual"."""

    def __init__(self, config: PsapConfig, recent_calls: Iterable[CallRecord]) -> None:
        self._config = config
        self._crashed_at: dict[str, float] = {}
        """By number and by VIN."""
        for call in recent_calls:
            if kind_of_call(call) is Kind.CRASH:
                self._remember(_identities(call), call.started)

    def why_clear(self, call: "LiveCall", dialled_as_real_crash: bool, time: float) -> str | None:
        """Ask after each MSD."""
        calls = self._config.calls
        kinds = {kind_of_msd(msd) for msd in call.msds}
        if Kind.CRASH in kinds:
            self._remember(_identities(call), time)
            return None
        if dialled_as_real_crash or Kind.NO_DATA in kinds or not kinds or calls.trial:
            return None
        if any(self._crashed_at.get(each, 0.0) > time - INCIDENT_S for each in _identities(call)):
            return None
        if calls.clear_tests and kinds == {Kind.TEST}:
            return "it is a test call"
        if self._config.is_nuisance_number(call.caller):
            return "its number is listed as a nuisance"
        return None

    def _remember(self, identities: list[str], time: float) -> None:
        if not (self._config.calls.clear_tests or self._config.calls.nuisance_numbers):
            return
        self._crashed_at = {each: at for each, at in self._crashed_at.items() if at > time - INCIDENT_S}
        for each in identities:
            self._crashed_at[each] = max(time, self._crashed_at.get(each, 0.0))


def _identities(call: "CallRecord | LiveCall") -> list[str]:
    names = [real_number(call.caller), *(real_vin(msd.vin) for msd in call.msds)]
    return [name for name in names if name]
