"""The scripts in which the tester plays a PSAP. Each leaves the IVS at rest, with no reason to call again."""

from collections.abc import Callable
from functools import partial

from harness.conform.ear import MESSAGE_S, SEND, Sending
from harness.conform.judging import NG
from harness.conform.tester import BETWEEN_CALLS_S, Call, Part, Script, Tester
from modem.link.ivs_modem import NACKS_FOR_ROBUST
from modem.link.psap_modem import ACK_REPEATS, CLEAR_DOWN_ACK
from modem.phy.transmission import BLOCKS
from modem.phy.waveforms import Message
from modem.telephone.interface import Ending

# Longer than any limit, so that a slow unit is measured and not just missed.
ASK_S = 7.0
TRANSFER_S = 16.0
LISTEN_S = 3.0
# With some to spare for those that a fade takes.
NACKS_BEFORE_RESTART = NACKS_FOR_ROBUST + 4
CALL_BACK_AFTER_S = 2.0
BUSY = 486


def _new(call: Call, since_s: float) -> Sending | None:
    """A transmission that has begun since then, and is still heard."""
    latest = call.trace.uplink.latest
    return latest if latest and latest.at_s > since_s and not latest.transmission.ended else None


def await_send(call: Call) -> Part:
    yield from call.wait(call.limits.latest(call.limits.t4_s), lambda: call.trace.uplink.said(SEND))


def ask(call: Call) -> Part:
    since_s = call.now_s
    yield from call.repeat(call.message(Message.START), ASK_S, lambda: _new(call, since_s))


def receive(call: Call, since_s: float) -> Part:
    """As a standard PSAP: NACK while a transmission is heard, and otherwise START, until there is an MSD."""
    deadline_s = call.now_s + TRANSFER_S
    while call.now_s < deadline_s and not _has_msd(call, since_s):
        if not any(sending.at_s > since_s for sending in call.trace.uplink.sendings) and call.now_s > since_s + ASK_S:
            return
        yield call.message(Message.NACK if _new(call, since_s) else Message.START)


def _has_msd(call: Call, since_s: float) -> bool:
    return any(sending.msd and sending.at_s > since_s for sending in call.trace.uplink.sendings)


def acknowledge(call: Call, link: bool = True, higher: bool = True, value: int | None = None) -> Part:
    yield from [call.message(Message.ACK)] * (ACK_REPEATS * link)
    yield from [call.tables.air.control.higher_layer_ack(call.config.tester.ack_value if value is None else value)] * (
        ACK_REPEATS * higher
    )


def transfer(call: Call, then: Script = acknowledge) -> Part:
    since_s = call.now_s
    yield from receive(call, since_s - MESSAGE_S)
    if _has_msd(call, since_s - MESSAGE_S):
        yield from then(call)


def acknowledge_and_listen(call: Call, link: bool = True, higher: bool = True) -> Part:
    yield from acknowledge(call, link, higher)
    yield from call.wait(LISTEN_S + (0 if higher else call.limits.latest(call.limits.t6_s)))


def push(call: Call, then: Script = acknowledge_and_listen) -> Part:
    yield from await_send(call)
    yield from transfer(call, then)


def silent(call: Call) -> Part:
    yield from call.wait(call.limits.latest(call.limits.t5_s) + LISTEN_S)
    if call.dials:
        yield from transfer(call)


def nacks(call: Call) -> Part:
    yield from await_send(call)
    yield from ask(call)
    if sending := _new(call, 0):
        yield from call.repeat(call.message(Message.NACK), sending.block_s * BLOCKS + MESSAGE_S)
        yield from acknowledge(call)


def restart(call: Call, nack_count: int = 0) -> Part:
    yield from await_send(call)
    yield from ask(call)
    if first := _new(call, 0):
        yield from [call.message(Message.NACK)] * nack_count
        yield from call.repeat(
            call.message(Message.START), ASK_S, lambda: (each := _new(call, first.at_s)) and each.has_sync
        )
        if nack_count:  # and on past T7
            yield from call.repeat(
                call.message(Message.NACK), first.at_s + call.limits.latest(call.limits.t7_s) + LISTEN_S - call.now_s
            )
        else:
            yield from call.repeat(call.message(Message.NACK), TRANSFER_S / 2, lambda: _has_msd(call, first.at_s))
        yield from acknowledge(call)


