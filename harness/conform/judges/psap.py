"""Judges a PSAP: what it sends, what it can decode, and when it gives up."""

import itertools
import math
from dataclasses import dataclass

from harness.conform.judging import WITH_A_MODEM, Evidence, Finding, Outcome, Unseen, failed, hung_up_words, on_the_grid
from harness.conform.monitor import ACK, HIGHER_ACK, MESSAGE_S, NACK, SEND, START, Said, Sending
from harness.conform.trace import Trace, readable_msd, runs, slots
from modem.link.messages import CLEAR_DOWN_ACK
from modem.phy.transmission import BLOCKS

NO_ACK = Unseen("no ACK was heard", WITH_A_MODEM)
_ACKS = "{} link-layer and {} higher-layer ACKs"
# What may follow each kind of message. After an ACK, START asks for a fresh MSD.
MAY_FOLLOW = {
    START: (START, NACK, ACK, HIGHER_ACK),
    NACK: (NACK, START, ACK, HIGHER_ACK),
    ACK: (ACK, HIGHER_ACK, START),
    HIGHER_ACK: (HIGHER_ACK, START),
}
# A PSAP may count T8 from the sync frame, which comes this long after its first START.
LOCKING_S = 1.6
MOST_KINDS_SHOWN = 12


def _messages(trace: Trace) -> list[Said]:
    return trace.downlink.said(*MAY_FOLLOW)


def answers_send(trace: Trace, evidence: Evidence) -> Outcome:
    sends = trace.uplink.said(SEND)
    starts = trace.downlink.said(START)
    limit_s = evidence.limits.answer_s + evidence.limits.round_trip_s
    had_no_chance = not starts and trace.hung_up_s is None
    if not sends and (had_no_chance or not trace.script):
        return Unseen("no SEND was sent")
    sent_s = sends[0].at_s if sends else 0.0
    if starts:
        delay_s = starts[0].at_s - sent_s
        return Finding(delay_s <= limit_s, f"START {delay_s:.2f} s after the first SEND")
    if not trace.shows(sent_s + limit_s):
        return Unseen("it ends too soon")
    return failed(f"no START after SEND{hung_up_words(trace)}")


def order(trace: Trace, evidence: Evidence) -> Outcome:
    messages = _messages(trace)
    if not messages:
        return Unseen("no message was heard", WITH_A_MODEM)
    kinds = [kind for kind, _ in itertools.groupby(said.kind for said in messages)]
    measured = ", ".join(kinds[:MOST_KINDS_SHOWN])
    if len(kinds) > MOST_KINDS_SHOWN:
        measured += ", ..."
    if trace.script and kinds[0] != START:
        return failed(f"{measured}: it does not begin with START")
    for earlier, later in itertools.pairwise(kinds):
        if later not in MAY_FOLLOW[earlier]:
            return failed(f"{measured}: {later} may not follow {earlier}", certain=True)
    began_s = trace.sendings[0].at_s if trace.sendings else math.inf
    early = trace.downlink.said(NACK, ACK, HIGHER_ACK, before_s=began_s)
    if trace.script and early:
        return failed(f"{early[0].kind} at {early[0].at_s:.2f} s, before any transmission", certain=True)
    return Finding(True, measured)


def nack(trace: Trace, evidence: Evidence) -> Outcome:
    limit_s = evidence.limits.answer_s + evidence.limits.round_trip_s
    synced = [each for each in trace.sendings if each.has_sync]
    sending = next((each for each in synced if each.end_s - each.at_s > limit_s), None)
    ack = trace.first_ack(sending.at_s) if sending else None
    nacks = trace.downlink.said(NACK, after_s=sending.at_s) if sending else []
    if sending and nacks:
        delay_s = nacks[0].at_s - sending.at_s
        return Finding(delay_s <= limit_s, f"NACK {delay_s:.2f} s after the sync frame began")
    if trace.script and synced and not ack:
        return failed(f"no NACK during {len(trace.sendings)} transmissions")
    if not sending or (ack and ack.at_s - sending.at_s <= limit_s):
        return Unseen("no transmission lasted long enough")
    return failed(f"no NACK during a transmission of {sending.end_s - sending.at_s:.1f} s")


@dataclass(frozen=True)
class _Acks:
    """Those for the first MSD. The counts take in any that a fade hid in the middle of a run."""

    link: int
    higher: int
    last_s: float


