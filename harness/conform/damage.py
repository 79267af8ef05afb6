"""Whether the line was seen to damage what a failure is about. Only then is a script played again."""

from dataclasses import replace

from harness.conform.judging import Check, Evidence, Finding
from harness.conform.monitor import DATA, SEND, START, Monitor
from harness.conform.trace import Trace

# A unit that has heard so many has been asked.
SENDS_TO_WAKE = 2
STARTS_TO_WAKE = 8


def damage_in(trace: Trace, check: Check, evidence: Evidence) -> str | None:
    """In words, or None if the failure is the unit's own."""
    if trace.line_is_perfect:
        return None
    if trace.at_the_unit:
        return _seen_from_both_ends(trace, check, evidence)
    if trace.packets_lost:
        return f"the line lost {trace.packets_lost} packets"
    if trace.late_frames:
        return f"the tester was too busy to send {trace.late_frames} frames"
    if trace.has_holes:
        return "the line left holes in what was heard"
    return None


def _seen_from_both_ends(trace: Trace, check: Check, evidence: Evidence) -> str | None:
    """A simulated line lets us compare what went into it with what came out."""
    uplink, downlink = trace.monitors_at_the_unit
    if evidence.of_vehicle:
        said = uplink
        directions = [(uplink, trace.uplink), (trace.downlink, downlink)]
        was_asked = trace.script != "pull" or len(downlink.said(START)) >= STARTS_TO_WAKE
        undamaged = replace(trace, uplink=uplink)
    else:
        said = downlink
        directions = [(trace.uplink, uplink), (downlink, trace.downlink)]
        was_asked = len(uplink.said(SEND)) >= SENDS_TO_WAKE
        undamaged = replace(trace, downlink=downlink)
    outcome = check.judge(undamaged, evidence)
    if isinstance(outcome, Finding) and outcome.passed:
        return "the line changed what the unit sent"
    if was_asked and not (said.messages or said.sendings):  # no fade explains a unit that is dead
        return None
    for sent, arrived in directions:
        for kind in check.about:
            if _is_damaged(kind, sent, arrived):
                return f"the line damaged {kind}"
    return None


def _is_damaged(kind: str, sent: Monitor, arrived: Monitor) -> bool:
    if kind != DATA:
        return len(arrived.said(kind)) < len(sent.said(kind))
    return _shape_of_data(sent) != _shape_of_data(arrived)


def _shape_of_data(monitor: Monitor) -> list[tuple[bool, int, int | None]]:
    return [(each.has_sync, len(each.fragments), each.msd.rv if each.msd else None) for each in monitor.sendings]
