"""Judges what an IVS's MSDs say. A good CRC vouches for them, so each failure here is certain."""

import math
from collections.abc import Callable
from datetime import UTC, datetime

from harness.conform.gnss.truth import north_and_east_m
from harness.conform.judging import PROFILES, Evidence, Finding, Outcome, Unseen, failed
from harness.conform.trace import Trace
from modem.errors import MsdError
from modem.msd.codec import decode_msd
from modem.msd.model import Msd

EARTH_RADIUS_M = 6_371_000
# Over less, the direction between two positions is mostly noise.
SHORTEST_TRACK_M = 10.0
NO_MSD = Unseen("no MSD could be read", PROFILES)


def of_each(judge: Callable[[Msd, Trace, Evidence], Outcome]) -> Callable[[Trace, Evidence], Outcome]:
    def judge_all(trace: Trace, run: Evidence) -> Outcome:
        outcomes = [judge(msd, trace, run) for msd in trace.msds]
        wrong = (failed(each.measured, True) for each in outcomes if isinstance(each, Finding) and not each.passed)
        return next(wrong, next(iter(outcomes), NO_MSD))

    return judge_all


def valid(trace: Trace, run: Evidence) -> Outcome:
    for _, payload in trace.payloads:
        try:
            problems = decode_msd(payload).warnings
        except MsdError as error:
            problems = (f"{error}; it begins {payload[:12].hex()}",)
        if problems:
            return failed("; ".join(problems), certain=True)
    return Finding(True, f"version {trace.msds[0].version}") if trace.msds else Unseen("no MSD came", PROFILES)


def first_identifier(trace: Trace, run: Evidence) -> Outcome:
    if not trace.msds:
        return NO_MSD
    number = trace.msds[0].message_id
    if number != 1 and not trace.script:
        return Unseen(f"identifier {number}, but the recording may not be of the first MSD")
    return Finding(number == 1, f"identifier {number}", certain=True)


@of_each
def trigger(msd: Msd, trace: Trace, run: Evidence) -> Outcome:
    measured = f"{'automatic' if msd.automatic else 'manual'}, {'a' if msd.test_call else 'NOT a'} test call"
    pairs = [(run.expected.automatic, msd.automatic), (run.expected.test_call, msd.test_call)]
    compared = [wanted == sent for wanted, sent in pairs if wanted is not None]
    return Finding(all(compared), measured) if compared else Unseen(f"{measured}; expected.automatic is not set")


@of_each
def vehicle(msd: Msd, trace: Trace, run: Evidence) -> Outcome:
    measured, wanted = (
        f"{msd.vin}, {msd.vehicle_type}, {' and '.join(msd.propulsion) or 'no propulsion'}",
        run.expected.vehicle(),
    )
    if not wanted:
        return Unseen(f"{measured}; expected.vin is not set")
    sent = {key: sorted(value) if isinstance(value := getattr(msd, key), tuple) else value for key in wanted}
    wrong = [
        key for key, value in wanted.items() if sent[key] != (sorted(value) if isinstance(value, tuple) else value)
    ]
    return Finding(not wrong, measured + f"; wrong: {', '.join(wrong)}" * bool(wrong))


@of_each
def position(msd: Msd, trace: Trace, run: Evidence) -> Outcome:
    expected = run.expected
    if msd.position_deg is None:
        return failed("the position is unknown")
    measured = "{:.5f}, {:.5f}, ".format(*msd.position_deg) + ("trusted" if msd.position_trusted else "NOT trusted")
    if expected.latitude_deg is None or expected.longitude_deg is None:
        return Finding(msd.position_trusted, f"{measured}; no expected position to compare with")
    latitude, longitude, other_latitude, other_longitude = map(
        math.radians, (*msd.position_deg, expected.latitude_deg, expected.longitude_deg)
    )
    haversine = math.sin((latitude - other_latitude) / 2) ** 2
    haversine += math.cos(latitude) * math.cos(other_latitude) * math.sin((longitude - other_longitude) / 2) ** 2
    distance_m = 2 * EARTH_RADIUS_M * math.asin(math.sqrt(min(haversine, 1)))
    return Finding(msd.position_trusted and distance_m <= run.limits.position_m, f"{measured}, {distance_m:.0f} m off")


@of_each
def recent_positions(msd: Msd, trace: Trace, run: Evidence) -> Outcome:
    return Finding(None not in (msd.n1, msd.n2), f"n1 {msd.n1 or 'is missing'}, n2 {msd.n2 or 'is missing'}")


@of_each
def time(msd: Msd, trace: Trace, run: Evidence) -> Outcome:
    if msd.time is None:
        return failed("the time is unknown")
    if trace.triggered is None:
        return Unseen(f"{msd.time:%Y-%m-%d %H:%M:%S} UTC; the time of the trigger is not known")
    earliest, latest = trace.triggered
    nearest = min(max(msd.timestamp, earliest), latest)
    ours = datetime.fromtimestamp(nearest, UTC)
    measured = f"{msd.time:%Y-%m-%d %H:%M:%S} UTC, for a trigger at {ours:%Y-%m-%d %H:%M:%S}"
    return Finding(abs(msd.timestamp - nearest) <= run.limits.time_s, measured)


@of_each
def version(msd: Msd, trace: Trace, run: Evidence) -> Outcome:
    if run.expected.msd_version is None:
        return Unseen(f"version {msd.version}; expected.msd_version is not set")
    return Finding(msd.version == run.expected.msd_version, f"version {msd.version}")


@of_each
def occupants(msd: Msd, trace: Trace, run: Evidence) -> Outcome:
    measured = "no number of occupants" if msd.occupants is None else f"{msd.occupants} occupants"
    if run.expected.occupants is None:
        return Unseen(f"{measured}; expected.occupants is not set")
    return Finding(msd.occupants == run.expected.occupants, measured)


@of_each
def heading(msd: Msd, trace: Trace, run: Evidence) -> Outcome:
    """In somebody else's call the car may have spun, so its track says nothing."""
    track_deg = _track_deg(msd) if trace.script else None
    references = {"expected": run.expected.heading_deg, "by its last recent position": track_deg}
    known = {name: degrees for name, degrees in references.items() if degrees is not None}
    measured = "an unknown heading" if msd.heading_deg is None else f"heading {msd.heading_deg}°"
    if not known:
        return Unseen(f"{measured}; there is no track to compare with, and expected.heading_deg is not set")
    measured += "".join(f"; {degrees:.0f}° {name}" for name, degrees in known.items())
    if msd.heading_deg is None:
        return failed(measured)
    worst_deg = max(abs((msd.heading_deg - degrees + 180) % 360 - 180) for degrees in known.values())
    return Finding(worst_deg <= run.limits.heading_deg, measured)


def _track_deg(msd: Msd) -> float | None:
    if msd.position_deg is None or not msd.earlier_positions_deg:
        return None
    north_m, east_m = north_and_east_m(msd.position_deg, msd.earlier_positions_deg[0])
    if math.hypot(north_m, east_m) < SHORTEST_TRACK_M:
        return None
    return math.degrees(math.atan2(east_m, north_m)) % 360
