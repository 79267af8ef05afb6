"""`ecall decode --report OUT.html`: a page for each call, in one file that needs no other."""

from dataclasses import dataclass
from pathlib import Path

from harness.conform.captured import trace_of
from harness.conform.monitor import Monitor
from harness.conform.recorded import MOST_CHANNELS, listened, shows_downlink, traced
from harness.conform.report.ladder import Rung, rungs
from harness.conform.report.page import sound_uri, texts_of
from harness.conform.trace import Trace, readable_msd
from harness.pages import render
from harness.replay import hops
from harness.replay.finding import Finding, find
from harness.replay.measurements import measure_line
from harness.replay.pictures import map_of, spectrogram
from modem.audio.files.copy import Copy
from modem.audio.files.splitting import Part
from modem.capture.calls import CapturedCall
from modem.capture.replay import ReplayedCall
from modem.errors import require
from modem.fec.tables import CodeTables
from modem.host.files import write_durably
from modem.msd.objects import describe_payload
from modem.msd.text import msd_rows
from modem.phy.waveforms import SAMPLE_RATE_HZ
from psap.desk.towns import CREDIT

MOST_CALLS = 50
LONGEST_S = 300
MOST_MSDS = 10
# The spectrogram shows this much around the modems' signals, and no more in all.
MARGIN_S = 1.0
LONGEST_PICTURE_S = 60.0
# Of a recording that begins long before its call, this much is kept.
LEAD_S = 30


@dataclass(frozen=True)
class _Msd:
    title: str
    rows: list[tuple[str, str]]
    map: str | None


@dataclass(frozen=True)
class _Call:
    title: str
    finding: Finding
    remarks: list[str]
    rungs: list[Rung]
    spectrogram: str | None
    sound: str | None
    measurements: list[tuple[str, str]]
    hops: list[list[object]]
    msds: list[_Msd]
    texts: list[tuple[str, str]]


class Page:
    """Gathers the calls of any number of files."""

    def __init__(self, tables: CodeTables) -> None:
        require("matplotlib.figure", "lab")  # now, and not after a long file has been read
        self._tables = tables
        self._calls: list[_Call] = []
        self._notes: list[str] = []
        self._left_out = 0

    def note(self, text: object) -> None:
        self._notes.append(str(text))

    def add_recorded(self, file: Path, copy: Copy, parts: list[Part], origin_s: float) -> None:
        for number, part in enumerate(parts, 1):
            if not self._has_room():
                continue
            first = part.first_sample
            if part.events:
                first = max(first, part.events[0].at_sample - LEAD_S * SAMPLE_RATE_HZ)
            end = part.end_sample or copy.samples
            title = f"{file.name}, call {number}, at {origin_s + first / SAMPLE_RATE_HZ:.1f} s"
            blocks = copy.between(first, min(end, first + LONGEST_S * SAMPLE_RATE_HZ))
            monitors = listened((block[:, :MOST_CHANNELS].astype("float32") for block in blocks), self._tables, title)
            remarks = _cut_remarks((end - first) / SAMPLE_RATE_HZ)
            if copy.channels > MOST_CHANNELS:
                remarks.append(f"Only the first {MOST_CHANNELS} of {copy.channels} channels are looked at.")
            self._add(traced(title, monitors, self._tables), remarks)

    def add_captured(self, file: Path, replayed: ReplayedCall, capture_began: float) -> None:
        if not self._has_room():
            return
        call = replayed.call
        trace = trace_of(replayed, capture_began, self._tables, LONGEST_S)
        trace.title = f"{file.name}, {trace.title}"
        flow = replayed.listened_at
        remarks = []
        lost_share = 0.0
        if flow:
            remarks = [f"The sound is as it was from {hops.route(flow.ends)}, and back."]
            remarks += _cut_remarks(flow.heard_at - flow.began)
            lost_share = flow.lost / max(1, flow.lost + flow.packets)
        undecoded = [
            codec.removesuffix(" (not decoded)")
            for hop in call.hops
            if not hop.flow.has_sound
            for stream in hop.flow.streams.values()
            for codec in stream.codecs
        ]
        self._add(trace, remarks, _hop_rows(call), lost_share, sorted(set(undecoded)))

    def write(self, path: Path) -> None:
        notes = list(self._notes)
        if self._left_out:
            notes.append(f"{self._left_out} calls past the first {MOST_CALLS} are left out; choose some with --window.")
        content = render("replay.html", calls=self._calls, notes=notes, tables=self._tables.standing, credit=CREDIT)
        write_durably(path, content, 0o644)

    def _has_room(self) -> bool:
        if len(self._calls) < MOST_CALLS:
            return True
        self._left_out += 1
        return False

    def _add(
        self,
        trace: Trace,
        remarks: list[str],
        hop_rows: list[list[object]] | None = None,
        lost_share: float = 0.0,
        undecoded: list[str] | None = None,
    ) -> None:
        line = measure_line(trace)
        measurements = line.rows() if line else []
        for sending in trace.sendings:
            if msd := sending.msd:
                errors = f"{msd.raw_bit_errors} of {msd.bits_heard}"
                measurements.append((f"Raw bits wrong in the MSD at {sending.at_s:.1f} s", errors))
        if len(trace.payloads) > MOST_MSDS:
            remarks = [*remarks, f"Only the first {MOST_MSDS} of {len(trace.payloads)} MSDs are shown."]
        has_sound = bool(trace.uplink.frames)
        self._calls.append(
            _Call(
                title=trace.title,
                finding=find(trace, line, lost_share, undecoded or []),
                remarks=remarks,
                rungs=rungs(trace),
                spectrogram=_spectrogram(trace) if has_sound else None,
                sound=sound_uri(_sides(trace)) if has_sound else None,
                measurements=measurements,
                hops=hop_rows or [],
                msds=[_shown_msd(at_s, payload) for at_s, payload in trace.payloads[:MOST_MSDS]],
                texts=texts_of(trace),
            )
        )


