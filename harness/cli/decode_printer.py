"""What `ecall decode` prints."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness.cli.common import print_json, say, warn
from harness.replay import hops
from harness.replay.summary import differences
from modem.capture.calls import CapturedCall, Hop
from modem.capture.reader import Capture
from modem.capture.replay import Heard, ReplayedCall
from modem.capture.signalling import SipSeen
from modem.errors import AudioError
from modem.fec.sizes import MSD_BYTES
from modem.fec.tables import CodeTables
from modem.host.reports import printable
from modem.link.contact.diagnosis import no_crc_advice
from modem.link.events import Event, MsdReceived, UplinkLost
from modem.msd.objects import describe_payload
from modem.msd.text import payload_text
from modem.phy.waveforms import SAMPLE_RATE_HZ
from modem.telephone.sip.message.syntax import readable

_STREAM_TEXT = (
    "channel {channel}: {from} to {to}, SSRC {ssrc}, {codec}, {start_s:.1f} to {end_s:.1f} s, "
    "{packets} packets, {lost} lost, {duplicates} duplicates, jitter up to {jitter_ms} ms"
)


@dataclass(frozen=True)
class Choices:
    """What the user has asked to see."""

    as_json: bool
    every_event: bool
    every_stream: bool
    window_s: tuple[float, float]
    expected: bytes | None
    keeps_rows: bool


class Printer:
    """Prints what is found, and keeps count of it."""

    def __init__(self, tables: CodeTables, choices: Choices) -> None:
        self.rows: list[dict[str, Any]] = []
        self.mismatches = 0
        self.files_with_msd: set[Path] = set()
        self._tables = tables
        self._choices = choices
        self._files_with_sync: set[Path] = set()
        self._file: Path | None = None

    def event(self, file: Path, channel: int, event: Event, origin_s: float, call: int | None = None) -> None:
        at_s = round(origin_s + event.at_s, 6)
        if not self._is_in_window(at_s):
            return
        place: dict[str, Any] = {"file": str(file), "channel": channel}
        if call is not None:
            place["call"] = call
        if not self._choices.as_json:
            self._say(file, f"{at_s:9.2f} s  channel {channel}  {event.describe()}")
        elif self._choices.every_event:
            print_json(place | event.to_object() | {"at_s": round(at_s, 3)})
        if isinstance(event, UplinkLost) and event.bits_heard:
            self._files_with_sync.add(file)
        if isinstance(event, MsdReceived):
            timing = {"decoded_s": at_s, "start_s": round(origin_s + max(0, event.start_sample) / SAMPLE_RATE_HZ, 6)}
            self._msd(file, {**place, "mode": event.mode, **describe_payload(event.payload), **timing, "rv": event.rv})

    def call(self, capture: Capture, replayed: ReplayedCall) -> None:
        call = replayed.call
        if not self._choices.as_json:
            self._say(capture.path, _call_heading(call, capture.began))
        items: list[SipSeen | Heard] = [*call.signalling, *replayed.heard]
        for item in sorted(items, key=lambda each: each.time):
            if isinstance(item, Heard):
                self.event(capture.path, item.flow.channel, item.event, item.flow.began - capture.began, call.number)
            else:
                self._sip(capture.path, item, item.time - capture.began, call.number)
        if self._choices.every_stream:
            for ends in call.sip_hops:
                self._remark(capture.path, f"call {call.number}: INVITE from {hops.route(ends)}")
        for direction, place, hop in hops.numbered(call):
            self._hop(capture, {"call": call.number, "direction": direction, "hop": place}, hop)

    def capture_totals(self, capture: Capture) -> None:
        counts = f"{capture.packets} packets, {capture.sip_messages} SIP messages, {capture.rtp_streams} RTP streams"
        calls = "1 call" if capture.call_count == 1 else f"{capture.call_count} calls"
        self._remark(capture.path, f"{counts}, {calls}")
        for note in capture.notes:
            warn(f"{capture.path}: {note}")

    def _is_in_window(self, at_s: float) -> bool:
        from_s, to_s = self._choices.window_s
        return from_s <= at_s <= to_s + 1e-3

    def _sip(self, file: Path, seen: SipSeen, at_s: float, call: int) -> None:
        if not self._is_in_window(at_s):
            return
        call_id = readable(seen.message.call_id)
        for problem in seen.contents.problems:
            warn(f"{file}: in call {call_id}, {problem}")
        for part in seen.contents.msds:
            if not self._choices.as_json:
                self._say(file, f"{at_s:9.2f} s  SIP  {seen.message.summary} of call {call_id} has an MSD")
            # It is judged as it came, since padding would turn an MSD that is cut short into wrong values.
            described = describe_payload(part.payload) | {"hex": part.payload.ljust(MSD_BYTES, b"\0").hex()}
            timing = {"decoded_s": round(at_s, 6), "start_s": round(at_s, 6), "rv": None}
            more = {"bytes": len(part.payload), "call_id": call_id, "call": call}
            self._msd(file, {"file": str(file), "channel": None, "mode": "ng", **described, **timing, **more})

    def _hop(self, capture: Capture, place: dict[str, int], hop: Hop) -> None:
        """A later hop of the same packets is listed only on request."""
        choices = self._choices
        as_line = choices.as_json and (choices.every_event or choices.every_stream)
        if hop.follows and not (as_line or choices.every_stream):
            return
        for stream in hop.flow.streams.values():
            figures = stream.to_object(capture.began)
            text = _STREAM_TEXT.format_map(figures)
            if choices.every_stream:
                text = f"call {place['call']}, direction {place['direction']}, hop {place['hop']}, {text}"
                if loss := hops.loss_text(hop):
                    text += f"; {loss}"
            if as_line:
                line = {"file": str(capture.path), "event": "stream", "text": text, "at_s": figures["start_s"]}
                print_json({**line, **figures, **place, "newly_lost": hop.newly_lost})
            else:
                self._remark(capture.path, text)

    def _remark(self, file: Path, text: str) -> None:
        if self._choices.as_json:
            warn(f"{file}: {text}")
        else:
            self._say(file, text)

    def _say(self, file: Path, text: str) -> None:
        if file is not self._file:
            say(f"{file} (tables {self._tables.label})")
        self._file = file
        say(text)

    def _msd(self, file: Path, line: dict[str, Any]) -> None:
        self.files_with_msd.add(file)
        wrong = []
        if self._choices.expected is not None:
            wrong = differences(line, self._choices.expected)
            line["as_expected"] = not wrong
        self.keep(line)
        if self._choices.as_json:
            print_json({**line, "tables": self._tables.label, "tables_proved": self._tables.proved})
        else:
            say(payload_text(line, 13 * " "))
        if wrong:
            self.mismatches += 1
            warn(f"{file}: NOT the expected MSD: {'; '.join(wrong)}")

    def keep(self, row: dict[str, Any]) -> None:
        if self._choices.keeps_rows:
            self.rows.append(row | {"file": printable(row["file"])})

    def fail(self, file: Path, error: AudioError) -> None:
        warn(error)
        self.keep({"file": str(file), "problem": printable(error)})

    def end(self, file: Path) -> None:
        if file in self.files_with_msd:
            return
        if file in self._files_with_sync:
            warn(f"{file}: {no_crc_advice(self._tables)}")
            self.keep({"file": str(file), "problem": "sync, but no good CRC"})
        else:
            warn(f"{file}: no MSD (tables {self._tables.label})")
            self.keep({"file": str(file), "problem": "no MSD"})


def _call_heading(call: CapturedCall, origin: float) -> str:
    facts = [f"call {call.number}: {call.began - origin:.1f} to {call.ended - origin:.1f} s"]
    if call.caller:
        facts.append(f"from {readable(call.caller)}")
    if call.hop_count > 1:
        facts.append(f"seen at {call.hop_count} hops")
    return ", ".join(facts)
