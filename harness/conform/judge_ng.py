"""Judges NG-eCall's headers, parts and exchanges, of either end."""

import re

from harness.conform.ear import SEND
from harness.conform.judge_ivs import next_identifier, no_redial, push
from harness.conform.judging import WITH_NG, Evidence, Finding, Outcome, Unseen, failed
from harness.conform.trace import Signal, Trace, readable_msd
from modem.fec.sizes import MSD_BYTES
from modem.telephone.sip.ecall import ng
from modem.telephone.sip.message.message import Entity
from modem.telephone.sip.message.syntax import readable, with_parameters

NO_NG = Unseen("no MSD came in the INVITE", WITH_NG)


def _verdict(problems: list[str], otherwise: str) -> Finding:
    return failed("; ".join(problems), certain=True) if problems else Finding(True, otherwise)


def _part_of(signal: Signal, kind: str) -> Entity | None:
    return next((part for part in signal.parts if part.content_type[0] == kind.lower()), None)


def _part_problems(signal: Signal, kind: str, optional: bool = False) -> list[str]:
    part = _part_of(signal, kind)
    if part is None:
        return [f"no part has the type {kind}"]
    content_id, (disposition, parameters) = part.get("content-id"), with_parameters(part.get("content-disposition"))
    rules = {
        "the body is no multipart": signal.message.content_type[0].startswith("multipart/"),
        "the part has no Content-ID in <>": content_id.startswith("<") and content_id.endswith(">"),
        "the part is not by-reference": disposition == "by-reference",
        "the part lacks handling=optional": not optional or parameters.get("handling", "").lower() == "optional",
    }
    return [problem for problem, kept in rules.items() if not kept]


def _call_info_problems(signal: Signal, purpose: str) -> list[str]:
    named = set(ng.named_parts(signal.message, purpose))
    if not named:
        return [f"no Call-Info has the purpose {purpose}"]
    return [] if named & {ng.bare_id(part.get("content-id")) for part in signal.parts} else ["Call-Info names no part"]


def _recv_info_problems(signal: Signal) -> list[str]:
    return [] if signal.message.lists("recv-info", ng.PACKAGE) else [f"no Recv-Info lists {ng.PACKAGE}"]


def _claims_an_msd(trace: Trace) -> Signal | None:
    invite = trace.invite
    return invite if invite and (trace.ng_msd or ng.named_parts(invite.message, ng.PACKAGE)) else None


def headers(trace: Trace, run: Evidence) -> Outcome:
    if not (invite := _claims_an_msd(trace)):
        return NO_NG
    problems = _call_info_problems(invite, ng.PACKAGE) + _recv_info_problems(invite)
    uri, msd = readable(invite.message.uri), trace.ng_msd and readable_msd(trace.ng_msd.payload)
    if msd and uri.lower().startswith("urn:"):
        right = ng.TEST_URN if msd.test_call else f"{ng.EMERGENCY_URN}.{'automatic' if msd.automatic else 'manual'}"
        problems += [f"it calls {uri}, but its MSD says {right}"] * (uri.lower() != right)
    return _verdict(problems, f"Call-Info and Recv-Info are right; it calls {uri}")


def parts(trace: Trace, run: Evidence) -> Outcome:
    if not (invite := _claims_an_msd(trace)):
        return NO_NG
    problems, part = _part_problems(invite, ng.MSD_TYPE, optional=True), _part_of(invite, ng.MSD_TYPE)
    if part and trace.ng_msd:
        binary = part.body.startswith(trace.ng_msd.payload) and part.get("content-transfer-encoding").lower() in (
            "",
            "binary",
        )
        problems += ["the MSD is not binary"] * (not binary)
        problems += [f"the MSD has {len(part.body)} bytes"] * (binary and len(part.body) > MSD_BYTES)
    return _verdict(problems, f"a binary MSD of {len(part.body) if part else 0} bytes, by reference")


def accept(trace: Trace, run: Evidence) -> Outcome:
    invite = _claims_an_msd(trace)
    if not invite:
        return NO_NG
    accepted = [with_parameters(each)[0] for each in invite.message.listed("accept")]
    measured = f"Accept has {readable(', '.join(accepted))}" if accepted else "the INVITE has no Accept"
    return Finding(ng.CONTROL_TYPE.lower() in accepted, measured, certain=True)


def amr(trace: Trace, run: Evidence) -> Outcome:
    invite = _claims_an_msd(trace)
    if not invite:
        return NO_NG
    offer = _part_of(invite, "application/sdp")
    names = re.findall(r"a=rtpmap:[0-9]+ +([\w-]+)", offer.body.decode("latin-1")) if offer else []
    has_amr = any(name.upper() in ("AMR", "AMR-WB") for name in names)
    return Finding(has_amr, f"its offer names {', '.join(dict.fromkeys(names)) or 'no codec'}", certain=True)


