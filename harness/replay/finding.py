"""Says in plain words whether a call's MSD came through, and if not, where it stopped and the likeliest cause.

A file shows one place on the line. So what the PSAP received is claimed only where its acknowledgement is in the file.
"""

from dataclasses import dataclass
from typing import Literal

from harness.conform.monitor import SEND, START
from harness.conform.recorded import shows_downlink
from harness.conform.trace import Trace, readable_msd
from harness.replay.measurements import LineMeasurements
from modem.link.contact.diagnosis import Diagnosis, diagnose

# From these on, a fault is enough to be the cause of a failed transfer.
HARMFUL_FADED_SHARE = 0.2
HARMFUL_LOST_SHARE = 0.1
HARMFUL_CLIPPED_SHARE = 0.05
# An answer may take this long, so a file that ends sooner says nothing against it.
ANSWER_WITHIN_S = 2.0
_VAGUE_CAUSES = ("too damaged", "too short", "no signal", "only control messages")


@dataclass(frozen=True)
class Finding:
    verdict: Literal["passed", "failed", "unknown"]
    headline: str
    where: str
    cause: str = ""
    diagnosis: Diagnosis | None = None


def find(trace: Trace, line: LineMeasurements | None, lost_share: float, undecoded: list[str]) -> Finding:
    """`lost_share` is of the uplink's packets, and `undecoded` names the codecs that could not be listened to."""
    if trace.ng_msd and trace.ng_acknowledged:
        return _with_validity(trace, "The MSD came in the INVITE, and the PSAP acknowledged it.")
    if any(sending.msd for sending in trace.sendings):
        return _after_in_band_msd(trace)
    if trace.sendings:
        return _after_failed_transmission(trace, line, lost_share)
    if trace.payloads:
        return _after_sip_msd(trace)
    return _without_transmission(trace, undecoded)


def _with_validity(trace: Trace, where: str) -> Finding:
    if any(readable_msd(payload) for _, payload in trace.payloads):
        return Finding("passed", "MSD delivered", where)
    return Finding("failed", "No valid MSD", where, "The bytes arrived as they were sent, but they are no valid MSD.")


def _after_sip_msd(trace: Trace) -> Finding:
    final = trace.final
    sent = f"The MSD was sent by SIP at {trace.payloads[0][0]:.1f} s."
    if not trace.ng_msd:
        carriers = [each for each in trace.signals if each.from_vehicle and each.contents.msds]
        responses = [trace.response_to(each) for each in carriers]
        if any(each and each.message.status < 300 for each in responses):
            return _with_validity(trace, f"{sent} The PSAP accepted that message.")
        return Finding("unknown", "MSD sent", f"{sent} The capture does not show that it was accepted.")
    if final is None:
        cause = "Either nobody answered, or the capture lacks the answer."
        return Finding("unknown", "MSD sent", f"{sent} The INVITE has no final response.", cause)
    if final.message.status >= 300:
        cause = f"The call was refused with {final.message.summary}."
        return Finding("failed", "MSD not acknowledged", f"{sent} No acknowledgement came back.", cause)
    cause = "The answer has no positive acknowledgement, so the PSAP may not support NG-eCall, or refused this MSD."
    return Finding("failed", "MSD not acknowledged", f"{sent} The call was answered.", cause)


def _after_in_band_msd(trace: Trace) -> Finding:
    sending = next(each for each in trace.sendings if each.msd)
    assert sending.msd
    read = f"The MSD can be read here at {sending.msd.at_s:.1f} s, in RV{sending.msd.rv} of the {sending.mode} mode."
    if ack := trace.first_ack(after_s=sending.at_s):
        return _with_validity(trace, f"{read} The PSAP acknowledged it at {ack.at_s:.1f} s.")
    if not shows_downlink(trace):
        return Finding("unknown", "MSD read", f"{read} The PSAP's signal is not in the file, so its answer is unknown.")
    if trace.length_s < sending.msd.at_s + ANSWER_WITHIN_S:
        return Finding("unknown", "MSD read", f"{read} The sound ends before an acknowledgement was due.")
    cause = "The line is worse beyond this point, the PSAP has other code tables, or its acknowledgement was lost."
    return Finding("failed", "MSD not acknowledged", f"{read} No acknowledgement was heard.", cause)


