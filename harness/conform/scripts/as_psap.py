"""The in-band scripts for an IVS. Each leaves it at rest, with no reason to call again."""

from collections.abc import Callable
from functools import partial

from harness.conform.ivs_under_test import ASK_S, TRANSFER_S, Ivs, IvsCall
from harness.conform.monitor import MESSAGE_S, NACK, START, Sending
from harness.conform.scripts.bench import Bench
from modem.link.ivs_modem import NACKS_FOR_ROBUST
from modem.link.messages import CLEAR_DOWN_ACK
from modem.phy.transmission import BLOCKS

LISTEN_S = 3.0
# With some to spare for those that a fade takes.
NACKS_BEFORE_RESTART = NACKS_FOR_ROBUST + 4
CALL_BACK_AFTER_S = 2.0


def push(ivs: Ivs, bench: Bench, link: bool = True, higher: bool = True) -> None:
    call = _answer_in_band(ivs)
    if _receive_pushed_msd(call):
        call.acknowledge(link, higher)
        if not higher:
            call.wait(bench.limits.latest(bench.limits.t6_s))
        call.wait(LISTEN_S)


def pull(ivs: Ivs, bench: Bench) -> None:
    call = _answer_in_band(ivs)
    if _receive(call):
        call.acknowledge()


def silent(ivs: Ivs, bench: Bench) -> None:
    call = _answer_in_band(ivs)
    call.wait(bench.limits.latest(bench.limits.t5_s) + LISTEN_S)
    if bench.can_dial and _receive(call):
        call.acknowledge()


def nacks(ivs: Ivs, bench: Bench) -> None:
    call = _answer_in_band(ivs)
    transmission = _start_a_transmission(call)
    if transmission:
        call.repeat(NACK, transmission.block_s * BLOCKS + MESSAGE_S)
        call.acknowledge()


def restart(ivs: Ivs, bench: Bench) -> None:
    call = _answer_in_band(ivs)
    first = _start_a_transmission(call)
    if first:
        _order_a_restart(call, first)
        call.repeat(NACK, TRANSFER_S / 2, until=lambda: call.has_in_band_msd(first.at_s))
        call.acknowledge()


def robust(ivs: Ivs, bench: Bench) -> None:
    """The NACKs then go on past T7."""
    call = _answer_in_band(ivs)
    first = _start_a_transmission(call)
    if first:
        call.send(NACK, NACKS_BEFORE_RESTART)
        _order_a_restart(call, first)
        t7_ends_s = first.at_s + bench.limits.latest(bench.limits.t7_s)
        call.repeat(NACK, t7_ends_s + LISTEN_S - call.now_s)
        call.acknowledge()


def fresh(ivs: Ivs, bench: Bench) -> None:
    call = _answer_in_band(ivs)
    if _receive_pushed_msd(call):
        call.acknowledge()
        call.wait(1.0)
        if _receive(call):
            call.acknowledge()


def clear_down(ivs: Ivs, bench: Bench) -> None:
    call = _answer_in_band(ivs)
    if _receive_pushed_msd(call):
        call.acknowledge(value=CLEAR_DOWN_ACK)
        call.wait(bench.limits.hang_up_s + bench.limits.round_trip_s)
        call.hang_up()
        watch_for_redial(ivs, bench, bench.limits.no_redial_s)


def drop(ivs: Ivs, bench: Bench) -> None:
    call = _answer_in_band(ivs)
    _start_a_transmission(call)
    call.drop()
    watch_for_redial(ivs, bench, bench.limits.redial_s)


def drop_after_ack(ivs: Ivs, bench: Bench) -> None:
    call = _answer_in_band(ivs)
    if _receive_pushed_msd(call):
        call.acknowledge(value=0)
        call.wait(1.0)
        call.drop()
        watch_for_redial(ivs, bench, bench.limits.no_redial_s)


def call_back(ivs: Ivs, bench: Bench, after_s: Callable[[Bench], float]) -> None:
    ivs.trigger().take_msd()
    ivs.wait(after_s(bench))
    ivs.call_back().wait(1.0)


def t2(ivs: Ivs, bench: Bench) -> None:
    call = ivs.trigger()
    call.take_msd()
    call.stay(bench.limits.latest(bench.limits.t2_s) + LISTEN_S - call.now_s)


def watch_for_redial(ivs: Ivs, bench: Bench, seconds: float) -> None:
    redial = ivs.wait_for_call(seconds) if bench.can_dial else None
    if redial:
        redial.take_msd()


def _answer_in_band(ivs: Ivs) -> IvsCall:
    call = ivs.trigger()
    call.answer(acknowledge=False)
    return call


def _receive(call: IvsCall) -> bool:
    """True for a good CRC, also on bytes that are no MSD."""
    since_s = call.now_s - MESSAGE_S
    call.receive_in_band()
    return call.has_in_band_msd(since_s)


def _receive_pushed_msd(call: IvsCall) -> bool:
    call.wait_for_send()
    return _receive(call)


def _start_a_transmission(call: IvsCall) -> Sending | None:
    call.wait_for_send()
    since_s = call.now_s
    call.repeat(START, ASK_S, until=lambda: call.transmission(since_s))
    return call.transmission(0)


def _order_a_restart(call: IvsCall, first: Sending) -> None:
    def has_begun_again() -> bool:
        again = call.transmission(first.at_s)
        return bool(again and again.has_sync)

    call.repeat(START, ASK_S, until=has_begun_again)


SCRIPTS: dict[str, Callable[[Ivs, Bench], None]] = {
    "push": push,
    "pull": pull,
    "silent": silent,
    "nacks": nacks,
    "restart": restart,
    "robust": robust,
    "link-ack": partial(push, higher=False),
    "higher-ack": partial(push, link=False),
    "fresh": fresh,
    "clear-down": clear_down,
    "drop": drop,
    "drop-after-ack": drop_after_ack,
    "call-back": partial(call_back, after_s=lambda bench: CALL_BACK_AFTER_S),
    "t9-answers": partial(call_back, after_s=lambda bench: bench.limits.t9_answers_s),
    "t9-ends": partial(call_back, after_s=lambda bench: bench.limits.t9_ends_s),
    "t2": t2,
}
