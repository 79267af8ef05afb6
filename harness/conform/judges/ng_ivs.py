"""Judges an IVS's NG-eCall: its registration, its INVITE, and what it does with our answers and requests."""

from harness.conform.judges.ivs import next_identifier, no_redial, push, redial_as_expected
from harness.conform.judges.ng_parts import (
    NO_NG,
    call_info_problems,
    certain,
    has_status,
    info_problems,
    part_of,
    part_problems,
    recv_info_problems,
    response_in_words,
    unless_problems,
)
from harness.conform.judging import Evidence, Finding, Outcome, Unseen, failed
from harness.conform.monitor import SEND
from harness.conform.trace import Signal, Trace
from harness.geodesy import distance_m
from modem.fec.sizes import MSD_BYTES
from modem.host.reports import Report
from modem.msd.model import Msd
from modem.telephone.interface import Located
from modem.telephone.numbers import EMERGENCY_URN
from modem.telephone.sip.ecall import additional_data, ng
from modem.telephone.sip.message.syntax import readable, uri_in, with_parameters
from modem.telephone.sip.session.preconditions import Preconditions

# RFC 8147 clause 9.1.1.2.
FAILURE_REASONS = ("damaged", "data-unsupported", "security-failure", "unable", "unsupported")


def registration(trace: Trace, evidence: Evidence) -> Outcome:
    """A call with no registration is allowed, and the unit may have registered before the tester began."""
    responses = [each.message for each in trace.registration if each.message.status >= 200]
    if not responses:
        return Unseen("it was not seen to register")
    story = f"its REGISTER got {', then '.join(str(each.status) for each in responses[-4:])}"
    last = responses[-1]
    if last.status == 420:
        return Unseen("it registers only with IPsec, and the tester has no IPsec")
    if last.status == 401:
        request = [each.message for each in trace.registration if each.message.method][-1]
        if "akav" in request.get("authorization").lower():
            return Unseen("it registers only with AKA, and the tester has no AKA")
        return failed(f"{story}, and it did not answer the challenge", certain=True)
    if last.status == 403:
        return failed(f"{story}: its digest is not that of sip.unit_password", certain=True)
    if last.status != 200:
        return failed(story, certain=True)
    if not any(uri_in(each) for each in last.listed("contact")):
        return failed(f"{story}, but left no contact registered", certain=True)
    return Finding(True, story)


def invite_time(trace: Trace, evidence: Evidence) -> Outcome:
    if not trace.ng_msd:
        return NO_NG
    if trace.after_trigger_s is None:
        return Unseen("the moment of the trigger is not known; give --trigger")
    measured = f"the INVITE came {trace.after_trigger_s:.1f} s after the trigger"
    return Finding(trace.after_trigger_s <= evidence.limits.invite_s, measured, certain=True)


def headers(trace: Trace, evidence: Evidence) -> Outcome:
    invite = _invite_with_msd(trace)
    if not invite:
        return NO_NG
    problems = call_info_problems(invite, ng.PACKAGE) + recv_info_problems(invite)
    uri = readable(invite.message.uri)
    msd = trace.ng_msd_as_read
    if msd and uri.lower().startswith("urn:") and uri.lower() != _urn_for(msd):
        problems.append(f"it calls {uri}, but its MSD says {_urn_for(msd)}")
    return unless_problems(problems, f"Call-Info and Recv-Info are right; it calls {uri}")


def parts(trace: Trace, evidence: Evidence) -> Outcome:
    invite = _invite_with_msd(trace)
    if not invite:
        return NO_NG
    problems = part_problems(invite, ng.MSD_TYPE, optional=True)
    part = part_of(invite, ng.MSD_TYPE)
    body = part.body if part else b""
    if part and trace.ng_msd:
        encoding = part.get("content-transfer-encoding").lower()
        if encoding not in ("", "binary") or not body.startswith(trace.ng_msd.payload):
            problems.append("the MSD is not binary")
        elif len(body) > MSD_BYTES:
            problems.append(f"the MSD has {len(body)} bytes")
    return unless_problems(problems, f"a binary MSD of {len(body)} bytes, by reference")


def accept(trace: Trace, evidence: Evidence) -> Outcome:
    invite = _invite_with_msd(trace)
    if not invite:
        return NO_NG
    accepted = [with_parameters(each)[0] for each in invite.message.listed("accept")]
    measured = f"Accept has {readable(', '.join(accepted))}" if accepted else "the INVITE has no Accept"
    return Finding(ng.CONTROL_TYPE.lower() in accepted, measured, certain=True)