def _after_failed_transmission(trace: Trace, line: LineMeasurements | None, lost_share: float) -> Finding:
    first = trace.sendings[0]
    last = trace.sendings[-1]
    where = f"The vehicle began to send at {first.at_s:.1f} s, and was last heard at {last.end_s:.1f} s."
    if len(trace.sendings) > 1:
        where += f" Its signal was found {len(trace.sendings)} times."
    where += " No CRC passed here."
    diagnosis = _diagnosis(trace)
    cause = _sentence(diagnosis)
    if diagnosis.cause in _VAGUE_CAUSES:
        cause = _line_fault(line, lost_share) or cause
    if ack := trace.first_ack(after_s=first.at_s):
        where += f" But the PSAP acknowledged it at {ack.at_s:.1f} s."
        return Finding("unknown", "MSD acknowledged, but not readable here", where, cause, diagnosis)
    return Finding("failed", "No MSD", where, cause, diagnosis)


def _line_fault(line: LineMeasurements | None, lost_share: float) -> str | None:
    if lost_share >= HARMFUL_LOST_SHARE:
        return f"Packet loss: {lost_share:.0%} of the vehicle's packets are missing."
    if line and line.faded_share >= HARMFUL_FADED_SHARE:
        return f"Fading or dropouts: {line.faded_share:.0%} of the data is missing from the sound."
    if line and line.clipped_share >= HARMFUL_CLIPPED_SHARE:
        return f"Overdrive: {line.clipped_share:.0%} of the samples are at full scale."
    return None


def _without_transmission(trace: Trace, undecoded: list[str]) -> Finding:
    if trace.final and trace.final.message.status >= 300:
        cause = f"The call was refused with {trace.final.message.summary}."
        return Finding("failed", "No MSD", "The INVITE has no MSD, and the call was never connected.", cause)
    if undecoded:
        cause = f"Sound in {', '.join(undecoded)} cannot be decoded here."
        return Finding("unknown", "Not known", "No transmission was heard.", cause)
    if not trace.uplink.frames:
        return Finding("unknown", "Not known", "The SIP messages have no MSD.", "The capture lacks the call's sound.")
    diagnosis = _diagnosis(trace)
    sends = trace.uplink.said(SEND)
    starts = trace.downlink.said(START)
    if diagnosis.cause not in ("no signal", "only control messages") and not (
        diagnosis.cause in _VAGUE_CAUSES and (sends or starts)
    ):
        return Finding("failed", "No MSD", "No transmission could be followed.", _sentence(diagnosis), diagnosis)
    if starts:
        where = f"The PSAP asked for the MSD from {starts[0].at_s:.1f} s on, and no transmission was heard."
        cause = "The vehicle did not hear START, or its signal was lost on the way."
        if not sends:
            cause = "The caller has no modem or did not hear START, or the vehicle's direction is not in the file."
        return Finding("failed", "No MSD", where, cause)
    if sends:
        where = f"The vehicle offered its MSD at {sends[0].at_s:.1f} s, and neither START nor a transmission was heard."
        return Finding("failed", "No MSD", where, "The PSAP did not hear SEND, or the call reached no modem.")
    where = "Neither modem was heard asking or sending."
    return Finding("failed", "No MSD", where, _sentence(diagnosis), diagnosis)


def _diagnosis(trace: Trace) -> Diagnosis:
    monitors = trace.channels or [trace.uplink]
    return diagnose(trace.uplink.tables, [monitor.audio().astype("float32") for monitor in monitors])


def _sentence(diagnosis: Diagnosis) -> str:
    return f"{diagnosis.cause.capitalize()}: {diagnosis.advice}"
