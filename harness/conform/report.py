"""A run's report: one page that needs no other file, with the same as JSON and as JUnit."""

import base64
import io
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import soundfile

from harness.conform.ladder import ladder
from harness.conform.trace import Trace
from harness.conform.verdicts import Try, Verdict
from harness.markup import Markup, document, table, tag
from modem.errors import EcallError
from modem.fec.tables import CodeTables
from modem.host.files import write_durably
from modem.host.reports import printable
from modem.msd.objects import describe_payload
from modem.phy.waveforms import SAMPLE_RATE_HZ
from modem.version import VERSION

REPORT_VERSION = 1
FILE_NAMES = ("report.html", "report.json", "junit.xml")
# A digest's answer lets the password be guessed, and SDES has the call's key in the clear.
_CREDENTIALS = re.compile(r"(?im)^((?:proxy-)?authorization:|a=crypto:)[^\r\n]*")
NO_CLAIM = (
    "These checks are ecall-modem's own. They claim no conformance to EN 16062, EN 16454 or any ETSI test list, "
    "which we have not read. A basis that says unconfirmed was recalled, and not checked against a standard's text."
)


@dataclass(frozen=True)
class Run:
    unit: str
    bearer: str
    tables: CodeTables
    settings: dict[str, Any]
    verdicts: Sequence[Verdict]
    traces: Sequence[Trace]
    began: datetime
    left_out: Sequence[str] = ()
    """The checks that were not chosen."""
    profile: str | None = None
    gnss_plots: Markup | None = None

    @property
    def counts(self) -> dict[str, int]:
        counts = Counter(verdict.verdict for verdict in self.verdicts)
        return {"pass": counts["pass"], "fail": counts["fail"], "not-run": counts["not-run"]}

    @property
    def passed(self) -> bool:
        return not self.counts["fail"] and bool(self.counts["pass"])

    @property
    def outcome(self) -> str:
        if not self.passed:
            return "FAILED" if self.counts["fail"] else "nothing could be checked"
        missing = []
        if self.left_out:
            missing.append(f"{len(self.left_out)} checks left out")
        if self.counts["not-run"]:
            missing.append(f"{self.counts['not-run']} not run")
        return f"passed in part: {', '.join(missing)}" if missing else "passed"

    @property
    def heading(self) -> dict[str, Any]:
        return {
            "unit": printable(self.unit),
            "bearer": self.bearer,
            "outcome": self.outcome,
            "profile": self.profile,
            "left_out": list(self.left_out),
            "date": f"{self.began.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}",
            "ecall_modem": VERSION,
            "tables": self.tables.label,
            "tables_proved": self.tables.proved,
        }


def remove_report(folder: Path) -> None:
    """Before a run, so that one that is interrupted leaves no older pass behind."""
    for name in FILE_NAMES:
        try:
            (folder / name).unlink(missing_ok=True)
        except OSError as error:
            raise EcallError(f"cannot remove the older {folder / name}: {error.strerror}") from None


def write_report(run: Run, folder: Path) -> None:
    checks = [verdict.to_object() for verdict in run.verdicts]
    calls = [
        {"title": trace.title, "length_s": round(trace.length_s, 2), "failure": trace.failure} for trace in run.traces
    ]
    figures = {"version": REPORT_VERSION, **run.heading, "passed": run.passed, "counts": run.counts, "note": NO_CLAIM}
    write_durably(folder / "report.html", _page(run), 0o644)
    text = json.dumps({**figures, "settings": run.settings, "checks": checks, "calls": calls}, indent=1)
    write_durably(folder / "report.json", text + "\n", 0o644)
    write_durably(folder / "junit.xml", _junit(run), 0o644)


def _junit(run: Run) -> str:
    counts = {"tests": len(run.verdicts), "failures": run.counts["fail"], "skipped": run.counts["not-run"]}
    suites = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        suites, "testsuite", {k: str(n) for k, n in counts.items()}, name=run.heading["unit"]
    )
    properties = ElementTree.SubElement(suite, "properties")
    for name, value in run.heading.items():
        ElementTree.SubElement(properties, "property", name=name, value=str(value))
    for verdict in run.verdicts:
        side, _, name = verdict.check.name.partition(".")
        case = ElementTree.SubElement(suite, "testcase", classname=side, name=name)
        measured = printable(verdict.measured)
        if verdict.verdict != "pass":
            kind = "failure" if verdict.verdict == "fail" else "skipped"
            lines = [f"Limit: {verdict.limit}", *(f"Call: {trace.title}" for trace in verdict.traces)]
            ElementTree.SubElement(case, kind, message=measured).text = printable("\n".join(lines))
        story = [measured, verdict.tally, *map(_try_text, verdict.tries)]
        ElementTree.SubElement(case, "system-out").text = "\n".join(filter(None, story))
    return ElementTree.tostring(suites, "unicode", xml_declaration=False) + "\n"