def amr(trace: Trace, evidence: Evidence) -> Outcome:
    invite = _invite_with_msd(trace)
    if not invite:
        return NO_NG
    measured = f"its offer has {', '.join(invite.codecs).upper() or 'no codec'}"
    return Finding("amr" in invite.codecs or "amr-wb" in invite.codecs, measured, certain=True)


def location(trace: Trace, evidence: Evidence) -> Outcome:
    invite = _invite_with_msd(trace)
    if not invite:
        return NO_NG
    news = additional_data.news_in(invite.message, invite.contents.others)
    problems = [each.text for each in news if isinstance(each, Report)]
    if problems:
        return failed("; ".join(problems), certain=True)
    msd = trace.ng_msd_as_read
    compared = []
    for place in (place for each in news if isinstance(each, Located) for place in each.locations):
        if place.latitude_deg is None or place.longitude_deg is None:
            continue
        if not (msd and msd.position_deg):
            return Unseen("its MSD has no position to compare with")
        apart_m = distance_m((place.latitude_deg, place.longitude_deg), msd.position_deg)
        measured = f"the PIDF-LO has {place.latitude_deg:.5f}, {place.longitude_deg:.5f}, {apart_m:.0f} m from the MSD"
        if apart_m > evidence.limits.position_m + (place.radius_m or 0):
            return failed(measured, certain=True)
        compared.append(measured)
    return Finding(True, compared[0]) if compared else Unseen("its INVITE has no position as PIDF-LO")


def sip_ack(trace: Trace, evidence: Evidence) -> Outcome:
    final = trace.final
    if not _invite_with_msd(trace) or not final:
        return NO_NG
    for ack in trace.requests("ACK", from_vehicle=True):
        if ack.message.get("cseq").split()[:1] == final.message.get("cseq").split()[:1]:
            return Finding(True, f"ACK {ack.at_s - final.at_s:.2f} s after our {final.message.summary}")
    if not trace.script:
        return Unseen("the capture has no ACK")
    return failed(f"no ACK of our {final.message.summary} in {trace.length_s:.1f} s", certain=True)


def preconditions(trace: Trace, evidence: Evidence) -> Outcome:
    invite = _invite_with_msd(trace)
    if not invite:
        return NO_NG
    progress = next((each for each in trace.signals if each.message.status == 183 and not each.from_vehicle), None)
    if not (progress and progress.message.requires("precondition")):
        return Unseen("its offer did not wait for a bearer, or it does not support 100rel")
    if not trace.requests("PRACK", from_vehicle=True):
        return failed("no PRACK of our 183", certain=True)
    for signal in trace.signals:
        if signal.from_vehicle and signal.at_s >= progress.at_s and signal.audio:
            status = Preconditions.of(signal.audio)
            if status is None or status.met:
                return Finding(
                    True, f"PRACK, and its bearer was ready {signal.at_s - progress.at_s:.2f} s after our 183"
                )
    return failed("PRACK, but it never said that its bearer was ready", certain=True)


def takes_the_ack(trace: Trace, evidence: Evidence) -> Outcome:
    if not trace.ng_msd:
        return NO_NG
    if not (trace.ng_acknowledged and trace.connected):
        return Unseen("no call was answered with an ack")
    sends = trace.uplink.said(SEND)
    if sends:
        return failed(f"SEND at {sends[0].at_s:.2f} s, after a positive ack", certain=True)
    if trace.script and trace.hung_up_s is not None:
        return failed(f"it hung up by itself after {trace.hung_up_s:.2f} s", certain=True)
    if trace.length_s <= 1:
        return Unseen("the call was too short")
    return Finding(True, f"no SEND in {trace.length_s:.1f} s")


def info(trace: Trace, evidence: Evidence) -> Outcome:
    if not trace.ng_msd:
        return NO_NG
    return _fresh_msd_by_info(trace, trace.ng_msd.payload)


def call_back_msd(trace: Trace, evidence: Evidence) -> Outcome:
    first_call = trace.earlier or trace
    if not first_call.ng_msd:
        return NO_NG
    if not trace.earlier:
        return Unseen("there was no call-back")
    if not (trace.connected and trace.final):
        return failed(f"our call-back was {trace.ending}", certain=True)
    problems = recv_info_problems(trace.final)
    if problems:
        return failed(f"in its answer {problems[0]}", certain=True)
    return _fresh_msd_by_info(trace, first_call.ng_msd.payload)


