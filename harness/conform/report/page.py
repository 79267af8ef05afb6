"""The report as one page. Only its links to the captures need other files."""

import io
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import soundfile

from harness.conform.monitor import Monitor
from harness.conform.report.ladder import Rung, rungs
from harness.conform.report.run import NO_CLAIM, Run
from harness.conform.report.secrets import without_secrets
from harness.conform.trace import Trace
from harness.conform.verdicts import WORST_FIRST
from harness.pages import data_uri, render
from modem.msd.objects import describe_payload
from modem.phy.waveforms import SAMPLE_RATE_HZ


@dataclass(frozen=True)
class _Call:
    anchor: str
    title: str
    failed_checks: list[str]
    sound: str | None
    capture: str | None
    rungs: list[Rung]
    texts: list[tuple[str, str]]
    """Each MSD and SIP message, under a summary."""


def page(run: Run, captures: Mapping[Trace, str]) -> str:
    anchors = {trace: f"call-{number}" for number, trace in enumerate(run.traces, 1)}
    failed_checks: dict[Trace, list[str]] = {trace: [] for trace in run.traces}
    for verdict in run.verdicts:
        for each in verdict.tries:
            if each.verdict == "fail":
                failed_checks[each.trace].append(verdict.check.name)
    calls = []
    for trace, failed in failed_checks.items():
        # The sound of every repeat would make the page too large.
        sound = None
        if trace.uplink.frames and (trace.run == 1 or failed):
            sound = sound_uri([trace.uplink, trace.downlink])
        calls.append(
            _Call(anchors[trace], trace.title, failed, sound, captures.get(trace), rungs(trace), texts_of(trace))
        )
    return render(
        "conform.html",
        run=run,
        no_claim=NO_CLAIM,
        verdicts=sorted(run.verdicts, key=lambda each: WORST_FIRST.index(each.verdict)),
        anchors=anchors,
        calls=calls,
        settings=list(_flattened(run.settings)),
    )


def sound_uri(channels: Sequence[Monitor]) -> str:
    stream = io.BytesIO()
    soundfile.write(stream, np.column_stack([monitor.audio() for monitor in channels]), SAMPLE_RATE_HZ, format="FLAC")
    return data_uri(stream.getvalue(), "audio/flac")


def texts_of(trace: Trace) -> list[tuple[str, str]]:
    texts = []
    for at_s, payload in trace.payloads:
        texts.append((f"The MSD at {at_s:.2f} s", json.dumps(describe_payload(payload), indent=1)))
    for signal in (*trace.registration, *trace.signals):
        text = without_secrets(bytes(signal.message)).decode(errors="backslashreplace")
        texts.append((f"{signal.message.summary} at {signal.at_s:.2f} s", text.replace("\r\n", "\n")))
    return texts


def _flattened(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, json.dumps(value, ensure_ascii=False)
