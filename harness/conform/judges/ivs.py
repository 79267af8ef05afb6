"""Judges an IVS's conduct: what it does when it is asked, acknowledged, ignored, dropped and called back."""

import math
from dataclasses import dataclass

from harness.conform.judging import WITH_A_MODEM, Evidence, Finding, Outcome, Unseen, failed, hung_up_words
from harness.conform.monitor import ACK, HIGHER_ACK, MESSAGE_S, NACK, SEND, START, Said, Sending
from harness.conform.trace import Trace, readable_msd, runs
from modem.link.contact.diagnosis import no_crc_advice
from modem.link.ivs_modem import NACKS_FOR_ROBUST, STARTS_TO_RESTART

NO_SENDING = Unseen("no transmission was heard", WITH_A_MODEM)
# A restart takes three STARTs, and an IVS passes over those that were on their way when it began.
STARTS_ON_THEIR_WAY = 3
# An IVS may count T7 from the first START, which is this long before its sync frame.
LOCKING_S = 1.6


def _delivery(trace: Trace, evidence: Evidence, asked_s: float) -> Outcome:
    """Of the MSD that the STARTs from this moment on ask for."""
    limits = evidence.limits
    sendings = [sending for sending in trace.sendings if sending.at_s > asked_s - MESSAGE_S]
    if not sendings:
        asked_for_s = len(trace.downlink.said(START, after_s=asked_s - MESSAGE_S)) * MESSAGE_S
        if asked_for_s < limits.begin_s and trace.hung_up_s is None:
            return Unseen("too few STARTs were sent")
        return failed(f"no transmission after START{hung_up_words(trace)}")
    decoded = next((sending.msd for sending in sendings if sending.msd), None)
    if not decoded:
        advice = no_crc_advice(evidence.tables)
        return failed(advice) if trace.script else Unseen(advice)
    first = sendings[0]
    delay_s = first.at_s - asked_s
    measured = f"{first.mode} mode {delay_s:.2f} s after the first START"
    measured += f"; MSD at {decoded.at_s:.2f} s, in RV{decoded.rv}"
    if not first.has_sync:
        return failed(f"no sync frame was heard; {measured}")
    return Finding(delay_s <= limits.begin_s + limits.round_trip_s and first.mode == "fast", measured)


def push(trace: Trace, evidence: Evidence) -> Outcome:
    sends = trace.uplink.said(SEND)
    starts = trace.downlink.said(START)
    if not sends:
        return failed(f"no SEND was heard{hung_up_words(trace)}") if trace.script else Unseen("no SEND was heard")
    if trace.script and sends[0].at_s > evidence.limits.answer_s + evidence.limits.round_trip_s:
        return failed(f"the first SEND came after {sends[0].at_s:.2f} s")
    if starts:
        return _delivery(trace, evidence, starts[0].at_s)
    if trace.script:
        return failed(f"it hung up after {trace.length_s:.2f} s")
    for sending in trace.sendings:
        if sending.msd and sending.at_s > sends[0].at_s:
            return Finding(True, f"SEND, and an MSD at {sending.msd.at_s:.2f} s")
    return Unseen("no START was heard")


def pull(trace: Trace, evidence: Evidence) -> Outcome:
    starts = trace.downlink.said(START)
    if not starts:
        return failed(f"it hung up after {trace.length_s:.2f} s") if trace.script else Unseen("no START was heard")
    if not trace.script and trace.uplink.said(SEND, before_s=starts[0].at_s):
        return Unseen("the IVS sent SEND first")
    return _delivery(trace, evidence, starts[0].at_s)


def waits_for_start(trace: Trace, evidence: Evidence) -> Outcome:
    asked_s = min(_next_request_s(trace, -1), trace.length_s)
    early = [sending for sending in trace.sendings if sending.at_s < asked_s]
    if early:
        return failed(f"it transmits at {early[0].at_s:.2f} s, with no START", certain=True)
    heard_modem = trace.uplink.said(SEND) or any(each.sendings for each in evidence.traces)
    if asked_s < evidence.limits.t5_s or not heard_modem:
        return Unseen("its modem was not heard waiting")
    return Finding(True, f"no transmission in {asked_s:.1f} s without START")


@dataclass(frozen=True)
class _RestartOrder:
    first: Sending
    starts: list[Said]
    """Those that it has to obey."""
    nacks_before: int


def _order_to_restart(trace: Trace) -> _RestartOrder | None:
    if not trace.sendings:
        return None
    first, *later = trace.sendings
    ack = trace.first_ack(first.at_s)
    since = trace.downlink.said(START, NACK, after_s=first.at_s, before_s=ack.at_s if ack else math.inf)
    for run in runs(since, by_kind=True):
        if run[0].kind != START:
            continue
        was_obeyed = any(run[0].at_s < sending.at_s < run[-1].at_s + 1 for sending in later)
        if was_obeyed or len(run) >= STARTS_TO_RESTART + 2 * STARTS_ON_THEIR_WAY:
            nacks = [said for said in since if said.kind == NACK and said.at_s < run[0].at_s]
            return _RestartOrder(first, run, len(nacks))
    return None


