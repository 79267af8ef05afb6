"""Judges an IVS's conduct: what it does when it is asked, acknowledged, ignored, dropped and called back."""

import math

from harness.conform.ear import ACK, HIGHER_ACK, MESSAGE_S, NACK, SEND, START, Said, Sending
from harness.conform.judging import WITH_A_MODEM, Evidence, Finding, Outcome, Unseen, failed
from harness.conform.trace import Trace, readable_msd, runs
from modem.link.contact.diagnosis import no_crc_advice
from modem.link.ivs_modem import NACKS_FOR_ROBUST, STARTS_TO_RESTART

NO_SENDING = Unseen("no transmission was heard", WITH_A_MODEM)
# A restart takes three STARTs, and an IVS passes over those that were on their way when it began.
STARTS_ON_THEIR_WAY = 3
# An IVS may count T7 from the first START, which is this long before its sync frame.
LOCKING_S = 1.6


def _delivery(trace: Trace, run: Evidence, asked_s: float) -> Outcome:
    """Of the MSD that the STARTs from this moment on ask for."""
    begin_s = run.limits.begin_s + run.limits.round_trip_s
    sendings = [sending for sending in trace.sendings if sending.at_s > asked_s - MESSAGE_S]
    decoded = next((sending.msd for sending in sendings if sending.msd), None)
    if not sendings:
        hung_up = f"; it hung up after {trace.hung_up_s:.2f} s" if trace.hung_up_s is not None else ""
        asked = len(trace.downlink.said(START, after_s=asked_s - MESSAGE_S)) * MESSAGE_S >= run.limits.begin_s
        return (
            failed(f"no transmission after START{hung_up}") if asked or hung_up else Unseen("too few STARTs were sent")
        )
    if not decoded:
        return failed(no_crc_advice(run.tables)) if trace.script else Unseen(no_crc_advice(run.tables))
    delay_s = sendings[0].at_s - asked_s
    measured = (
        f"{sendings[0].mode} mode {delay_s:.2f} s after the first START; MSD at {decoded.at_s:.2f} s, in RV{decoded.rv}"
    )
    if not sendings[0].has_sync:
        return failed(f"no sync frame was heard; {measured}")
    return Finding(delay_s <= begin_s and sendings[0].mode == "fast", measured)


def push(trace: Trace, run: Evidence) -> Outcome:
    sends, starts = trace.uplink.said(SEND), trace.downlink.said(START)
    if not sends:
        hung_up = f"; it hung up after {trace.hung_up_s:.2f} s" if trace.hung_up_s is not None else ""
        return failed(f"no SEND was heard{hung_up}") if trace.script else Unseen("no SEND was heard")
    if trace.script and sends[0].at_s > run.limits.answer_s + run.limits.round_trip_s:
        return failed(f"the first SEND came after {sends[0].at_s:.2f} s")
    if starts:
        return _delivery(trace, run, starts[0].at_s)
    if trace.script:
        return failed(f"it hung up after {trace.length_s:.2f} s")
    decoded = next((each.msd for each in trace.sendings if each.msd and each.at_s > sends[0].at_s), None)
    return Finding(True, f"SEND, and an MSD at {decoded.at_s:.2f} s") if decoded else Unseen("no START was heard")


def pull(trace: Trace, run: Evidence) -> Outcome:
    starts = trace.downlink.said(START)
    if not starts:
        return failed(f"it hung up after {trace.length_s:.2f} s") if trace.script else Unseen("no START was heard")
    if not trace.script and trace.uplink.said(SEND, before_s=starts[0].at_s):
        return Unseen("the IVS sent SEND first")
    return _delivery(trace, run, starts[0].at_s)


def waits_for_start(trace: Trace, run: Evidence) -> Outcome:
    asked_s = min((said.at_s for said in trace.downlink.said(START)), default=trace.length_s)
    if early := [sending for sending in trace.sendings if sending.at_s < asked_s]:
        return failed(f"it transmits at {early[0].at_s:.2f} s, with no START", certain=True)
    heard_modem = trace.uplink.said(SEND) or any(each.sendings for each in run.traces)
    if asked_s < run.limits.t5_s or not heard_modem:
        return Unseen("its modem was not heard waiting")
    return Finding(True, f"no transmission in {asked_s:.1f} s without START")


