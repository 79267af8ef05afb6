"""Judges a PSAP: what it sends, what it can decode, and when it gives up."""

import itertools
import math
from collections.abc import Callable

from harness.conform.ear import ACK, HIGHER_ACK, MESSAGE_S, NACK, SEND, START, Said, Sending
from harness.conform.judging import WITH_A_MODEM, Evidence, Finding, Outcome, Unseen, failed, on_the_grid
from harness.conform.trace import Trace, readable_msd, runs, slots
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


def _hung_up(trace: Trace) -> str:
    return "" if trace.hung_up_s is None else f"; it hung up after {trace.hung_up_s:.2f} s"


def _messages(trace: Trace) -> list[Said]:
    return trace.downlink.said(*MAY_FOLLOW)


def answers_send(trace: Trace, run: Evidence) -> Outcome:
    sends, starts, limit_s = (
        trace.uplink.said(SEND),
        trace.downlink.said(START),
        run.limits.answer_s + run.limits.round_trip_s,
    )
    if not sends and not (trace.script and (starts or trace.hung_up_s is not None)):
        return Unseen("no SEND was sent")
    sent_s = sends[0].at_s if sends else 0.0
    if starts:
        return Finding(
            starts[0].at_s - sent_s <= limit_s, f"START {starts[0].at_s - sent_s:.2f} s after the first SEND"
        )
    return (
        failed(f"no START after SEND{_hung_up(trace)}") if trace.shows(sent_s + limit_s) else Unseen("it ends too soon")
    )


def order(trace: Trace, run: Evidence) -> Outcome:
    messages = _messages(trace)
    if not messages:
        return Unseen("no message was heard", WITH_A_MODEM)
    kinds = [kind for kind, _ in itertools.groupby(said.kind for said in messages)]
    measured = ", ".join(kinds[:12]) + ", ..." * (len(kinds) > 12)
    if trace.script and kinds[0] != START:
        return failed(f"{measured}: it does not begin with START")
    for earlier, later in itertools.pairwise(kinds):
        if later not in MAY_FOLLOW[earlier]:
            return failed(f"{measured}: {later} may not follow {earlier}", certain=True)
    began_s = trace.sendings[0].at_s if trace.sendings else math.inf
    if trace.script and (early := trace.downlink.said(NACK, ACK, HIGHER_ACK, before_s=began_s)):
        return failed(f"{early[0].kind} at {early[0].at_s:.2f} s, before any transmission", certain=True)
    return Finding(True, measured)


def nack(trace: Trace, run: Evidence) -> Outcome:
    limit_s = run.limits.answer_s + run.limits.round_trip_s
    lasting = (each for each in trace.sendings if each.has_sync and each.end_s - each.at_s > limit_s)
    sending = next(lasting, None)
    ack = sending and trace.first_ack(sending.at_s)
    nacks = trace.downlink.said(NACK, after_s=sending.at_s) if sending else []
    if sending and nacks:
        delay_s = nacks[0].at_s - sending.at_s
        return Finding(delay_s <= limit_s, f"NACK {delay_s:.2f} s after the sync frame began")
    if trace.script and not ack and any(each.has_sync for each in trace.sendings):
        return failed(f"no NACK during {len(trace.sendings)} transmissions")
    if not sending or (ack and ack.at_s - sending.at_s <= limit_s):
        return Unseen("no transmission lasted long enough")
    return failed(f"no NACK during a transmission of {sending.end_s - sending.at_s:.1f} s")


def _acks_of(trace: Trace) -> tuple[list[Said], int, int]:
    """Those for the first MSD, and how many link-layer and higher-layer ones they show to have been sent."""
    if not (first := trace.first_ack()):
        return [], 0, 0
    next_request_s = min((said.at_s for said in trace.downlink.said(START, after_s=first.at_s)), default=math.inf)
    acks = trace.downlink.said(ACK, HIGHER_ACK, before_s=next_request_s)
    link = sum(slots(each) for each in runs([said for said in acks if said.kind == ACK]))
    return acks, link, next((slots(each) for each in runs(acks, by_kind=True) if each[0].kind == HIGHER_ACK), 0)