def _try_text(each: Try) -> str:
    excuse = f" ({each.damage})" if each.damage else ""
    return printable(f"{each.trace.title}: {each.verdict}: {each.measured}{excuse}")


def _measured(verdict: Verdict, anchors: dict[int, str]) -> Markup:
    """With every try that failed, also where a later one passed."""
    parts = [tag("div", printable(verdict.measured)), tag("div", tag("small", verdict.tally))]
    failed = [each for each in verdict.tries if each.verdict == "fail"]
    if len(failed) > 1 or (failed and verdict.verdict != "fail"):
        for each in failed:
            parts.append(tag("div", tag("small", tag("a", _try_text(each), href=f"#{anchors[id(each.trace)]}"))))
    return tag("div", *parts)


def _page(run: Run) -> str:
    anchors = {id(trace): f"call-{number}" for number, trace in enumerate(run.traces, 1)}
    rows = (
        [
            tag("span", verdict.verdict, class_={"pass": "passed", "fail": "failed"}.get(verdict.verdict, "unknown")),
            tag("div", tag("b", verdict.check.name), tag("div", verdict.check.purpose)),
            _measured(verdict, anchors),
            printable(verdict.limit),
            tag("small", verdict.check.basis),
            tag("div", *(tag("a", trace.title, href=f"#{anchors[id(trace)]}") for trace in verdict.traces)),
        ]
        for verdict in sorted(run.verdicts, key=lambda each: ("fail", "pass", "not-run").index(each.verdict))
    )
    facts = {"Unit": run.heading["unit"], "Reached by": run.bearer, "Date": run.heading["date"]}
    facts |= {"ecall-modem": VERSION, "Code tables": run.tables.standing, "Profile": run.profile or "not given"}
    body = [
        tag("h1", run.heading["unit"], " ", tag("span", run.outcome, class_="passed" if run.passed else "failed")),
        tag("p", "{pass} passed, {fail} failed, {not-run} not run. ".format_map(run.counts), NO_CLAIM),
        tag("p", f"Left out: {', '.join(run.left_out)}." if run.left_out else ""),
        table(list(facts), [list(facts.values())]),
        tag("h2", "Checks"),
        table(["Verdict", "Check", "Measured", "Limit", "Basis", "Call"], rows),
    ]
    if run.gnss_plots:
        body += [tag("h2", "GNSS errors"), run.gnss_plots]
    if run.traces:
        calls = (_call(trace, anchors[id(trace)], run) for trace in run.traces)
        body += [tag("h2", "Calls"), tag("div", *calls, class_="calls")]
    body += [tag("h2", "Settings"), table(["Setting", "Value"], _flattened(run.settings))]
    return document(f"Test of {run.heading['unit']}", body)


def _call(trace: Trace, anchor: str, run: Run) -> Markup:
    failures = []
    for verdict in run.verdicts:
        if any(each.trace is trace and each.verdict == "fail" for each in verdict.tries):
            failures.append(verdict.check.name)
    parts = [tag("h3", trace.title)]
    if failures:
        parts.append(tag("p", tag("span", "failed", class_="failed"), " ", ", ".join(failures)))
    if trace.length_s and (trace.run == 1 or failures):  # the sound of every repeat would make the page too large
        stream = io.BytesIO()
        both = np.column_stack([trace.uplink.audio(), trace.downlink.audio()])
        soundfile.write(stream, both, SAMPLE_RATE_HZ, format="FLAC")
        source = f"data:audio/flac;base64,{base64.b64encode(stream.getvalue()).decode()}"
        parts += [
            tag("audio", src=source, controls="", preload="none"),
            tag("div", tag("small", "Left: the IVS. Right: the PSAP.")),
        ]
    return tag("section", *parts, ladder(trace), *_what_came(trace), id=anchor)


def _what_came(trace: Trace) -> Iterator[Markup]:
    for at_s, payload in trace.payloads:
        fields = json.dumps(describe_payload(payload), indent=1)
        yield tag("details", tag("summary", f"The MSD at {at_s:.2f} s"), tag("pre", fields))
    for signal in trace.signals:
        text = _CREDENTIALS.sub(r"\1 (not shown)", bytes(signal.message).decode(errors="backslashreplace"))
        summary = printable(f"{signal.message.summary} at {signal.at_s:.2f} s")
        yield tag("details", tag("summary", summary), tag("pre", printable(text.replace("\r\n", "\n"))))


def _flattened(settings: dict[str, Any], prefix: str = "") -> Iterator[list[object]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield [prefix + key, printable(json.dumps(value, ensure_ascii=False))]
