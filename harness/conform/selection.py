"""Which checks a run has, and what keeps one from running."""

import difflib
import fnmatch
from collections.abc import Collection, Sequence
from dataclasses import replace

from harness.conform.bearers.interface import DIALLING, DOWNLINK, HANG_UP, LEVEL, SCRIPT, SIP
from harness.conform.judging import BOTH, IN_BAND, NG, Check
from modem.errors import EcallError

_UNSEEN = {
    HANG_UP: "nobody can be seen to hang up on {}",
    DIALLING: "a call cannot be placed or waited for on {}",
    SIP: "there is no SIP on {}",
    LEVEL: "the gain of {} is not known",
    DOWNLINK: "no message of a PSAP was heard on {}",
    SCRIPT: "it takes a tester that plays the other end, not {}",
}


def matching(checks: Sequence[Check], patterns: Sequence[str]) -> set[str]:
    """By names or patterns, with or without the part before the dot, and with commas between."""
    names: set[str] = set()
    for pattern in ",".join(patterns).lower().split(","):
        pattern = pattern.strip()
        if not pattern:
            continue
        found = {each.name for each in checks if fnmatch.filter([each.name, each.name.partition(".")[2]], pattern)}
        if not found:
            meant = difflib.get_close_matches(pattern, [check.name for check in checks], 1, 0.4)
            advice = f"did you mean {meant[0]}?" if meant else "see: ecall conform list"
            raise EcallError(f"no check matches {pattern!r}; {advice}")
        names |= found
    return names


def chosen(
    checks: Sequence[Check], wanted: Sequence[str], skipped: Sequence[str], required: Sequence[str] = ()
) -> list[Check]:
    """A required check is always among them."""
    names = matching(checks, wanted) or {check.name for check in checks}
    skipped_names = matching(checks, skipped)
    required_names = matching(checks, required)
    if required_names & skipped_names:
        raise EcallError(f"{min(required_names & skipped_names)} is both required and skipped")
    names = (names - skipped_names) | required_names
    if not names:
        raise EcallError("every check is skipped")
    return [check for check in checks if check.name in names]


def for_profile(check: Check, profile: str | None, shows: Collection[str]) -> Check:
    """With only the scripts that such a unit can play."""
    if profile == NG and check.ng_scripts:
        return replace(check, scripts=check.ng_scripts)
    if profile != NG and check.ng_scripts:  # only an NG run shortens its watches by what the context shows
        check = replace(check, context=())
    if profile == IN_BAND or SIP not in shows:
        return replace(check, scripts=tuple(script for script in check.scripts if script != "ng"))
    return check


def obstacle(
    check: Check, shows: Collection[str], bearer_name: str, long: bool, profile: str | None = None
) -> str | None:
    """Why it cannot run."""
    if profile == NG and not check.ng_scripts:
        return "it needs the in-band modem, and the profile is ng"
    if profile == IN_BAND and SIP in check.needs:
        return "it needs NG-eCall, and the profile is in-band"
    for need in check.needs:
        if need not in shows:
            return _UNSEEN[need].format(bearer_name)
    if check.opt_in and not long:
        return "it takes an hour; add --long"
    return None


def check_profile(profile: str | None, shows: Collection[str], bearer_name: str) -> None:
    if profile in (NG, BOTH) and SIP not in shows:
        raise EcallError(f"the profile {profile} needs SIP, and there is none on {bearer_name}")
