"""A run's report: one page that needs no other file, with the same as JSON and as JUnit."""

import base64
import io
import json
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
from harness.conform.run import Verdict
from harness.conform.trace import Trace
from harness.markup import Markup, document, table, tag
from modem.fec.tables import CodeTables
from modem.host.files import write_durably
from modem.host.reports import printable
from modem.phy.waveforms import SAMPLE_RATE_HZ
from modem.version import VERSION

REPORT_VERSION = 1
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

    @property
    def counts(self) -> dict[str, int]:
        counts = Counter(verdict.verdict for verdict in self.verdicts)
        return {"pass": counts["pass"], "fail": counts["fail"], "not-run": counts["not-run"]}

    @property
    def passed(self) -> bool:
        return not self.counts["fail"] and bool(self.counts["pass"])

    @property
    def heading(self) -> dict[str, Any]:
        return {
            "unit": printable(self.unit),
            "bearer": self.bearer,
            "date": f"{self.began.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}",
            "ecall_modem": VERSION,
            "tables": self.tables.label,
            "tables_proved": self.tables.proved,
        }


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
        case, measured = (
            ElementTree.SubElement(suite, "testcase", classname=side, name=name),
            printable(verdict.measured),
        )
        if verdict.verdict == "pass":
            ElementTree.SubElement(case, "system-out").text = measured
        else:
            kind = "failure" if verdict.verdict == "fail" else "skipped"
            ElementTree.SubElement(case, kind, message=measured).text = f"Limit: {verdict.limit}"
    return ElementTree.tostring(suites, "unicode", xml_declaration=False) + "\n"


def _page(run: Run) -> str:
    anchors = {id(trace): f"call-{number}" for number, trace in enumerate(run.traces, 1)}
    rows = (
        [
            tag("span", verdict.verdict, class_={"pass": "passed", "fail": "failed"}.get(verdict.verdict, "unknown")),
            tag("div", tag("b", verdict.check.name), tag("div", verdict.check.purpose)),
            printable(verdict.measured),
            verdict.limit,
            tag("small", verdict.check.basis),
            tag("div", *(tag("a", trace.title, href=f"#{anchors[id(trace)]}") for trace in verdict.traces)),
        ]
        for verdict in sorted(run.verdicts, key=lambda each: ("fail", "pass", "not-run").index(each.verdict))
    )
    outcome = "passed" if run.passed else "FAILED" if run.counts["fail"] else "nothing could be checked"
    facts = {"Unit": run.heading["unit"], "Reached by": run.bearer, "Date": run.heading["date"]}
    facts |= {"ecall-modem": VERSION, "Code tables": run.tables.standing}
    body = [
        tag("h1", run.heading["unit"], " ", tag("span", outcome, class_="passed" if run.passed else "failed")),
        tag("p", "{pass} passed, {fail} failed, {not-run} not run. ".format_map(run.counts), NO_CLAIM),
        table(list(facts), [list(facts.values())]),
        tag("h2", "Checks"),
        table(["Verdict", "Check", "Measured", "Limit", "Basis", "Call"], rows),
        tag("h2", "Calls"),
        tag("div", *(_call(trace, anchors[id(trace)], run) for trace in run.traces), class_="calls"),
        tag("h2", "Settings"),
        table(["Setting", "Value"], _flattened(run.settings)),
    ]
    return document(f"Test of {run.heading['unit']}", body)


def _call(trace: Trace, anchor: str, run: Run) -> Markup:
    failures = [each.check.name for each in run.verdicts if each.verdict == "fail" and trace in each.traces]
    parts = [
        tag("h3", trace.title),
        *[tag("p", tag("span", "failed", class_="failed"), " ", ", ".join(failures))] * bool(failures),
    ]
    if trace.length_s:
        stream = io.BytesIO()
        both = np.column_stack([trace.uplink.audio(), trace.downlink.audio()])
        soundfile.write(stream, both, SAMPLE_RATE_HZ, format="FLAC")
        source = f"data:audio/flac;base64,{base64.b64encode(stream.getvalue()).decode()}"
        parts += [
            tag("audio", src=source, controls="", preload="none"),
            tag("div", tag("small", "Left: the IVS. Right: the PSAP.")),
        ]
    return tag("section", *parts, ladder(trace), id=anchor)


def _flattened(settings: dict[str, Any], prefix: str = "") -> Iterator[list[object]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield [prefix + key, printable(json.dumps(value, ensure_ascii=False))]