def ack_count(trace: Trace, run: Evidence) -> Outcome:
    (acks, link, higher), wanted = _acks_of(trace), run.limits.acks
    if not acks:
        return NO_ACK
    measured = _ACKS.format(link, higher)
    if sum(each.has_sync and each.at_s < acks[-1].at_s for each in trace.sendings) > 1 and link > wanted:
        return failed(f"{measured}, perhaps for two transmissions")
    if max(link, higher) > wanted:
        return failed(measured, certain=True)
    if higher < wanted and not trace.script and trace.length_s < acks[-1].at_s + 3 * MESSAGE_S:
        return Unseen(f"the recording ends after {measured}")
    # A fade can hide either end of either run, so each kind need be whole in only one try.
    tries = [
        each for each in run.traces if trace.script and each.script == trace.script and each.attempt < trace.attempt
    ]
    for _, earlier_link, earlier_higher in map(_acks_of, tries):
        link, higher = wanted if earlier_link == wanted else link, wanted if earlier_higher == wanted else higher
    return Finding(link in (0, wanted) and higher == wanted, _ACKS.format(link, higher))


def ack_value(trace: Trace, run: Evidence) -> Outcome:
    values = sorted({said.value for said in trace.downlink.said(HIGHER_ACK)})
    if not values:
        return Unseen("no higher-layer ACK was heard", WITH_A_MODEM)
    return Finding(set(values) <= {0, 2}, f"value {' and '.join(map(str, values))}")


def timing(trace: Trace, run: Evidence) -> Outcome:
    by_kind = {
        kind: [each for each in runs(_messages(trace), by_kind=True) if each[0].kind == kind] for kind in MAY_FOLLOW
    }
    outcomes = (on_the_grid(each, run.limits, f"{kind}s") for kind, each in by_kind.items())
    wrong = (outcome for outcome in outcomes if isinstance(outcome, Finding) and not outcome.passed)
    return next(wrong, on_the_grid([*itertools.chain(*by_kind.values())], run.limits, "messages"))


def _acknowledges(what: str, wanted: Callable[[Sending], object]) -> Callable[[Trace, Evidence], Outcome]:
    def judge(trace: Trace, run: Evidence) -> Outcome:
        sending = next((each for each in trace.sendings if each.msd and wanted(each)), None)
        if not sending:
            unasked = trace.script and not trace.downlink.said(START)
            if trace.script and (unasked or trace.hung_up_s is not None or (trace.sendings and not trace.first_ack())):
                return failed(f"it {'never asked for' if unasked else 'did not take'} the MSD{_hung_up(trace)}")
            if not (trace.script and trace.sendings):
                return Unseen(f"no {what} was sent")
            sending = trace.sendings[-1]
        if ack := trace.first_ack(sending.at_s):
            return Finding(True, f"{ack.kind} {ack.at_s - sending.at_s:.2f} s after the sync frame began")
        sent_s = sending.end_s - sending.at_s
        if trace.script or (sending.whole and trace.shows(sending.at_s + sending.block_s * BLOCKS + 1)):
            return failed(f"no ACK for a transmission of {sent_s:.1f} s{_hung_up(trace)}; are both on the same tables?")
        return Unseen(f"the transmission ends after {sent_s:.1f} s")

    return judge


acknowledges = _acknowledges("good MSD", lambda sending: True)
later_rvs = _acknowledges("MSD that needs later RVs", lambda sending: sending.msd and sending.msd.rv > 0)
robust = _acknowledges("MSD in robust mode", lambda sending: sending.mode == "robust")
inverted = _acknowledges("inverted MSD", lambda sending: sending.transmission.sync_z < 0)


def bad_crc(trace: Trace, run: Evidence) -> Outcome:
    if not (trace.bad_crc and trace.sendings):
        return Unseen("no transmission with a bad CRC was sent")
    if ack := trace.first_ack():
        return failed(f"{ack.kind} at {ack.at_s:.2f} s", certain=True)
    return Finding(True, f"no ACK in {len(trace.sendings)} transmissions, over {trace.length_s:.1f} s")