def _order_to_restart(trace: Trace) -> tuple[Sending, list[Said], int] | None:
    """The first transmission, the STARTs that it has to obey, and the NACKs before those."""
    if not trace.sendings:
        return None
    first = trace.sendings[0]
    ack = trace.first_ack(first.at_s)
    since = trace.downlink.said(START, NACK, after_s=first.at_s, before_s=ack.at_s if ack else math.inf)
    for starts in runs(since, by_kind=True):
        nacks = sum(said.kind == NACK for said in since if said.at_s < starts[0].at_s)
        obeyed = any(starts[0].at_s < sending.at_s < starts[-1].at_s + 1 for sending in trace.sendings[1:])
        if starts[0].kind == START and (obeyed or len(starts) >= STARTS_TO_RESTART + 2 * STARTS_ON_THEIR_WAY):
            return first, starts, nacks
    return None


def _restart(trace: Trace, run: Evidence, mode: str) -> Outcome:
    order = _order_to_restart(trace)
    if not order or (order[2] >= NACKS_FOR_ROBUST) != (mode == "robust"):
        return Unseen(f"no restart was ordered after {'ten' if mode == 'robust' else 'few'} NACKs")
    first, starts, nacks = order
    again = next((each for each in trace.sendings[1:] if each.has_sync and each.at_s > starts[0].at_s), None)
    if not again:
        return failed(f"no new sync frame after {len(starts)} STARTs")
    measured = (
        f"a {again.mode} sync frame {again.at_s - starts[0].at_s:.2f} s after STARTs began, with {nacks} NACKs before"
    )
    if first.msd and again.msd and first.msd.payload != again.msd.payload:
        return failed(f"{measured}, but with another MSD", certain=True)
    if trace.script and not again.msd:
        return failed(f"{measured}, but no MSD can be read from it")
    in_time = again.at_s - starts[0].at_s <= run.limits.begin_s + 2 * run.limits.round_trip_s
    return Finding(again.mode == mode and in_time, measured)


def restart(trace: Trace, run: Evidence) -> Outcome:
    return _restart(trace, run, "fast")


def robust(trace: Trace, run: Evidence) -> Outcome:
    return _restart(trace, run, "robust")


def _next_request_s(trace: Trace, after_s: float) -> float:
    return min((said.at_s for said in trace.downlink.said(START, after_s=after_s)), default=math.inf)


def _stop(trace: Trace, run: Evidence, kind: str) -> Outcome:
    ack = trace.first_ack()
    if not ack or ack.kind != kind or not trace.sendings:
        return Unseen(f"no transmission was stopped by a {'link-layer ACK' if kind == ACK else kind}")
    limit_s = run.limits.stop_s + run.limits.round_trip_s
    stop_s = trace.last_signal_s(_next_request_s(trace, ack.at_s)) - ack.at_s
    if stop_s <= limit_s and not trace.shows(ack.at_s + limit_s):
        return Unseen("the recording ends too soon")
    return Finding(stop_s <= limit_s, f"its last signal ends {stop_s:.2f} s after the first {kind} begins")


def link_ack(trace: Trace, run: Evidence) -> Outcome:
    return _stop(trace, run, ACK)


def higher_ack(trace: Trace, run: Evidence) -> Outcome:
    return _stop(trace, run, HIGHER_ACK)


def voice(trace: Trace, run: Evidence) -> Outcome:
    acks = trace.downlink.said(HIGHER_ACK)
    if not acks or trace.cleared_down_s is not None:
        return Unseen("no positive higher-layer ACK was sent")
    latest_s = run.limits.stop_s + run.limits.round_trip_s if trace.script else math.inf  # people speak when they like
    return run.voice_between(trace, acks[0].at_s, 0, (-math.inf, latest_s), "the first higher-layer ACK")


def t5(trace: Trace, run: Evidence) -> Outcome:
    limits, sends = run.limits, trace.uplink.said(SEND)
    if _next_request_s(trace, -1) < limits.latest(limits.t5_s) + 1 or not trace.connected:
        return Unseen("START came in time")
    # It began to count when it began to send, and that reached us late.
    origin_s = min(sends[0].at_s, limits.round_trip_s / 2) if sends else 0.0
    window = limits.earliest(limits.t5_s) - origin_s, limits.latest(limits.t5_s)
    return run.voice_between(trace, origin_s, 0, window, "connection")


def t6(trace: Trace, run: Evidence) -> Outcome:
    ack, limits = trace.first_ack(), run.limits
    if not ack or trace.downlink.said(HIGHER_ACK) or not trace.sendings:
        return Unseen("no link-layer ACK came without a higher-layer one")
    stop_s = trace.last_signal_s()
    window = limits.earliest(limits.t6_s), limits.latest(limits.t6_s) if trace.script else math.inf
    return run.voice_between(trace, stop_s, stop_s, window, "it stopped")


