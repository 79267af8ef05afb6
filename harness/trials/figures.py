"""The figures of a set of calls. Each is worked out from the rows of calls.csv alone, and says what it is out of."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from harness.statistics import spread, wilson_interval
from harness.trials.failures import WRONG_MSD
from harness.trials.results import UNKNOWN_STEP, Result

LIMITS_S = (4, 20)  # TS 26.267's aim, and EN 16062's T7
# The column behind each spread of times.
TIMES = {
    "connect_to_msd_s": "msd_s",
    "connect_to_voice_s": "connect_to_voice_s",
    "voice_blocked_s": "voice_blocked_s",
    "psap_voice_blocked_s": "psap_voice_blocked_s",
}
SURROUNDINGS = ("setup_s", "position_error_m", "heading_error_deg", "hdop")
STEP_TIMES = {"resend_s": "resend", "call_back_s": "call-back", "redial_s": "drop"}


def timed(calls: Sequence[Result]) -> Sequence[Result]:
    """The calls that times are taken of. A tone's order makes a longer MSD, so tone calls count only if alone."""
    placed = [call for call in calls if call.step != UNKNOWN_STEP]
    return [call for call in placed if call.kind != "tone"] or placed


def known(calls: Sequence[Result], column: str) -> list[float]:
    return [value for call in calls if (value := getattr(call, column)) is not None]


def summary(calls: Sequence[Result]) -> dict[str, Any]:
    """`bases` has, for each figure, the calls that count in it and those that it is out of."""
    successes = sum(not call.failure for call in calls)
    timed_calls = timed(calls)
    figures: dict[str, Any] = {
        "calls": len(calls),
        "timed_calls": len(timed_calls),
        "delivered": successes,
        "wrong": sum(call.failure == WRONG_MSD for call in calls),
        "success_rate": successes / len(calls) if calls else None,
        "success_interval_95": [round(edge, 4) for edge in wilson_interval(successes, len(calls))],
    }
    bases = {"success_rate": _base(successes, calls)}

    for limit_s in LIMITS_S:
        in_time = sum(seconds <= limit_s for seconds in known(timed_calls, "msd_s"))
        figures[f"within_{limit_s}_s"] = in_time / len(timed_calls) if timed_calls else None
        bases[f"within_{limit_s}_s"] = _base(in_time, timed_calls)

    spreads = [(name, column, timed_calls) for name, column in TIMES.items()]
    spreads += [(column, column, calls) for column in SURROUNDINGS]
    spreads += [(name, "step_s", [call for call in calls if call.kind == kind]) for name, kind in STEP_TIMES.items()]
    for name, column, among in spreads:
        values = known(among, column)
        figures[name] = spread(values)
        bases[name] = _base(len(values), among)

    bits = sum(known(calls, "bits_heard"))
    figures["raw_bit_error_rate"] = sum(known(calls, "raw_bit_errors")) / bits if bits else None
    bases["raw_bit_error_rate"] = _base(len(known(calls, "bits_heard")), calls)

    figures["heero"] = {}
    for name, (value, base) in _heero(calls).items():
        figures["heero"][name] = value
        bases[name] = base
    causes = Counter(call.failure for call in calls if call.failure)
    return {**figures, "failures": dict(causes.most_common()), "bases": bases}


def _base(counted: int, among: Sequence[Result]) -> dict[str, int]:
    return {"calls": counted, "out_of": len(among)}


def _heero(calls: Sequence[Result]) -> dict[str, tuple[float | None, dict[str, int]]]:
    """HeERO's indicators (its deliverable D4.2), by their names. A wrong MSD was received, but is not correct."""

    def count(trigger: str) -> tuple[int, dict[str, int]]:
        begun = sum(call.trigger == trigger for call in calls)
        return begun, _base(begun, calls)

    def percent(part: Sequence[Result], whole: Sequence[Result]) -> tuple[float | None, dict[str, int]]:
        return round(100 * len(part) / len(whole), 1) if whole else None, _base(len(part), whole)

    def mean(values: list[float], among: Sequence[Result]) -> tuple[float | None, dict[str, int]]:
        return spread(values)["mean"], _base(len(values), among)

    received = [call for call in calls if call.msd_s is not None or call.failure == WRONG_MSD]
    correct = [call for call in received if call.msd_s is not None]
    voiced = [call for call in calls if call.voice_link]
    completed = [call for call in voiced if not call.failure]
    timed_calls = timed(calls)  # a test tone blocks voice too
    timed_and_voiced = [call for call in timed_calls if call.voice_link]
    # Of another maker's IVS only the PSAP's side is known.
    blocked_s = known(timed_and_voiced, "connect_to_voice_s") or known(timed_and_voiced, "voice_blocked_s")
    return {
        "KPI 001a, automatic calls begun": count("automatic"),
        "KPI 001b, manual calls begun": count("manual"),
        "KPI 002, calls completed, %": percent(completed, calls),
        "KPI 003, MSDs received, %": percent(received, calls),
        "KPI 004, MSDs correct, %": percent(correct, received),
        "KPI 005, time until the MSD is shown, mean s": mean(known(correct, "msd_s"), calls),
        "KPI 006, voice links made, %": percent(voiced, calls),
        "KPI 007a, time for which voice is blocked, mean s": mean(blocked_s, timed_calls),
    }
