"""Judges how a PSAP takes an NG-eCall."""

from harness.conform.judges.ng_parts import (
    NO_NG,
    call_info_problems,
    has_status,
    part_of,
    part_problems,
    recv_info_problems,
    response_in_words,
    unless_problems,
)
from harness.conform.judging import WITH_NG, Evidence, Finding, Outcome, Unseen, failed
from harness.conform.trace import Trace
from modem.telephone.sip.ecall import ng

BAD_INFO_PACKAGE = 469


def responds(trace: Trace, evidence: Evidence) -> Outcome:
    """A 100 does not stop a handset's timer."""
    invite = trace.invite
    if not (invite and trace.ng_msd):
        return NO_NG
    response = next((each for each in trace.signals if each.message.status > 100 and not each.from_vehicle), None)
    if not response:
        return Unseen("no response came", WITH_NG)
    after_s = response.at_s - invite.at_s
    measured = f"{response.message.summary} {after_s:.2f} s after the INVITE"
    return Finding(after_s <= evidence.limits.respond_s, measured, certain=True)


def ack(trace: Trace, evidence: Evidence) -> Outcome:
    invite = trace.invite
    final = trace.final
    if not (invite and trace.ng_msd):
        return NO_NG
    if not final:
        return Unseen("no final response came", WITH_NG)
    if not trace.ng_msd_as_read:
        return Unseen("the INVITE's MSD cannot be read")
    problems = []
    if any(0 < each.message.status < 200 and each.contents.elements for each in trace.signals):
        problems.append("an ack is in a provisional response")
    verdict = final.contents.verdict_on(trace.ng_msd.ref)
    if not verdict:
        said = "no ack of the MSD's Content-ID" if verdict is None else 'an ack without received="true"'
        return failed("; ".join([*problems, f"{final.message.summary} has {said}", *final.contents.problems]), True)
    problems += part_problems(final, ng.CONTROL_TYPE) + call_info_problems(final, ng.CONTROL)
    if final.message.status < 300:
        problems += recv_info_problems(final)
    part = part_of(final, ng.CONTROL_TYPE)
    if part and ng.NAMESPACE.encode() not in part.body:
        problems.append("the control block lacks its namespace")
    measured = f"{final.message.summary} with the ack, {final.at_s - invite.at_s:.2f} s after the INVITE"
    return unless_problems(problems, measured)


def location(trace: Trace, evidence: Evidence) -> Outcome:
    if not (trace.invite and trace.invite.message.get("geolocation")):
        return Unseen("no INVITE had a location")
    return ack(trace, evidence)


def bad_msd(trace: Trace, evidence: Evidence) -> Outcome:
    final = trace.final
    if not (final and trace.ng_msd) or trace.ng_msd_as_read:
        return Unseen("no INVITE had bytes that are no MSD")
    if trace.ng_acknowledged:
        return failed('received="true" for bytes that are no MSD', certain=True)
    return _stays_on(trace, f"{final.message.summary}, with no positive ack")


def no_msd(trace: Trace, evidence: Evidence) -> Outcome:
    final = trace.final
    if not final or trace.ng_msd:
        return Unseen("no INVITE came without an MSD")
    if any(each.name == "ack" and each.says("received") for each in final.contents.elements):
        return failed("it acknowledges an MSD that was never sent", certain=True)
    return _stays_on(trace, final.message.summary)


def info(trace: Trace, evidence: Evidence) -> Outcome:
    request = next((each for each in trace.requests("INFO", from_vehicle=True) if each.contents.msds), None)
    if not request:
        return Unseen("no MSD was sent by INFO")
    measured = f"the INFO got {response_in_words(trace, request)}"
    if not has_status(trace, request, 200):
        return failed(measured, certain=True)
    return _stays_on(trace, measured)


def unsupported(trace: Trace, evidence: Evidence) -> Outcome:
    for request in trace.requests("INFO", from_vehicle=True):
        package = request.message.get("info-package")
        if package and trace.final and not trace.final.message.lists("recv-info", package):
            measured = f"the INFO got {response_in_words(trace, request)}"
            if not has_status(trace, request, BAD_INFO_PACKAGE):
                return failed(measured, certain=True)
            return _stays_on(trace, measured)
    return Unseen("no INFO of an unknown package was sent")


def _stays_on(trace: Trace, measured: str) -> Finding:
    if not trace.connected:
        return failed(measured, certain=True)
    if trace.hung_up_s is not None and trace.script:
        return failed(f"{measured}, but it hung up after {trace.hung_up_s:.2f} s", certain=True)
    return Finding(True, measured)