def t7(trace: Trace, run: Evidence) -> Outcome:
    if not trace.sendings:
        return NO_SENDING
    limits, first, ack = run.limits, trace.sendings[0], trace.first_ack()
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
    spoken = run.voice_between(trace, first.at_s, last.end_s, window, "its first sync frame")
    if isinstance(spoken, Finding):
        return Finding(spoken.passed, f"it transmits for {sent_s:.1f} s; {spoken.measured}")
    if last.whole:
        return Unseen(f"its RVs ran out after {sent_s:.1f} s, and {spoken.reason}")
    return Finding(True, f"it transmits for {sent_s:.1f} s")


def stays_on(trace: Trace, run: Evidence) -> Outcome:
    if trace.hung_up_s is not None and (trace.cleared_down_s is None or trace.hung_up_s < trace.cleared_down_s):
        return failed(f"it hung up after {trace.hung_up_s:.2f} s, with no clear-down", certain=True)
    if trace.cleared_down_s is not None or not trace.connected:
        return Unseen("the call was cleared down")
    return Finding(True, f"on the line until we hung up, after {trace.length_s:.1f} s")


def fresh_msd(trace: Trace, run: Evidence) -> Outcome:
    ack = trace.first_ack()
    asked_s = _next_request_s(trace, ack.at_s) if ack else math.inf
    if not ack or asked_s == math.inf or (not trace.script and trace.uplink.said(SEND, after_s=ack.at_s)):
        return Unseen("no second MSD was asked for")
    delivery = _delivery(trace, run, asked_s)
    if not (isinstance(delivery, Finding) and delivery.passed):
        return delivery
    before = [payload for at_s, payload in trace.payloads if at_s < ack.at_s]
    return next_identifier(
        before[-1] if before else b"", next(each for at_s, each in trace.payloads if at_s > asked_s - MESSAGE_S)
    )


def next_identifier(earlier: bytes, later: bytes) -> Outcome:
    first, second = readable_msd(earlier), readable_msd(later)
    if not (first and second):
        return Unseen("an MSD cannot be read")
    right = second.message_id in (first.message_id % 255 + 1, (first.message_id + 1) % 256)
    return Finding(right, f"identifier {first.message_id}, then {second.message_id}")


def clear_down(trace: Trace, run: Evidence) -> Outcome:
    limit_s = run.limits.hang_up_s + run.limits.round_trip_s
    if trace.cleared_down_s is None:
        return Unseen("no clear-down was sent")
    if trace.hung_up_s is not None:
        after_s = trace.hung_up_s - trace.cleared_down_s
        return Finding(after_s <= limit_s, f"it hung up {after_s:.2f} s after the first clear-down began")
    if not trace.shows(trace.cleared_down_s + limit_s):
        return Unseen("the call was ended by the PSAP")
    return failed(f"still on the line {trace.length_s - trace.cleared_down_s:.1f} s after clear-down")


def no_redial(trace: Trace, run: Evidence) -> Outcome:
    if not trace.watched_s:
        return Unseen("no call was ended in that way")
    if trace.redial_s is not None:
        return failed(f"it called again after {trace.redial_s:.1f} s", certain=trace.hung_up_s is not None)
    return Finding(True, f"no call in {trace.watched_s:g} s")


def redial(trace: Trace, run: Evidence) -> Outcome:
    if not trace.watched_s:
        return Unseen("no call was dropped")
    if not trace.redial:
        return failed(f"no call in {trace.watched_s:g} s", certain=True)
    with_what = "with an MSD" if trace.redial.payloads else "but sent no MSD"
    return Finding(bool(trace.redial.payloads), f"it called again after {trace.redial_s:.1f} s, {with_what}")


def _call_back(trace: Trace, should_answer: bool) -> Outcome:
    if not trace.waited_s:
        return Unseen("it did not say how to call it back; set tester.number")
    measured = f"answered after {trace.waited_s:.1f} s" if trace.connected else trace.ending
    return Finding(trace.connected == should_answer, measured, certain=True)


def answers_call_back(trace: Trace, run: Evidence) -> Outcome:
    return _call_back(trace, should_answer=True)


def refuses_call_back(trace: Trace, run: Evidence) -> Outcome:
    return _call_back(trace, should_answer=False)
