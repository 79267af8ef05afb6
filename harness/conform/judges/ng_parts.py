"""RFC 8147's rules for the headers and parts of either end. Each function gives the problems that it finds."""

from harness.conform.judging import WITH_NG, Finding, Outcome, Unseen, failed
from harness.conform.trace import Signal, Trace
from modem.telephone.sip.ecall import ng
from modem.telephone.sip.message.message import Entity
from modem.telephone.sip.message.syntax import with_parameters

NO_NG = Unseen("no MSD came in the INVITE", WITH_NG)


def unless_problems(problems: list[str], measured: str) -> Finding:
    if problems:
        return failed("; ".join(problems), certain=True)
    return Finding(True, measured)


def certain(outcome: Outcome) -> Outcome:
    """SIP repeats what is lost, so a poor line excuses nothing."""
    if isinstance(outcome, Finding):
        return Finding(outcome.passed, outcome.measured, certain=True)
    return outcome


def part_of(signal: Signal, kind: str) -> Entity | None:
    return next((part for part in signal.parts if part.content_type[0] == kind.lower()), None)


def part_problems(signal: Signal, kind: str, optional: bool = False) -> list[str]:
    part = part_of(signal, kind)
    if part is None:
        return [f"no part has the type {kind}"]
    content_id = part.get("content-id")
    disposition, parameters = with_parameters(part.get("content-disposition"))
    problems = []
    if not signal.message.content_type[0].startswith("multipart/"):
        problems.append("the body is no multipart")
    if not (content_id.startswith("<") and content_id.endswith(">")):
        problems.append("the part has no Content-ID in <>")
    if disposition != "by-reference":
        problems.append("the part is not by-reference")
    if optional and parameters.get("handling", "").lower() != "optional":
        problems.append("the part lacks handling=optional")
    return problems


def call_info_problems(signal: Signal, purpose: str) -> list[str]:
    named = set(ng.named_parts(signal.message, purpose))
    present = {ng.bare_id(part.get("content-id")) for part in signal.parts}
    if not named:
        return [f"no Call-Info has the purpose {purpose}"]
    if not named & present:
        return ["Call-Info names no part"]
    return []


def recv_info_problems(signal: Signal) -> list[str]:
    if signal.message.lists("recv-info", ng.PACKAGE):
        return []
    return [f"no Recv-Info lists {ng.PACKAGE}"]


def info_problems(info: Signal, kind: str, purpose: str) -> list[str]:
    problems = part_problems(info, kind) + call_info_problems(info, purpose)
    for name, value in ng.INFO_HEADERS:
        if not info.message.lists(name.lower(), value):
            problems.append(f"the INFO has no {name}: {value}")
    return problems


def response_in_words(trace: Trace, request: Signal) -> str:
    response = trace.response_to(request)
    return response.message.summary if response else "no response"


def has_status(trace: Trace, request: Signal, *statuses: int) -> bool:
    response = trace.response_to(request)
    return response is not None and response.message.status in statuses