def _restart(trace: Trace, evidence: Evidence, mode: str) -> Outcome:
    order = _order_to_restart(trace)
    if not order or (order.nacks_before >= NACKS_FOR_ROBUST) != (mode == "robust"):
        return Unseen(f"no restart was ordered after {'ten' if mode == 'robust' else 'few'} NACKs")
    ordered_s = order.starts[0].at_s
    again = next((each for each in trace.sendings[1:] if each.has_sync and each.at_s > ordered_s), None)
    if not again:
        return failed(f"no new sync frame after {len(order.starts)} STARTs")
    delay_s = again.at_s - ordered_s
    measured = f"a {again.mode} sync frame {delay_s:.2f} s after STARTs began, with {order.nacks_before} NACKs before"
    if order.first.msd and again.msd and order.first.msd.payload != again.msd.payload:
        return failed(f"{measured}, but with another MSD", certain=True)
    if trace.script and not again.msd:
        return failed(f"{measured}, but no MSD can be read from it")
    is_in_time = delay_s <= evidence.limits.begin_s + 2 * evidence.limits.round_trip_s
    return Finding(again.mode == mode and is_in_time, measured)


def restart(trace: Trace, evidence: Evidence) -> Outcome:
    return _restart(trace, evidence, "fast")


def robust(trace: Trace, evidence: Evidence) -> Outcome:
    return _restart(trace, evidence, "robust")


def _next_request_s(trace: Trace, after_s: float) -> float:
    return min((said.at_s for said in trace.downlink.said(START, after_s=after_s)), default=math.inf)


def _stop(trace: Trace, evidence: Evidence, kind: str) -> Outcome:
    ack = trace.first_ack()
    if not ack or ack.kind != kind or not trace.sendings:
        return Unseen(f"no transmission was stopped by a {'link-layer ACK' if kind == ACK else kind}")
    limit_s = evidence.limits.stop_s + evidence.limits.round_trip_s
    stop_s = trace.last_signal_s(_next_request_s(trace, ack.at_s)) - ack.at_s
    if stop_s <= limit_s and not trace.shows(ack.at_s + limit_s):
        return Unseen("the recording ends too soon")
    return Finding(stop_s <= limit_s, f"its last signal ends {stop_s:.2f} s after the first {kind} begins")


def link_ack(trace: Trace, evidence: Evidence) -> Outcome:
    return _stop(trace, evidence, ACK)


def higher_ack(trace: Trace, evidence: Evidence) -> Outcome:
    return _stop(trace, evidence, HIGHER_ACK)


def voice(trace: Trace, evidence: Evidence) -> Outcome:
    acks = trace.downlink.said(HIGHER_ACK)
    if not acks or trace.cleared_down_s is not None:
        return Unseen("no positive higher-layer ACK was sent")
    limits = evidence.limits
    latest_s = limits.stop_s + limits.round_trip_s if trace.script else math.inf  # people speak when they like
    return evidence.voice_between(trace, acks[0].at_s, 0, (-math.inf, latest_s), "the first higher-layer ACK")


def t5(trace: Trace, evidence: Evidence) -> Outcome:
    limits = evidence.limits
    sends = trace.uplink.said(SEND)
    if _next_request_s(trace, -1) < limits.latest(limits.t5_s) + 1 or not trace.connected:
        return Unseen("START came in time")
    # It began to count when it began to send, and that reached us late.
    origin_s = min(sends[0].at_s, limits.round_trip_s / 2) if sends else 0.0
    window = limits.earliest(limits.t5_s) - origin_s, limits.latest(limits.t5_s)
    return evidence.voice_between(trace, origin_s, 0, window, "connection")


def t6(trace: Trace, evidence: Evidence) -> Outcome:
    limits = evidence.limits
    ack = trace.first_ack()
    if not ack or trace.downlink.said(HIGHER_ACK) or not trace.sendings:
        return Unseen("no link-layer ACK came without a higher-layer one")
    stop_s = trace.last_signal_s()
    window = limits.earliest(limits.t6_s), limits.latest(limits.t6_s) if trace.script else math.inf
    return evidence.voice_between(trace, stop_s, stop_s, window, "it stopped")


def t7(trace: Trace, evidence: Evidence) -> Outcome:
    if not trace.sendings:
        return NO_SENDING
    limits = evidence.limits
    first = trace.sendings[0]
    ack = trace.first_ack()
    waited_s = (ack.at_s if ack else trace.length_s) - first.at_s
    if waited_s < limits.latest(limits.t7_s) + 1 and trace.hung_up_s is None:
        return Unseen("no transmission went without an ACK for that long")
    last = [sending for sending in trace.sendings if not ack or sending.at_s < ack.at_s][-1]
    sent_s = last.end_s - first.at_s
    if sent_s > limits.latest(limits.t7_s):
        return failed(f"it still transmits {sent_s:.1f} s after its first sync frame", certain=True)
    earliest_s = limits.earliest(limits.t7_s) - LOCKING_S
    if not last.whole and sent_s < earliest_s - last.block_s:
        return failed(f"it gives up {sent_s:.1f} s after its first sync frame")
    window = earliest_s, limits.latest(limits.t7_s) + last.block_s if trace.script else math.inf
    spoken = evidence.voice_between(trace, first.at_s, last.end_s, window, "its first sync frame")
    if isinstance(spoken, Finding):
        return Finding(spoken.passed, f"it transmits for {sent_s:.1f} s; {spoken.measured}")
    if last.whole:
        return Unseen(f"its RVs ran out after {sent_s:.1f} s, and {spoken.reason}")
    return Finding(True, f"it transmits for {sent_s:.1f} s")