def asks_again(trace: Trace, run: Evidence) -> Outcome:
    if not (trace.bad_crc and trace.sendings):
        return Unseen("no transmission with a bad CRC was sent")
    first = trace.sendings[0]
    starts = trace.downlink.said(START, after_s=first.at_s + run.limits.answer_s)
    if starts:
        return Finding(True, f"START {starts[0].at_s - first.at_s:.1f} s after the sync frame began")
    if trace.first_ack() or not trace.downlink.said(NACK):
        return Unseen("it did not refuse the transmission")
    return failed(f"no START after all eight RVs{_hung_up(trace)}")


def bad_msd(trace: Trace, run: Evidence) -> Outcome:
    sending = next((each for each in trace.sendings if each.msd and not readable_msd(each.msd.payload)), None)
    if not sending:
        return Unseen("no bad MSD was sent")
    if trace.hung_up_s is not None and trace.cleared_down_s is None:
        return failed(f"it hung up after {trace.hung_up_s:.2f} s", certain=True)
    replies = trace.downlink.said(ACK, HIGHER_ACK, START, after_s=sending.at_s + 1 + run.limits.round_trip_s)
    if reply := trace.first_ack(sending.at_s) or next(iter(replies), None):
        return Finding(True, f"{reply.kind} after {reply.at_s - sending.at_s:.1f} s, and it stays on the line")
    return failed("neither an ACK nor a new request") if trace.script else Unseen("the recording ends too soon")


def operator(trace: Trace, run: Evidence) -> Outcome:
    acks = trace.downlink.said(HIGHER_ACK)
    if not acks or trace.cleared_down_s is not None:
        return Unseen("no positive higher-layer ACK was heard")
    end_s = acks[-1].at_s + MESSAGE_S
    if trace.hung_up_s is not None and trace.script:
        return failed(
            f"it hung up {trace.hung_up_s - end_s:.2f} s after its last ACK, with no clear-down", certain=True
        )
    return run.voice_between(trace, end_s, end_s, (-1, run.limits.stop_s if trace.script else math.inf), "its last ACK")


def t4(trace: Trace, run: Evidence) -> Outcome:
    limits, starts = run.limits, trace.downlink.said(START)
    if trace.uplink.said(SEND) or trace.sendings or not trace.connected:
        return Unseen("the caller was not silent")
    if trace.hung_up_s is not None:
        return failed(f"it hung up on a silent caller after {trace.hung_up_s:.2f} s", certain=True)
    if starts:
        if starts[0].at_s > limits.latest(limits.t4_s):
            return failed(f"it asks for the MSD only after {starts[0].at_s:.2f} s")
        return Unseen(f"it does not wait for SEND, but asks for the MSD after {starts[0].at_s:.2f} s")
    return run.voice_between(trace, 0, 0, (limits.earliest(limits.t4_s), limits.latest(limits.t4_s)), "connection")


def t8(trace: Trace, run: Evidence) -> Outcome:
    limits, messages = run.limits, _messages(trace)
    if not messages or trace.first_ack() or messages[0].kind != START:
        return Unseen("no request went without an MSD")
    began_s, end_s = messages[0].at_s, messages[-1].at_s + MESSAGE_S
    measured = f"its modem holds the line for {end_s - began_s:.1f} s"
    if end_s - began_s > limits.latest(limits.t8_s) + LOCKING_S:
        return failed(f"{measured}{' and more' * (trace.length_s - end_s < 1)}", certain=True)
    if trace.hung_up_s is not None and trace.script:
        return failed(f"it hung up after {trace.hung_up_s:.1f} s, and never gave the operator the line", certain=True)
    if trace.length_s < end_s + 2 or not (trace.script or end_s - began_s > limits.earliest(limits.t8_s)):
        return Unseen("the call ends before T8")
    # With no data, it may give up sooner. Its first and last messages may not have been heard whole.
    if trace.sendings and end_s - began_s < limits.earliest(limits.t8_s) - 2 * MESSAGE_S:
        return failed(f"{measured} only")
    spoken = run.voice_between(trace, end_s, end_s, (-1, limits.stop_s if trace.script else math.inf), "that")
    return (
        Finding(spoken.passed, f"{measured}; {spoken.measured}")
        if isinstance(spoken, Finding)
        else Finding(True, measured)
    )
