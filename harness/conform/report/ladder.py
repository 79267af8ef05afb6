"""A call as the rungs of a ladder diagram: one for each SIP message, run of modem messages and transmission."""

from typing import Literal, NamedTuple

from harness.conform.monitor import HIGHER_ACK, SEND, Sending
from harness.conform.trace import Signal, Trace, readable_msd, runs, slots

MAX_RUNGS = 200


class Rung(NamedTuple):
    at_s: float
    from_vehicle: bool | None
    """None for a remark."""
    text: str
    kind: Literal["sound", "sip", "end"] = "sound"


def rungs(trace: Trace) -> list[Rung]:
    """In order of time."""
    found = [Rung(each.at_s, each.from_vehicle, _signal_text(each), "sip") for each in trace.signals]
    downward = [said for said in trace.downlink.messages if said.kind != SEND]
    for run in (*runs(trace.uplink.said(SEND)), *runs(downward, by_kind=True)):
        name = f"{HIGHER_ACK} {run[0].value}" if run[0].kind == HIGHER_ACK else run[0].kind
        found.append(Rung(run[0].at_s, run[0].kind == SEND, f"{name} \u00d7 {slots(run)}"))
    found += [Rung(sending.at_s, True, _sending_text(sending)) for sending in trace.sendings]
    if trace.failure:
        found.append(Rung(trace.length_s, None, trace.failure, "end"))
    elif trace.hung_up_s is not None:
        found.append(Rung(trace.length_s, None, "the unit hangs up", "end"))
    return sorted(found, key=lambda rung: rung.at_s)[:MAX_RUNGS]


def _signal_text(signal: Signal) -> str:
    carried = [element.name for element in signal.contents.elements[:2]]
    if signal.contents.msds:
        carried.insert(0, "MSD")
    summary = signal.message.summary
    return f"{summary} with {', '.join(carried)}" if carried else summary


def _sending_text(sending: Sending) -> str:
    rvs = f"RV0 to RV{max(sending.fragments, default=0) // 3}" if sending.has_sync else "no sync frame"
    content = "no good CRC"
    if sending.msd:
        msd = readable_msd(sending.msd.payload)
        content = f"MSD {msd.message_id}" if msd else "no valid MSD"
    return f"{sending.mode}, {rvs}, until {sending.end_s:.1f} s: {content}"
