"""The checks of a GNSS receiver, and their verdicts."""

from collections.abc import Callable, Sequence

from harness.conform.gnss.measure import Measurements
from harness.conform.judging import OURS, Check, Finding, Outcome, Unseen, failed
from harness.conform.settings import Expected, Limits
from harness.conform.verdicts import Verdict

SENTENCES = ("RMC", "GGA", "VTG", "GSA", "GSV")
# Receivers often give their satellites only every few seconds.
RAREST_SENTENCE_S = 10.0
APPROVAL_RUN_S = 3600.0
NO_FIX = Unseen("the log has no fix")
_ANNEX = "Regulation (EU) 2017/79, annex VI"
_R144 = "UN Regulation 144"

GNSS_CHECKS = (
    Check("gnss.sentences", "It gives the sentences that are asked for", f"{', '.join(SENTENCES)}, on WGS 84", _ANNEX),
    Check("gnss.systems", "It receives each satellite system", "{gnss_systems}", f"{_ANNEX}; {_R144} adds GLONASS"),
    Check(
        "gnss.rate",
        "It gives a fix each second",
        "at most {gnss_missed_share:.0%} of the seconds missed",
        f"{_R144}; the share is {OURS}",
    ),
    Check(
        "gnss.accuracy",
        "Its positions are accurate",
        "at 0.95, {gnss_open_sky_m:g} m in open sky and {gnss_urban_m:g} m in town",
        f"{_R144}; the formula is from a third party's test script (unconfirmed)",
    ),
    Check(
        "gnss.first-fix",
        "It finds its position after a cold start",
        "within {gnss_first_fix_s:g} s of the log's start",
        "UNECE's working slides, for -130 dBm (unconfirmed)",
    ),
    Check(
        "gnss.reacquisition",
        "It finds its position again after its signals were blocked",
        "within {gnss_reacquisition_s:g} s of the end of a blockage of {gnss_blocked_s:g} s",
        f"a quotation of {_ANNEX}, for -130 dBm (unconfirmed)",
    ),
)


def gnss_verdicts(checks: Sequence[Check], found: Measurements, limits: Limits, urban: bool) -> list[Verdict]:
    """A log that is too short can fail a check, but passes none."""
    judges: dict[str, Callable[[], Outcome]] = {
        "gnss.sentences": lambda: _sentences(found),
        "gnss.systems": lambda: _systems(found, limits),
        "gnss.rate": lambda: _rate(found, limits),
        "gnss.accuracy": lambda: _accuracy(found, limits, urban),
        "gnss.first-fix": lambda: _first_fix(found, limits),
        "gnss.reacquisition": lambda: _reacquisition(found, limits),
    }
    verdicts = []
    for check in checks:
        outcome = judges[check.name]()
        if isinstance(outcome, Finding) and outcome.passed:
            if not found.fixes:
                outcome = Unseen(f"{outcome.measured}; but {NO_FIX.reason}")
            elif found.seconds_with_a_fix < limits.gnss_shortest_s:
                outcome = _too_short(outcome.measured, found.seconds_with_a_fix, limits)
        limit = check.limit_text(limits, Expected())
        error_m = None if found.error_m is None else round(found.error_m, 2)
        figures = {"error_m": error_m} if check.name == "gnss.accuracy" else None
        if isinstance(outcome, Unseen):
            verdicts.append(Verdict(check, "not-run", outcome.reason, limit, figures=figures))
        elif outcome.passed:
            verdicts.append(Verdict(check, "pass", outcome.measured, limit, runs=1, figures=figures))
        else:
            verdicts.append(Verdict(check, "fail", outcome.measured, limit, runs=1, failures=1, figures=figures))
    return verdicts


def accuracy_limit_m(limits: Limits, urban: bool) -> float:
    return limits.gnss_urban_m if urban else limits.gnss_open_sky_m


def _too_short(measured: str, seconds: int, limits: Limits) -> Unseen:
    return Unseen(f"{measured}; but the log is too short: it has {seconds} s of fixes, not {limits.gnss_shortest_s:g}")