def _cut_remarks(length_s: float) -> list[str]:
    if length_s <= LONGEST_S:
        return []
    return [f"Only the first {LONGEST_S} s of {length_s:.0f} s are looked at."]


def _sides(trace: Trace) -> list[Monitor]:
    """The vehicle's first. A channel that has neither modem is kept too, since people may speak on it."""
    known = [monitor for monitor in (trace.uplink, trace.downlink) if monitor in trace.channels]
    return list(dict.fromkeys([*known, *trace.channels]))[:2]


def _spectrogram(trace: Trace) -> str:
    in_band = [rung for rung in rungs(trace) if rung.kind == "sound"]
    sides = []
    for monitor in _sides(trace):
        is_uplink = monitor is trace.uplink
        is_downlink = monitor is trace.downlink and shows_downlink(trace)
        name = {(True, True): "Both", (True, False): "IVS", (False, True): "PSAP"}.get((is_uplink, is_downlink))
        own = [rung for rung in in_band if (is_uplink if rung.from_vehicle else is_downlink)]
        sides.append((name or "No modem", monitor, own))
    from_s = 0.0
    to_s = trace.length_s
    if in_band:
        last_s = max([trace.last_signal_s(), *(said.at_s for said in trace.downlink.messages)])
        from_s = max(from_s, in_band[0].at_s - MARGIN_S)
        to_s = min(to_s, last_s + MARGIN_S)
    msds_s = [min(sending.msd.at_s, to_s) for sending in trace.sendings if sending.msd]
    return spectrogram(sides, from_s, min(to_s, from_s + LONGEST_PICTURE_S), msds_s)


def _shown_msd(at_s: float, payload: bytes) -> _Msd:
    described = describe_payload(payload)
    msd = readable_msd(payload)
    title = f"The MSD sent at {at_s:.1f} s"
    if msd is None:
        return _Msd(title, [("No valid MSD", described["msd_error"]), ("Bytes", payload.hex())], None)
    return _Msd(title, msd_rows(described["msd"]), map_of(msd))


def _hop_rows(call: CapturedCall) -> list[list[object]]:
    rows: list[list[object]] = []
    for direction, place, hop in hops.numbered(call):
        streams = hop.flow.streams.values()
        codecs = "; ".join(dict.fromkeys(codec for stream in streams for codec in stream.codecs))
        jitter_ms = 1000 * max(stream.highest_jitter_s for stream in streams)
        name = f"{direction}.{place}, channel {hop.flow.channel}"
        loss = hops.loss_text(hop) or "none"
        rows.append([name, hops.route(hop.flow.ends), codecs, hop.flow.packets, f"{jitter_ms:.1f} ms", loss])
    return rows
