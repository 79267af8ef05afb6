"""A call as a ladder diagram: an arrow for each run of messages and each transmission, in order of time."""

from typing import NamedTuple

from harness.conform.ear import HIGHER_ACK, SEND
from harness.conform.trace import Signal, Trace, readable_msd, runs, slots
from harness.markup import Markup, tag
from modem.host.reports import printable

LEFT, RIGHT, ROW, TOP = 90, 500, 30, 56
MAX_RUNGS = 200
_COLOURS = {"sound": "#17202b", "sip": "#1457b8", "end": "#b3261e"}


class Rung(NamedTuple):
    at_s: float
    from_vehicle: bool | None
    """None for a remark."""
    text: str
    kind: str = "sound"


def rungs(trace: Trace) -> list[Rung]:
    found = [Rung(each.at_s, each.from_vehicle, _signal_text(each), "sip") for each in trace.signals]
    downward = [said for said in trace.downlink.messages if said.kind != SEND]
    for run in (*runs(trace.uplink.said(SEND)), *runs(downward, by_kind=True)):
        name = f"{HIGHER_ACK} {run[0].value}" if run[0].kind == HIGHER_ACK else run[0].kind
        found.append(Rung(run[0].at_s, run[0].kind == SEND, f"{name} \u00d7 {slots(run)}"))
    for sending in trace.sendings:
        rvs = f"RV0 to RV{max(sending.fragments, default=0) // 3}" if sending.has_sync else "no sync frame"
        msd = sending.msd and readable_msd(sending.msd.payload)
        content = f"MSD {msd.message_id}" if msd else "no valid MSD" if sending.msd else "no good CRC"
        found.append(Rung(sending.at_s, True, f"{sending.mode}, {rvs}, until {sending.end_s:.1f} s: {content}"))
    ending = trace.failure or ("the unit hangs up" if trace.hung_up_s is not None else None)
    found += [Rung(trace.length_s, None, ending, "end")] if ending else []
    return sorted(found, key=lambda rung: rung.at_s)


def _signal_text(signal: Signal) -> str:
    contents = signal.contents
    carried = ["MSD"] * bool(contents.msds) + [element.name for element in contents.elements[:2]]
    return signal.message.summary + f" with {', '.join(carried)}" * bool(carried)


def ladder(trace: Trace) -> Markup:
    shown = rungs(trace)[:MAX_RUNGS]
    height, middle = TOP + ROW * len(shown), (LEFT + RIGHT) // 2
    shapes = []
    for x, name in ((LEFT, "IVS"), (RIGHT, "PSAP")):
        shapes += [_text(x, 16, name, font_weight="bold"), tag("path", d=f"M{x} 24V{height}", stroke="#9aa5b4")]
    for row, rung in enumerate(shown):
        y, colour = TOP + ROW * row, _COLOURS[rung.kind]
        shapes.append(_text(LEFT - 8, y + 4, f"{rung.at_s:.2f} s", text_anchor="end", fill="#566273"))
        shapes.append(_text(middle, y - 5, printable(rung.text)[:66], fill=colour))
        if rung.from_vehicle is not None:
            start, end, back = (LEFT, RIGHT, -8) if rung.from_vehicle else (RIGHT, LEFT, 8)
            shapes.append(tag("path", d=f"M{start} {y}H{end}l{back} -4v8L{end} {y}", stroke=colour, fill=colour))
    size = {"width": str(RIGHT + 30), "viewBox": f"0 0 {RIGHT + 30} {height}", "font_size": "13"}
    return tag("svg", *shapes, xmlns="http://www.w3.org/2000/svg", role="img", aria_label="Ladder diagram", **size)


def _text(x: int, y: int, text: str, **attributes: str) -> Markup:
    return tag("text", text, x=str(x), y=str(y), **{"text_anchor": "middle", **attributes})
