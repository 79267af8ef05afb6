"""Writes a run's report to its folder."""

import json
import re
from collections.abc import Mapping
from pathlib import Path

from harness import junit
from harness.conform.report.page import page
from harness.conform.report.pcap import pcap_of
from harness.conform.report.run import NO_CLAIM, Run
from harness.conform.trace import Trace
from harness.conform.verdicts import Verdict
from modem.errors import EcallError
from modem.host.files import whole_file, write_durably

REPORT_VERSION = 1
FILE_NAMES = ("report.html", "report.json", "junit.xml")
_CAPTURE_NAME = re.compile(r"call-[0-9]+\.pcap")


def remove_report(folder: Path) -> None:
    """Before a run, so that one that is interrupted leaves no older pass behind."""
    for name in FILE_NAMES:
        _remove(folder / name)


def write_report(run: Run, folder: Path) -> None:
    captures = _write_captures(run, folder)
    write_durably(folder / "report.html", page(run, captures), 0o644)
    write_durably(folder / "report.json", _json(run, captures), 0o644)
    suite = junit.Suite(run.unit, [_junit_case(verdict) for verdict in run.verdicts], run.heading)
    junit.write_junit(folder / "junit.xml", run.unit, [suite])


def _remove(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise EcallError(f"cannot remove the older {path}: {error.strerror}") from None


def _write_captures(run: Run, folder: Path) -> dict[Trace, str]:
    """A run with no packets leaves older captures alone, since it may be a run on one of them."""
    names = {trace: f"call-{number}.pcap" for number, trace in enumerate(run.traces, 1) if trace.packets}
    if not names:
        return names
    for path in folder.iterdir():
        if _CAPTURE_NAME.fullmatch(path.name):
            _remove(path)
    for trace, name in names.items():
        with whole_file(folder / name, 0o644) as scratch:
            scratch.write_bytes(pcap_of(trace.packets))
    return names


def _json(run: Run, captures: Mapping[Trace, str]) -> str:
    calls = [
        {
            "title": trace.title,
            "length_s": round(trace.length_s, 2),
            "failure": trace.failure,
            "msds_hex": [payload.hex() for _, payload in trace.payloads],
            "capture": captures.get(trace),
        }
        for trace in run.traces
    ]
    report = {
        "version": REPORT_VERSION,
        **run.heading,
        "passed": run.passed,
        "counts": run.counts,
        "note": NO_CLAIM,
        "settings": run.settings,
        "checks": [verdict.to_object() for verdict in run.verdicts],
        "calls": calls,
    }
    return json.dumps(report, indent=1) + "\n"


def _junit_case(verdict: Verdict) -> junit.Case:
    side, _, name = verdict.check.name.partition(".")
    story = [verdict.measured, verdict.tally, *(each.in_words for each in verdict.tries)]
    return junit.Case(
        side,
        name,
        failure=verdict.measured if verdict.verdict == "fail" else None,
        skipped=verdict.measured if verdict.verdict == "not-run" else None,
        details="\n".join([f"Limit: {verdict.limit}", *(f"Call: {trace.title}" for trace in verdict.traces)]),
        output="\n".join(filter(None, story)),
    )