def _acks_of(trace: Trace) -> _Acks | None:
    first = trace.first_ack()
    if not first:
        return None
    next_request_s = min((said.at_s for said in trace.downlink.said(START, after_s=first.at_s)), default=math.inf)
    acks = trace.downlink.said(ACK, HIGHER_ACK, before_s=next_request_s)
    link = sum(slots(run) for run in runs([said for said in acks if said.kind == ACK]))
    higher = next((slots(run) for run in runs(acks, by_kind=True) if run[0].kind == HIGHER_ACK), 0)
    return _Acks(link, higher, acks[-1].at_s)


def ack_count(trace: Trace, evidence: Evidence) -> Outcome:
    wanted = evidence.limits.acks
    acks = _acks_of(trace)
    if not acks:
        return NO_ACK
    link = acks.link
    higher = acks.higher
    measured = _ACKS.format(link, higher)
    transmissions = [each for each in trace.sendings if each.has_sync and each.at_s < acks.last_s]
    if len(transmissions) > 1 and link > wanted:
        return failed(f"{measured}, perhaps for two transmissions")
    if max(link, higher) > wanted:
        return failed(measured, certain=True)
    if higher < wanted and not trace.script and trace.length_s < acks.last_s + 3 * MESSAGE_S:
        return Unseen(f"the recording ends after {measured}")
    # A fade can hide either end of either run, so each kind need be whole in only one try.
    for other in evidence.traces:
        earlier = _acks_of(other) if other.script == trace.script and other.attempt < trace.attempt else None
        if earlier and earlier.link == wanted:
            link = wanted
        if earlier and earlier.higher == wanted:
            higher = wanted
    return Finding(link in (0, wanted) and higher == wanted, _ACKS.format(link, higher))


def ack_value(trace: Trace, evidence: Evidence) -> Outcome:
    values = sorted({said.value for said in trace.downlink.said(HIGHER_ACK)})
    if not values:
        return Unseen("no higher-layer ACK was heard", WITH_A_MODEM)
    return Finding(set(values) <= {0, CLEAR_DOWN_ACK}, f"value {' and '.join(map(str, values))}")


def timing(trace: Trace, evidence: Evidence) -> Outcome:
    every_run = runs(_messages(trace), by_kind=True)
    for kind in MAY_FOLLOW:
        outcome = on_the_grid([run for run in every_run if run[0].kind == kind], evidence.limits, f"{kind}s")
        if isinstance(outcome, Finding) and not outcome.passed:
            return outcome
    return on_the_grid(every_run, evidence.limits, "messages")


def acknowledges(trace: Trace, evidence: Evidence) -> Outcome:
    return _acknowledges(trace, "good MSD", [each for each in trace.sendings if each.msd])


def later_rvs(trace: Trace, evidence: Evidence) -> Outcome:
    needing_more = [each for each in trace.sendings if each.msd and each.msd.rv > 0]
    return _acknowledges(trace, "MSD that needs later RVs", needing_more)


def robust(trace: Trace, evidence: Evidence) -> Outcome:
    in_robust_mode = [each for each in trace.sendings if each.msd and each.mode == "robust"]
    return _acknowledges(trace, "MSD in robust mode", in_robust_mode)


def inverted(trace: Trace, evidence: Evidence) -> Outcome:
    upside_down = [each for each in trace.sendings if each.msd and each.transmission.sync_z < 0]
    return _acknowledges(trace, "inverted MSD", upside_down)


def _acknowledges(trace: Trace, what: str, of_that_kind: list[Sending]) -> Outcome:
    hung_up = hung_up_words(trace)
    if of_that_kind:
        sending = of_that_kind[0]
    elif not trace.script:
        return Unseen(f"no {what} was sent")
    elif not trace.downlink.said(START):
        return failed(f"it never asked for the MSD{hung_up}")
    elif hung_up or (trace.sendings and not trace.first_ack()):
        return failed(f"it did not take the MSD{hung_up}")
    elif trace.sendings:  # our script sent that kind, whatever our own monitor made of it
        sending = trace.sendings[-1]
    else:
        return Unseen(f"no {what} was sent")
    ack = trace.first_ack(sending.at_s)
    if ack:
        return Finding(True, f"{ack.kind} {ack.at_s - sending.at_s:.2f} s after the sync frame began")
    sent_s = sending.end_s - sending.at_s
    had_its_time = sending.whole and trace.shows(sending.at_s + sending.block_s * BLOCKS + 1)
    if trace.script or had_its_time:
        return failed(f"no ACK for a transmission of {sent_s:.1f} s{hung_up}; are both on the same tables?")
    return Unseen(f"the transmission ends after {sent_s:.1f} s")


def bad_crc(trace: Trace, evidence: Evidence) -> Outcome:
    if not (trace.bad_crc and trace.sendings):
        return Unseen("no transmission with a bad CRC was sent")
    ack = trace.first_ack()
    if ack:
        return failed(f"{ack.kind} at {ack.at_s:.2f} s", certain=True)
    return Finding(True, f"no ACK in {len(trace.sendings)} transmissions, over {trace.length_s:.1f} s")


