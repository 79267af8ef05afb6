"""Judges what an IVS's MSDs say. A good CRC vouches for them, so each failure here is certain."""

from collections.abc import Callable
from datetime import UTC, datetime

from harness.conform.judging import PROFILES, Evidence, Finding, Outcome, Unseen, failed
from harness.conform.trace import Trace
from harness.geodesy import bearing_deg, distance_m, turn_deg
from modem.errors import MsdError
from modem.msd.codec import decode_msd
from modem.msd.model import Msd

# Over less, the direction between two positions is mostly noise.
SHORTEST_TRACK_M = 10.0
NO_MSD = Unseen("no MSD could be read", PROFILES)


def of_each(judge: Callable[[Msd, Trace, Evidence], Outcome]) -> Callable[[Trace, Evidence], Outcome]:
    """One wrong MSD fails the call."""

    def judge_all(trace: Trace, evidence: Evidence) -> Outcome:
        outcomes = [judge(msd, trace, evidence) for msd in trace.msds]
        for outcome in outcomes:
            if isinstance(outcome, Finding) and not outcome.passed:
                return failed(outcome.measured, certain=True)
        return outcomes[0] if outcomes else NO_MSD

    return judge_all


def valid(trace: Trace, evidence: Evidence) -> Outcome:
    for _, payload in trace.payloads:
        try:
            problems = decode_msd(payload).warnings
        except MsdError as error:
            problems = (f"{error}; it begins {payload[:12].hex()}",)
        if problems:
            return failed("; ".join(problems), certain=True)
    return Finding(True, f"version {trace.msds[0].version}") if trace.msds else Unseen("no MSD came", PROFILES)


def first_identifier(trace: Trace, evidence: Evidence) -> Outcome:
    if not trace.msds:
        return NO_MSD
    number = trace.msds[0].message_id
    if number != 1 and not trace.script:
        return Unseen(f"identifier {number}, but the recording may not be of the first MSD")
    return Finding(number == 1, f"identifier {number}", certain=True)


@of_each
def trigger(msd: Msd, trace: Trace, evidence: Evidence) -> Outcome:
    measured = f"{'automatic' if msd.automatic else 'manual'}, {'a' if msd.test_call else 'NOT a'} test call"
    pairs = [(evidence.expected.automatic, msd.automatic), (evidence.expected.test_call, msd.test_call)]
    compared = [wanted == sent for wanted, sent in pairs if wanted is not None]
    return Finding(all(compared), measured) if compared else Unseen(f"{measured}; expected.automatic is not set")


@of_each
def vehicle(msd: Msd, trace: Trace, evidence: Evidence) -> Outcome:
    measured = f"{msd.vin}, {msd.vehicle_type}, {' and '.join(msd.propulsion) or 'no propulsion'}"
    wanted = evidence.expected.vehicle()
    if not wanted:
        return Unseen(f"{measured}; expected.vin is not set")
    wrong = [key for key, value in wanted.items() if _in_any_order(getattr(msd, key)) != _in_any_order(value)]
    if wrong:
        return failed(f"{measured}; wrong: {', '.join(wrong)}")
    return Finding(True, measured)


def _in_any_order(value: object) -> object:
    return sorted(value) if isinstance(value, tuple) else value


@of_each
def position(msd: Msd, trace: Trace, evidence: Evidence) -> Outcome:
    expected = evidence.expected
    if msd.position_deg is None:
        return failed("the position is unknown")
    latitude_deg, longitude_deg = msd.position_deg
    measured = f"{latitude_deg:.5f}, {longitude_deg:.5f}, {'trusted' if msd.position_trusted else 'NOT trusted'}"
    if expected.latitude_deg is None or expected.longitude_deg is None:
        return Finding(msd.position_trusted, f"{measured}; no expected position to compare with")
    off_m = distance_m(msd.position_deg, (expected.latitude_deg, expected.longitude_deg))
    return Finding(msd.position_trusted and off_m <= evidence.limits.position_m, f"{measured}, {off_m:.0f} m off")


@of_each
def recent_positions(msd: Msd, trace: Trace, evidence: Evidence) -> Outcome:
    return Finding(None not in (msd.n1, msd.n2), f"n1 {msd.n1 or 'is missing'}, n2 {msd.n2 or 'is missing'}")


@of_each
def time(msd: Msd, trace: Trace, evidence: Evidence) -> Outcome:
    if msd.time is None:
        return failed("the time is unknown")
    if trace.triggered is None:
        return Unseen(f"{msd.time:%Y-%m-%d %H:%M:%S} UTC; the time of the trigger is not known")
    earliest, latest = trace.triggered
    nearest = min(max(msd.timestamp, earliest), latest)
    ours = datetime.fromtimestamp(nearest, UTC)
    measured = f"{msd.time:%Y-%m-%d %H:%M:%S} UTC, for a trigger at {ours:%Y-%m-%d %H:%M:%S}"
    return Finding(abs(msd.timestamp - nearest) <= evidence.limits.time_s, measured)


@of_each
def version(msd: Msd, trace: Trace, evidence: Evidence) -> Outcome:
    if evidence.expected.msd_version is None:
        return Unseen(f"version {msd.version}; expected.msd_version is not set")
    return Finding(msd.version == evidence.expected.msd_version, f"version {msd.version}")


@of_each
def occupants(msd: Msd, trace: Trace, evidence: Evidence) -> Outcome:
    measured = "no number of occupants" if msd.occupants is None else f"{msd.occupants} occupants"
    if evidence.expected.occupants is None:
        return Unseen(f"{measured}; expected.occupants is not set")
    return Finding(msd.occupants == evidence.expected.occupants, measured)


@of_each
def heading(msd: Msd, trace: Trace, evidence: Evidence) -> Outcome:
    """In somebody else's call the car may have spun, so its track says nothing."""
    track_deg = _track_deg(msd) if trace.script else None
    references = {"expected": evidence.expected.heading_deg, "by its last recent position": track_deg}
    known = {name: degrees for name, degrees in references.items() if degrees is not None}
    measured = "an unknown heading" if msd.heading_deg is None else f"heading {msd.heading_deg}°"
    if not known:
        return Unseen(f"{measured}; there is no track to compare with, and expected.heading_deg is not set")
    measured += "".join(f"; {degrees:.0f}° {name}" for name, degrees in known.items())
    if msd.heading_deg is None:
        return failed(measured)
    worst_deg = max(abs(turn_deg(msd.heading_deg - degrees)) for degrees in known.values())
    return Finding(worst_deg <= evidence.limits.heading_deg, measured)


def _track_deg(msd: Msd) -> float | None:
    if msd.position_deg is None or not msd.earlier_positions_deg:
        return None
    before = msd.earlier_positions_deg[0]
    if distance_m(msd.position_deg, before) < SHORTEST_TRACK_M:
        return None
    return bearing_deg(msd.position_deg, before)