def stays_on(trace: Trace, evidence: Evidence) -> Outcome:
    if trace.hung_up_s is not None and (trace.cleared_down_s is None or trace.hung_up_s < trace.cleared_down_s):
        return failed(f"it hung up after {trace.hung_up_s:.2f} s, with no clear-down", certain=True)
    if trace.cleared_down_s is not None or not trace.connected:
        return Unseen("the call was cleared down")
    return Finding(True, f"on the line until we hung up, after {trace.length_s:.1f} s")


def fresh_msd(trace: Trace, evidence: Evidence) -> Outcome:
    ack = trace.first_ack()
    asked_s = _next_request_s(trace, ack.at_s) if ack else math.inf
    if not ack or asked_s == math.inf or (not trace.script and trace.uplink.said(SEND, after_s=ack.at_s)):
        return Unseen("no second MSD was asked for")
    delivery = _delivery(trace, evidence, asked_s)
    if not (isinstance(delivery, Finding) and delivery.passed):
        return delivery
    before = [payload for at_s, payload in trace.payloads if at_s < ack.at_s]
    after = [payload for at_s, payload in trace.payloads if at_s > asked_s - MESSAGE_S]
    return next_identifier(before[-1] if before else b"", after[0])


def next_identifier(earlier: bytes, later: bytes) -> Outcome:
    first = readable_msd(earlier)
    second = readable_msd(later)
    if first and not second:
        return failed("the new MSD cannot be read", certain=True)
    if not (first and second):
        return Unseen("an MSD cannot be read")
    right = second.message_id in (first.message_id % 255 + 1, (first.message_id + 1) % 256)
    return Finding(right, f"identifier {first.message_id}, then {second.message_id}")


def clear_down(trace: Trace, evidence: Evidence) -> Outcome:
    limit_s = evidence.limits.hang_up_s + evidence.limits.round_trip_s
    if trace.cleared_down_s is None:
        return Unseen("no clear-down was sent")
    if trace.hung_up_s is not None:
        after_s = trace.hung_up_s - trace.cleared_down_s
        return Finding(after_s <= limit_s, f"it hung up {after_s:.2f} s after the first clear-down began")
    if not trace.shows(trace.cleared_down_s + limit_s):
        return Unseen("the call was ended by the PSAP")
    return failed(f"still on the line {trace.length_s - trace.cleared_down_s:.1f} s after clear-down")


def no_redial(trace: Trace, evidence: Evidence) -> Outcome:
    if not trace.watched_s:
        return Unseen("no call was ended in that way")
    if trace.redial_s is not None:
        return failed(f"it called again after {trace.redial_s:.1f} s", certain=trace.hung_up_s is not None)
    return Finding(True, f"no call in {trace.watched_s:g} s")


def redial(trace: Trace, evidence: Evidence) -> Outcome:
    if not trace.watched_s:
        return Unseen("no call was dropped")
    if not trace.redial:
        return failed(f"no call in {trace.watched_s:g} s", certain=True)
    with_what = "with an MSD" if trace.redial.payloads else "but sent no MSD"
    return Finding(bool(trace.redial.payloads), f"it called again after {trace.redial_s:.1f} s, {with_what}")


def redial_as_expected(trace: Trace, evidence: Evidence) -> Outcome:
    """After a drop that follows the ACK. The sources differ on that, so the user may expect either."""
    if evidence.expected.redial_after_msd:
        return redial(trace, evidence)
    return no_redial(trace, evidence)


def t2(trace: Trace, evidence: Evidence) -> Outcome:
    limits = evidence.limits
    if trace.hung_up_s is None:
        return failed(f"still on the line after {trace.length_s:.0f} s", certain=True)
    is_in_time = limits.earliest(limits.t2_s) <= trace.hung_up_s <= limits.latest(limits.t2_s)
    return Finding(is_in_time, f"it hung up after {trace.hung_up_s:.0f} s", certain=True)


def _call_back(trace: Trace, should_answer: bool) -> Outcome:
    if not trace.waited_s:
        return Unseen("it did not say how to call it back; set tester.number")
    measured = f"answered after {trace.waited_s:.1f} s" if trace.connected else trace.ending
    return Finding(trace.connected == should_answer, measured, certain=True)


def answers_call_back(trace: Trace, evidence: Evidence) -> Outcome:
    return _call_back(trace, should_answer=True)


def refuses_call_back(trace: Trace, evidence: Evidence) -> Outcome:
    return _call_back(trace, should_answer=False)
