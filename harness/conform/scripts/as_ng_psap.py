"""The NG-eCall scripts for an IVS."""

from collections.abc import Callable
from functools import partial

from harness.conform.ivs_under_test import BUSY, Ivs, IvsCall
from harness.conform.monitor import MESSAGE_S
from harness.conform.scripts.as_psap import watch_for_redial
from harness.conform.scripts.bench import Bench, NotPlayed
from harness.conform.scripts.media import listen_to_media

# No vehicle can be expected to know it.
UNKNOWN_ACTION = "fly"


def answer(ivs: Ivs, bench: Bench) -> None:
    call = ivs.trigger()
    if _answer_with_ack(call):
        listen_to_media(call, bench)
        call.request_by_info()
        call.wait(MESSAGE_S)


def unsupported(ivs: Ivs, bench: Bench) -> None:
    call = ivs.trigger()
    if _answer_with_ack(call):
        call.request_action(UNKNOWN_ACTION)
        call.wait(MESSAGE_S)


def preconditions(ivs: Ivs, bench: Bench) -> None:
    _answer_with_ack(ivs.trigger(), preconditions=True)


def call_back(ivs: Ivs, bench: Bench) -> None:
    if _answer_with_ack(ivs.trigger()):
        call = ivs.call_back()
        call.wait(MESSAGE_S)
        call.request_by_info()
        call.wait(MESSAGE_S)


def refuse_without_ack(ivs: Ivs, bench: Bench, status: int) -> None:
    if status != BUSY and bench.is_in_a_hurry:
        if bench.redial_after_s is None:
            raise NotPlayed(f"it was not seen to call again after {BUSY}; add --long")
        _leave_out_if_slow(bench)
    call = ivs.trigger()
    if not _has_msd(call):
        return
    call.refuse(status)
    wait_s = bench.limits.redial_s
    if bench.is_in_a_hurry:
        wait_s = min(wait_s, bench.limits.no_redial_s)
    watch_for_redial(ivs, bench, wait_s)
    if status == BUSY:
        bench.redial_after_s = call.trace.redial_s


def refuse_with_ack(ivs: Ivs, bench: Bench, status: int) -> None:
    if status != BUSY and bench.is_in_a_hurry:
        _leave_out_if_slow(bench)
    call = ivs.trigger()
    if _has_msd(call):
        call.refuse(status, acknowledge=True)
        watch_for_redial(ivs, bench, bench.watch_s)


def bye(ivs: Ivs, bench: Bench) -> None:
    call = ivs.trigger()
    if _answer_with_ack(call):
        call.hang_up()
        watch_for_redial(ivs, bench, bench.watch_s)


def drop(ivs: Ivs, bench: Bench) -> None:
    call = ivs.trigger()
    if _answer_with_ack(call):
        call.drop()
        watch_for_redial(ivs, bench, bench.watch_s)


def _has_msd(call: IvsCall) -> bool:
    """A call that is no NG-eCall is brought to its end, so that the unit does not call again."""
    if call.trace.ng_msd:
        return True
    call.take_msd()
    return False


def _answer_with_ack(call: IvsCall, preconditions: bool | None = None) -> bool:
    if not _has_msd(call):
        return False
    call.answer(preconditions=preconditions)
    call.wait(1.0)
    return True


def _leave_out_if_slow(bench: Bench) -> None:
    if bench.redials_slowly:
        raise NotPlayed(f"it takes {bench.redial_after_s:.0f} s to call again, so only {BUSY} is tried; add --long")


# The refusal with no ack comes before the watches, since it shows how long the unit takes to call again.
SCRIPTS: dict[str, Callable[[Ivs, Bench], None]] = {
    "ng": answer,
    "ng-unsupported": unsupported,
    "ng-preconditions": preconditions,
    "ng-call-back": call_back,
    "ng-retry": partial(refuse_without_ack, status=BUSY),
    "ng-retry-600": partial(refuse_without_ack, status=600),
    "ng-retry-603": partial(refuse_without_ack, status=603),
    "ng-refusal": partial(refuse_with_ack, status=BUSY),
    "ng-refusal-600": partial(refuse_with_ack, status=600),
    "ng-refusal-603": partial(refuse_with_ack, status=603),
    "ng-bye": bye,
    "ng-drop": drop,
}