def asks_again(trace: Trace, evidence: Evidence) -> Outcome:
    if not (trace.bad_crc and trace.sendings):
        return Unseen("no transmission with a bad CRC was sent")
    first = trace.sendings[0]
    starts = trace.downlink.said(START, after_s=first.at_s + evidence.limits.answer_s)
    if starts:
        return Finding(True, f"START {starts[0].at_s - first.at_s:.1f} s after the sync frame began")
    if trace.first_ack() or not trace.downlink.said(NACK):
        return Unseen("it did not refuse the transmission")
    return failed(f"no START after all eight RVs{hung_up_words(trace)}")


def bad_msd(trace: Trace, evidence: Evidence) -> Outcome:
    sending = next((each for each in trace.sendings if each.msd and not readable_msd(each.msd.payload)), None)
    if not sending:
        return Unseen("no bad MSD was sent")
    if trace.hung_up_s is not None and trace.cleared_down_s is None:
        return failed(f"it hung up after {trace.hung_up_s:.2f} s", certain=True)
    replies = trace.downlink.said(ACK, HIGHER_ACK, START, after_s=sending.at_s + 1 + evidence.limits.round_trip_s)
    reply = trace.first_ack(sending.at_s) or next(iter(replies), None)
    if reply:
        return Finding(True, f"{reply.kind} after {reply.at_s - sending.at_s:.1f} s, and it stays on the line")
    return failed("neither an ACK nor a new request") if trace.script else Unseen("the recording ends too soon")


def operator(trace: Trace, evidence: Evidence) -> Outcome:
    acks = trace.downlink.said(HIGHER_ACK)
    if not acks or trace.cleared_down_s is not None:
        return Unseen("no positive higher-layer ACK was heard")
    end_s = acks[-1].at_s + MESSAGE_S
    if trace.hung_up_s is not None and trace.script:
        after_s = trace.hung_up_s - end_s
        return failed(f"it hung up {after_s:.2f} s after its last ACK, with no clear-down", certain=True)
    latest_s = evidence.limits.stop_s if trace.script else math.inf
    return evidence.voice_between(trace, end_s, end_s, (-1, latest_s), "its last ACK")


def t4(trace: Trace, evidence: Evidence) -> Outcome:
    limits = evidence.limits
    starts = trace.downlink.said(START)
    if trace.uplink.said(SEND) or trace.sendings or not trace.connected:
        return Unseen("the caller was not silent")
    if trace.hung_up_s is not None:
        return failed(f"it hung up on a silent caller after {trace.hung_up_s:.2f} s", certain=True)
    if starts:
        if starts[0].at_s > limits.latest(limits.t4_s):
            return failed(f"it asks for the MSD only after {starts[0].at_s:.2f} s")
        return Unseen(f"it does not wait for SEND, but asks for the MSD after {starts[0].at_s:.2f} s")
    return evidence.voice_between(trace, 0, 0, (limits.earliest(limits.t4_s), limits.latest(limits.t4_s)), "connection")


def t8(trace: Trace, evidence: Evidence) -> Outcome:
    limits = evidence.limits
    messages = _messages(trace)
    if not messages or trace.first_ack() or messages[0].kind != START:
        return Unseen("no request went without an MSD")
    end_s = messages[-1].at_s + MESSAGE_S
    held_s = end_s - messages[0].at_s
    measured = f"its modem holds the line for {held_s:.1f} s"
    if held_s > limits.latest(limits.t8_s) + LOCKING_S:
        never_stopped = trace.length_s - end_s < 1
        return failed(f"{measured} and more" if never_stopped else measured, certain=True)
    if trace.hung_up_s is not None and trace.script:
        return failed(f"it hung up after {trace.hung_up_s:.1f} s, and never gave the operator the line", certain=True)
    if trace.length_s < end_s + 2 or (not trace.script and held_s <= limits.earliest(limits.t8_s)):
        return Unseen("the call ends before T8")
    # With no data, it may give up sooner. Its first and last messages may not have been heard whole.
    if trace.sendings and held_s < limits.earliest(limits.t8_s) - 2 * MESSAGE_S:
        return failed(f"{measured} only")
    spoken = evidence.voice_between(trace, end_s, end_s, (-1, limits.stop_s if trace.script else math.inf), "that")
    if isinstance(spoken, Unseen):
        return Finding(True, measured)
    return Finding(spoken.passed, f"{measured}; {spoken.measured}")