def sip_ack(trace: Trace, run: Evidence) -> Outcome:
    final = trace.final
    if not _claims_an_msd(trace) or not final:
        return NO_NG
    for each in trace.signals:
        if each.from_vehicle and each.message.method == "ACK" and each.message.cseq.number == final.message.cseq.number:
            return Finding(True, f"ACK {each.at_s - final.at_s:.2f} s after our {final.message.summary}")
    if not trace.script:
        return Unseen("the capture has no ACK")
    return failed(f"no ACK of our {final.message.summary} in {trace.length_s:.1f} s", certain=True)


def stays_away(trace: Trace, run: Evidence) -> Outcome:
    if not trace.ng_msd:
        return NO_NG
    if trace.hung_up_s is not None:
        return failed(f"it hung up by itself after {trace.hung_up_s:.2f} s", certain=True)
    return _certain(no_redial(trace, run))


def _certain(outcome: Outcome) -> Outcome:
    return Finding(outcome.passed, outcome.measured, certain=True) if isinstance(outcome, Finding) else outcome


def takes_the_ack(trace: Trace, run: Evidence) -> Outcome:
    if not (trace.ng_acknowledged and trace.connected and trace.length_s > 1):
        return Unseen("no call was answered with an ack") if trace.ng_msd else NO_NG
    if sends := trace.uplink.said(SEND):
        return failed(f"SEND at {sends[0].at_s:.2f} s, after a positive ack", certain=True)
    return Finding(True, f"no SEND in {trace.length_s:.1f} s")


def info(trace: Trace, run: Evidence) -> Outcome:
    infos = [each for each in trace.signals if each.message.method == "INFO"]
    asked = (each for each in infos if any(element.asks_for_msd for element in each.contents.elements))
    request = next(asked, None)
    if not trace.ng_msd or not request:
        return Unseen("no MSD was asked for by INFO") if trace.ng_msd else NO_NG
    status = next(
        (each.message.status for each in trace.signals if each.answers(request) and each.message.status >= 200), 0
    )
    reply = next(
        (each for each in infos if each.from_vehicle and each.contents.msds and each.at_s >= request.at_s), None
    )
    if status != 200 or not reply:
        return failed(
            f"the request got {status or 'no response'}, and {'an' if reply else 'no'} MSD came", certain=True
        )
    problems = _part_problems(reply, ng.MSD_TYPE) + _call_info_problems(reply, ng.PACKAGE)
    problems += [
        f"the INFO has no {name}: {value}"
        for name, value in ng.INFO_HEADERS
        if not reply.message.lists(name.lower(), value)
    ]
    if problems:
        return _verdict(problems, "")
    return _certain(next_identifier(trace.ng_msd.payload, reply.contents.msds[0].payload))


def fallback(trace: Trace, run: Evidence) -> Outcome:
    if not trace.ng_msd:
        return NO_NG
    return push(trace, run) if trace.connected and not trace.ng_acknowledged else Unseen("the MSD was acknowledged")


def refusal(trace: Trace, run: Evidence) -> Outcome:
    if not trace.ng_acknowledged or trace.connected:
        return Unseen("no call was refused with an ack") if trace.ng_msd else NO_NG
    return _certain(no_redial(trace, run))


def psap_ack(trace: Trace, run: Evidence) -> Outcome:
    invite, final, msd = trace.invite, trace.final, trace.ng_msd
    if not (invite and final and msd):
        return Unseen("no final response came", WITH_NG) if msd else NO_NG
    if not readable_msd(msd.payload):
        return Unseen("the INVITE's MSD cannot be read")
    verdict, early = (
        final.contents.verdict_on(msd.ref),
        (each for each in trace.signals if 0 < each.message.status < 200),
    )
    problems = ["an ack is in a provisional response" for each in early if each.contents.elements]
    if not verdict:
        said = "no ack of the MSD's Content-ID" if verdict is None else 'an ack without received="true"'
        return failed("; ".join([*problems, f"{final.message.summary} has {said}", *final.contents.problems]), True)
    problems += _part_problems(final, ng.CONTROL_TYPE) + _call_info_problems(final, ng.CONTROL)
    problems += _recv_info_problems(final) if final.message.status < 300 else []
    part = _part_of(final, ng.CONTROL_TYPE)
    problems += ["the control block lacks its namespace"] * bool(part and ng.NAMESPACE.encode() not in part.body)
    return _verdict(
        problems, f"{final.message.summary} with the ack, {final.at_s - invite.at_s:.2f} s after the INVITE"
    )