def _sentences(found: Measurements) -> Outcome:
    counts = found.log.sentences
    fewest = max(1, found.seconds_with_a_fix // RAREST_SENTENCE_S - 1)
    problems = []
    for kind in SENTENCES:
        if not counts[kind]:
            problems.append(f"no {kind}")
        elif counts[kind] < fewest:
            problems.append(f"only {counts[kind]} {kind} in {found.length_s:.0f} s")
    problems += [f"the datum is {datum}" for datum in sorted(found.log.datums - {"W84"})]
    measured = "; ".join(problems) or ", ".join(f"{counts[kind]} {kind}" for kind in SENTENCES)
    if found.log.bad_checksums:
        measured += f"; {found.log.bad_checksums} sentences with a bad checksum are left out"
    if problems and found.length_s < RAREST_SENTENCE_S:
        return Unseen(f"{measured}; but the log is too short, at {found.length_s:.0f} s")
    return Finding(not problems, measured)


def _systems(found: Measurements, limits: Limits) -> Outcome:
    if not found.fixes:
        return NO_FIX
    received = {system.lower() for system in found.log.systems}
    missing = [system for system in limits.gnss_systems if system.lower() not in received]
    measured = f"it receives {', '.join(sorted(found.log.systems)) or 'no satellite, by GSA and GSV'}"
    return failed(f"{measured}; not {', '.join(missing)}") if missing else Finding(True, measured)


def _rate(found: Measurements, limits: Limits) -> Outcome:
    if not found.fixes:
        return NO_FIX
    if found.seconds_with_a_fix < 2 and not found.blockages:
        return Unseen("the log has one fix only")
    # Fixes that come only now and then must not pass for a series of blockages.
    is_sparse = found.blockages > found.seconds_with_a_fix / RAREST_SENTENCE_S
    if is_sparse:
        return failed(f"only {found.seconds_with_a_fix} of {found.length_s:.0f} seconds have a fix")
    seconds = found.seconds_with_a_fix + found.seconds_missed
    measured = f"{found.seconds_missed} of {seconds} seconds have no fix"
    if found.blockages:
        measured += f", apart from {found.blockages} blockages"
    return Finding(found.seconds_missed <= limits.gnss_missed_share * seconds, measured)


def _accuracy(found: Measurements, limits: Limits, urban: bool) -> Outcome:
    if not found.fixes:
        return failed(f"the log has no fix in its {found.length_s:.0f} s")
    if found.error_m is None:
        return failed("no fix lies within the route's times; both must be in UTC")
    measured = f"{found.error_m:.1f} m {'in town' if urban else 'in open sky'}, from {found.north.count} fixes"
    if found.north.count < found.fixes:
        measured += f" ({found.fixes - found.north.count} more lie outside the route's times)"
    if found.log.mean_pdop is not None:
        measured += f", with a mean PDOP of {found.log.mean_pdop:.1f}"
    if found.error_m > accuracy_limit_m(limits, urban):
        return failed(measured)
    if found.seconds_compared < limits.gnss_shortest_s:
        return _too_short(measured, found.seconds_compared, limits)
    if found.length_s < APPROVAL_RUN_S:
        measured += f"; the log has {found.length_s:.0f} s, where type approval takes an hour"
    return Finding(True, measured)


def _first_fix(found: Measurements, limits: Limits) -> Outcome:
    if found.first_fix_s is None:
        measured = f"the log has no fix in its {found.length_s:.0f} s"
        return failed(measured) if found.length_s > limits.gnss_first_fix_s else Unseen(measured)
    if found.first_fix_s == 0:
        return Unseen("the log begins with a fix, so it shows no cold start")
    return Finding(found.first_fix_s <= limits.gnss_first_fix_s, f"the first fix came after {found.first_fix_s:.0f} s")


def _reacquisition(found: Measurements, limits: Limits) -> Outcome:
    """A log cannot show when the signals came back, so the blockage is taken to have had its set length."""
    if not found.fixes:
        return NO_FIX
    allowed_s = limits.gnss_blocked_s + limits.gnss_reacquisition_s
    if found.last_outage_s > allowed_s:
        return failed(f"no fix in the last {found.last_outage_s:.0f} s")
    if not found.blockages:
        return Unseen(f"the log has no outage of about {limits.gnss_blocked_s:g} s that ends with a fix")
    took_s = max(0.0, found.longest_outage_s - limits.gnss_blocked_s)
    measured = f"{took_s:.0f} s, by the longest of {found.blockages} outages ({found.longest_outage_s:.0f} s)"
    return Finding(found.longest_outage_s <= allowed_s, measured)