def unsupported(trace: Trace, evidence: Evidence) -> Outcome:
    if not trace.ng_msd:
        return NO_NG
    request = _our_request(trace, for_msd=False)
    if not request:
        return _not_asked(trace, "nothing else than an MSD was asked for")
    if not has_status(trace, request, 200):
        return failed(f"the request got {response_in_words(trace, request)}", certain=True)
    if trace.hung_up_s is not None:
        return failed(f"it hung up after {trace.hung_up_s:.2f} s", certain=True)
    for reply in trace.requests("INFO", from_vehicle=True):
        results = [each for each in reply.contents.elements if each.name == "actionresult"]
        if not results:
            continue
        if results[0].says("success") and not trace.script:
            return Unseen("it carried the request out")
        problems = info_problems(reply, ng.CONTROL_TYPE, ng.CONTROL)
        reason = results[0].attributes.get("reason", "")
        asked = request.contents.elements[0]
        if results[0].says("success"):
            problems.append("it claims to have done what no vehicle can")
        elif reason not in FAILURE_REASONS:
            problems.append(f"its reason, {readable(reason)!r}, is none of RFC 8147's")
        if reply.contents.verdict_on(asked.ref) is None:
            problems.append("its ack does not name our request")
        return unless_problems(problems, f"an actionResult with the reason {reason}")
    return failed("200, but no actionResult came", certain=True)


def fallback(trace: Trace, evidence: Evidence) -> Outcome:
    if not trace.ng_msd:
        return NO_NG
    if trace.ng_acknowledged or not trace.connected:
        return Unseen("the MSD was acknowledged")
    return push(trace, evidence)


def refusal(trace: Trace, evidence: Evidence) -> Outcome:
    if not trace.ng_msd:
        return NO_NG
    if trace.connected or not trace.ng_acknowledged:
        return Unseen("no call was refused with an ack")
    return certain(no_redial(trace, evidence))


def retry(trace: Trace, evidence: Evidence) -> Outcome:
    if not trace.ng_msd:
        return NO_NG
    if trace.connected or not trace.watched_s:
        return Unseen("no call was refused without an ack")
    again = trace.redial
    if not again:
        return Unseen(f"no INVITE in {trace.watched_s:g} s; it may call again on 2G or 3G, where we cannot see it")
    measured = f"it called again after {trace.redial_s:.1f} s"
    first = trace.ng_msd_as_read
    if not again.msds:
        return failed(f"{measured}, but sent no MSD", certain=True)
    if first and (again.msds[0].automatic, again.msds[0].test_call) != (first.automatic, first.test_call):
        return failed(f"{measured}, but as another kind of call", certain=True)
    return Finding(True, f"{measured}, with an MSD")


def stays_away(trace: Trace, evidence: Evidence) -> Outcome:
    if not trace.ng_msd:
        return NO_NG
    if trace.hung_up_s is not None:
        return failed(f"it hung up by itself after {trace.hung_up_s:.2f} s", certain=True)
    return certain(no_redial(trace, evidence))


def drop(trace: Trace, evidence: Evidence) -> Outcome:
    if not trace.ng_msd:
        return NO_NG
    return certain(redial_as_expected(trace, evidence))


def _invite_with_msd(trace: Trace) -> Signal | None:
    """Also one that only says that it has an MSD."""
    invite = trace.invite
    if invite and (trace.ng_msd or ng.named_parts(invite.message, ng.PACKAGE)):
        return invite
    return None


def _urn_for(msd: Msd) -> str:
    if msd.test_call:
        return ng.TEST_URN
    return f"{EMERGENCY_URN}.{'automatic' if msd.automatic else 'manual'}"


def _our_request(trace: Trace, for_msd: bool) -> Signal | None:
    for signal in trace.requests("INFO", from_vehicle=False):
        for element in signal.contents.elements:
            if element.name == "request" and element.asks_for_msd == for_msd:
                return signal
    return None


def _not_asked(trace: Trace, reason: str) -> Outcome:
    if trace.script and trace.hung_up_s is not None:
        return failed(f"it hung up after {trace.hung_up_s:.2f} s, before it could be asked", certain=True)
    return Unseen(reason)


def _fresh_msd_by_info(trace: Trace, earlier: bytes) -> Outcome:
    request = _our_request(trace, for_msd=True)
    if not request:
        return _not_asked(trace, "no MSD was asked for by INFO")
    infos = trace.requests("INFO", from_vehicle=True)
    reply = next((each for each in infos if each.contents.msds and each.at_s >= request.at_s), None)
    if not (reply and has_status(trace, request, 200)):
        came = "an MSD came" if reply else "no MSD came"
        return failed(f"the request got {response_in_words(trace, request)}, and {came}", certain=True)
    problems = info_problems(reply, ng.MSD_TYPE, ng.PACKAGE)
    if problems:
        return failed("; ".join(problems), certain=True)
    return certain(next_identifier(earlier, reply.contents.msds[0].payload))