def fresh(call: Call) -> Part:
    yield from acknowledge(call)
    yield from call.wait(1.0)
    yield from transfer(call)


def clear_down(call: Call) -> Part:
    yield from acknowledge(call, value=CLEAR_DOWN_ACK)
    yield from call.wait(call.limits.hang_up_s + call.limits.round_trip_s)


def drop(call: Call) -> Part:
    yield from await_send(call)
    yield from ask(call)
    call.telephone.drop(Ending("network out of order", normal=False))


def ng_info(call: Call) -> Part:
    yield from call.wait(LISTEN_S)
    if call.telephone.carries_msds:
        call.telephone.request_msd()
        yield from call.wait(call.limits.latest(call.limits.t5_s), lambda: call.news)
        call.telephone.confirm_msds(True)
        yield from call.wait(MESSAGE_S)
    elif not call.is_ng_only:
        yield from transfer(call)


def finish(call: Call) -> Part:
    """Takes the MSD in whichever way the unit has."""
    if call.is_ng_only:
        yield from call.wait(1.0)
    else:
        yield from push(call, then=acknowledge)


def _one_call(script: Script, **options: bool) -> Callable[[Tester], object]:
    return lambda tester: tester.trigger(script, **options)


def _clear_down(tester: Tester) -> None:
    trace = tester.trigger(partial(push, then=clear_down))
    if trace.cleared_down_s is not None:
        tester.watch_for_redial(trace, tester.config.limits.no_redial_s, finish)


def _drop(tester: Tester) -> None:
    tester.watch_for_redial(tester.trigger(drop), tester.config.limits.redial_s, finish)


def _call_back(tester: Tester, limit: str = "") -> None:
    limits = tester.config.limits
    first = tester.trigger(finish, acknowledge_ng=tester.profile == NG)
    target = tester.return_address or tester.caller or tester.config.tester.number
    if first.connected and not first.failure and target:
        first.leads_to_our_call = True
        tester.pause(getattr(limits, limit) if limit else CALL_BACK_AFTER_S)
        tester.dial(target, lambda call: call.wait(1.0), wait_s=limits.call_back_s, title="our call")


def _ng_bye(tester: Tester) -> None:
    trace = tester.trigger(lambda call: call.wait(1.0), acknowledge_ng=True)
    limits = tester.config.limits
    tester.watch_for_redial(trace, limits.no_redial_s if trace.ng_acknowledged else BETWEEN_CALLS_S, finish)


def _ng_refusal(tester: Tester) -> None:
    trace = tester.trigger(finish, acknowledge_ng=True, refusal=BUSY)
    limits = tester.config.limits
    tester.watch_for_redial(trace, limits.no_redial_s if trace.ng_acknowledged else limits.redial_s, finish)


SCRIPTS: dict[str, Callable[[Tester], object]] = {
    "push": _one_call(push),
    "pull": _one_call(transfer),
    "silent": _one_call(silent),
    "nacks": _one_call(nacks),
    "restart": _one_call(restart),
    "robust": _one_call(partial(restart, nack_count=NACKS_BEFORE_RESTART)),
    "link-ack": _one_call(partial(push, then=partial(acknowledge_and_listen, higher=False))),
    "higher-ack": _one_call(partial(push, then=partial(acknowledge_and_listen, link=False))),
    "fresh": _one_call(partial(push, then=fresh)),
    "clear-down": _clear_down,
    "drop": _drop,
    "call-back": _call_back,
    "t9-answers": partial(_call_back, limit="t9_answers_s"),
    "t9-ends": partial(_call_back, limit="t9_ends_s"),
    "ng": _one_call(ng_info, acknowledge_ng=True),
    "ng-bye": _ng_bye,
    "ng-refusal": _ng_refusal,
}
