"""Whether one step of a trial failed, and why."""

from collections.abc import Sequence
from dataclasses import dataclass

from harness.trials import sound
from harness.trials.journal import Entry
from harness.trials.legs import Leg, first_at, kind_of, legs_of
from ivs.control import HIGHEST_MESSAGE_ID
from modem.errors import MsdError
from modem.msd.codec import decode_msd
from psap.incidents.call import CallRecord

WRONG_MSD = "wrong MSD"
ONLY_THE_PSAP = "only the PSAP saw the call"
_ACKS = ("acknowledged", "higher_layer_acknowledged")
_TRIAL_MODE = "see that it has trial = true under [calls]"

Partners = Sequence[CallRecord | None]
"""The PSAP's record of each leg."""


@dataclass(frozen=True)
class Failure:
    """Calls with the same `cause` are counted together. `detail` is this call's own."""

    cause: str
    detail: str | None = None


def main_leg(entry: Entry) -> int:
    """The one whose times count. After a drop that is the last redial that was connected."""
    if kind_of(entry) != "drop":
        return 0
    return max((index for index, leg in enumerate(legs_of(entry)) if leg.connected_at), default=0)


def failure_of(entry: Entry, partners: Partners) -> Failure | None:
    """By both ends' logs."""
    legs = legs_of(entry)
    sent = {digits for leg in legs for digits in leg.sent}
    received = {msd.payload.hex() for call in partners if call for msd in call.msds}
    if legs[0].connected_at and received - sent:
        return Failure(WRONG_MSD)
    kind = kind_of(entry)
    if kind == "drop" and (failure := _redial_failure(legs)):
        return failure
    leg = legs[main_leg(entry)]
    call = partners[main_leg(entry)]
    if not leg.connected_at:
        return _not_connected(leg)
    if call is None:
        return Failure("only the vehicle saw the call")
    if not call.msds:
        return _transfer_failure(leg, call)
    if failure := _trigger_failure(entry, call):
        return failure
    match kind:
        case "tone":
            return _tone_failure(entry, sound.DIRECTIONS)
        case "resend":
            return _resend_failure(leg, call)
        case "call-back":
            return _call_back_failure(legs[-1] if len(legs) > 1 else None, partners[-1], call)
        case "drop" if len(legs) == 1:
            return Failure("the call was not dropped", "its MSD was through first")
    return None


def failure_seen_by_the_vehicle(entry: Entry) -> Failure | None:
    """While a trial runs, an ACK has to stand for the PSAP's log."""
    legs = legs_of(entry)
    kind = kind_of(entry)
    if kind == "drop" and (failure := _redial_failure(legs)):
        return failure
    leg = legs[main_leg(entry)]
    if not leg.connected_at:
        return _not_connected(leg)
    if not leg.has(*_ACKS):
        return _transfer_failure(leg, None)
    if kind == "tone":
        return _tone_failure(entry, ["downlink"])
    if kind == "resend" and not _last_msd_was_acknowledged(leg, least_msds=2):
        return Failure("the IVS heard no request" if len(leg.sent) < 2 else "the new MSD was not acknowledged")
    if kind == "call-back" and (len(legs) == 1 or not legs[-1].connected_at):
        return Failure("no call-back came")
    if kind == "call-back" and not legs[-1].has(*_ACKS):
        return Failure("no MSD in the call-back")
    return None


def _last_msd_was_acknowledged(leg: Leg, least_msds: int) -> bool:
    names = [event[1] for event in leg.events if event[1] in ("msd_made", *_ACKS)]
    return len(leg.sent) >= least_msds and names[-1] in _ACKS


def _not_connected(leg: Leg) -> Failure:
    if not leg.events:
        return Failure("interrupted")
    return Failure(f"not connected ({_why_not_connected(leg)})")


def _why_not_connected(leg: Leg) -> str:
    return "no answer" if leg.has("no_answer") else leg.ending or "no module"


def _transfer_failure(leg: Leg, call: CallRecord | None) -> Failure:
    if not leg.has("timer_expired"):
        return Failure("call dropped", leg.ending)
    if not leg.has("sync_sent"):
        psap_asked = call is not None and first_at(call.events, "requested") is not None
        return Failure("the IVS heard no START", "the PSAP asked for the MSD" if psap_asked else None)
    if call is None:
        return Failure("no ACK came")
    return Failure("the PSAP heard no sync" if first_at(call.events, "sync_heard") is None else "no good CRC")


def _trigger_failure(entry: Entry, call: CallRecord) -> Failure | None:
    if "trigger" not in entry or entry["payload"] != "real":
        return None
    try:
        msd = decode_msd(call.msds[0].payload)
    except MsdError as error:
        return Failure("no valid MSD", str(error))
    if not msd.test_call:
        return Failure("the MSD is not marked as a test")
    if msd.automatic != (entry["trigger"] == "automatic"):
        return Failure("the MSD names the wrong trigger", f"it should be {entry['trigger']}")
    return None


def _tone_failure(entry: Entry, known_directions: Sequence[str]) -> Failure | None:
    tone = entry["tone"]
    for direction in sound.tone_directions(tone):
        if direction not in known_directions:
            continue
        fades = sound.fades_in(entry["measured"].get(direction))
        if fades is None:
            return Failure(f"no {direction} tone")
        if not sound.is_whole(fades, tone):
            heard = f"heard for {fades.duration_s:.2f} of its {tone['duration_s']:g} s"
            return Failure(f"{direction} tone cut short", heard)
    return None


def request_at(call: CallRecord) -> float | None:
    """When the PSAP first asked for an MSD after the first one."""
    return next((event[0] for event in call.events if event[1] == "requested" and event[0] > call.msds[0].at_s), None)


def _resend_failure(leg: Leg, call: CallRecord) -> Failure | None:
    if len(call.msds) > 1:
        return _identifier_failure(call.msds[0].payload, call.msds[1].payload)
    if not leg.has("hanging_up"):
        return Failure("call dropped before the new MSD", leg.ending)
    if request_at(call) is None:
        return Failure("the PSAP asked for no new MSD", _TRIAL_MODE)
    if not leg.has(*_ACKS):
        return Failure("the IVS heard no ACK", "so it could make no new MSD")
    return Failure("the IVS heard no request" if len(leg.sent) < 2 else "the new MSD did not arrive")


def _identifier_failure(first: bytes, second: bytes) -> Failure | None:
    try:
        before = decode_msd(first).message_id
        after = decode_msd(second).message_id
    except MsdError as error:
        return Failure("no valid MSD", str(error))
    if after == before % HIGHEST_MESSAGE_ID + 1:
        return None
    return Failure("the new MSD has the wrong identifier", f"{before}, then {after}")


def _call_back_failure(back: Leg | None, partner: CallRecord | None, first: CallRecord) -> Failure | None:
    if back is None or not back.connected_at:
        if not first.orders:
            return Failure("the PSAP did not call back", _TRIAL_MODE)
        return Failure("the call-back did not get through", first.orders[-1].result)
    if partner is None:
        return Failure("only the vehicle saw the call-back")
    if not partner.msds:
        return Failure("no MSD in the call-back", None if back.has("hanging_up") else back.ending)
    return None


def _redial_failure(legs: Sequence[Leg]) -> Failure | None:
    """None also if the first call never came to its drop, and so failed for a reason of its own."""
    redials = legs[1:]
    if any(leg.connected_at for leg in redials):
        return None
    if redials:
        return Failure(f"no redial got through ({_why_not_connected(redials[-1])})", f"{len(redials)} tried")
    return Failure("no redial was made") if legs[0].has("dropping") else None
