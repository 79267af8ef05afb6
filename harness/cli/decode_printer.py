"""What `ecall decode` prints."""

from pathlib import Path
from typing import Any

from harness.cli.common import print_json, say, warn
from harness.cli.decode_summary import differences
from modem.capture.reader import Capture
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


class Printer:
    def __init__(
        self,
        tables: CodeTables,
        as_json: bool,
        every_event: bool,
        window_s: tuple[float, float],
        expected: bytes | None,
        keeps_rows: bool,
    ) -> None:
        self._window_s, self._expected, self._keeps_rows = window_s, expected, keeps_rows
        self.rows: list[dict[str, Any]] = []
        self.mismatches = 0
        self._tables, self._as_json, self._every_event = tables, as_json, every_event
        self.files_with_msd: set[Path] = set()
        self._files_with_sync: set[Path] = set()
        self._file: Path | None = None

    def event(self, file: Path, channel: int, event: Event, origin_s: float = 0.0) -> None:
        place, at_s = {"file": str(file), "channel": channel}, round(origin_s + event.at_s, 6)
        if not self._window_s[0] <= at_s <= self._window_s[1] + 1e-3:
            return
        if not self._as_json:
            self._say(file, f"{at_s:9.2f} s  channel {channel}  {event.describe()}")
        elif self._every_event:
            print_json(place | event.to_object() | {"at_s": round(at_s, 3)})
        if isinstance(event, UplinkLost) and event.bits_heard:
            self._files_with_sync.add(file)
        if isinstance(event, MsdReceived):
            timing = {"decoded_s": at_s, "start_s": round(origin_s + max(0, event.start_sample) / SAMPLE_RATE_HZ, 6)}
            self._msd(file, {**place, "mode": event.mode, **describe_payload(event.payload), **timing, "rv": event.rv})

    def sip(self, file: Path, seen: SipSeen, at_s: float) -> None:
        if not self._window_s[0] <= at_s <= self._window_s[1]:
            return
        call_id = readable(seen.message.get("call-id"))
        for problem in seen.contents.problems:
            warn(f"{file}: in call {call_id}, {problem}")
        for part in seen.contents.msds:
            if not self._as_json:
                self._say(file, f"{at_s:9.2f} s  SIP  {seen.message.summary} of call {call_id} has an MSD")
            # It is judged as it came, since padding would turn an MSD that is cut short into wrong values.
            described = describe_payload(part.payload) | {"hex": part.payload.ljust(MSD_BYTES, b"\0").hex()}
            timing = {"decoded_s": round(at_s, 6), "start_s": round(at_s, 6), "rv": None}
            more = {"bytes": len(part.payload), "call_id": call_id}
            self._msd(file, {"file": str(file), "channel": None, "mode": "ng", **described, **timing, **more})

    def streams(self, capture: Capture) -> None:
        """With --json they go to standard error, unless every event is asked for."""
        for stream in (each.to_object(capture.began) for each in capture.streams):
            text = (
                "channel {channel}: {from} to {to}, SSRC {ssrc}, {codec}, {start_s:.1f} to {end_s:.1f} s, "
                "{packets} packets, {lost} lost, {duplicates} duplicates, jitter up to {jitter_ms} ms"
            ).format_map(stream)
            if self._as_json and self._every_event:
                print_json(
                    {"file": str(capture.path), "event": "stream", "text": text, "at_s": stream["start_s"], **stream}
                )
            else:
                warn(f"{capture.path}: {text}") if self._as_json else self._say(capture.path, text)
        text = f"{capture.packets} packets, {capture.sip_messages} SIP messages, {len(capture.streams)} RTP streams"
        warn(f"{capture.path}: {text}") if self._as_json else self._say(capture.path, text)
        for note in capture.notes:
            warn(f"{capture.path}: {note}")

    def _say(self, file: Path, text: str) -> None:
        if file is not self._file:
            say(f"{file} (tables {self._tables.label})")
        self._file = file
        say(text)

    def _msd(self, file: Path, line: dict[str, Any]) -> None:
        self.files_with_msd.add(file)
        wrong = [] if self._expected is None else differences(line, self._expected)
        line |= {} if self._expected is None else {"as_expected": not wrong}
        self.keep(line)
        if self._as_json:
            print_json({**line, "tables": self._tables.label, "tables_proved": self._tables.proved})
        else:
            say(payload_text(line, 13 * " "))
        if wrong:
            self.mismatches += 1
            warn(f"{file}: NOT the expected MSD: {'; '.join(wrong)}")

    def keep(self, row: dict[str, Any]) -> None:
        self.rows += [row | {"file": printable(row["file"])}] * self._keeps_rows

    def fail(self, file: Path, error: AudioError) -> None:
        warn(error)
        self.keep({"file": str(file), "problem": printable(error)})

    def end(self, file: Path) -> None:
        if file not in self.files_with_msd:
            heard = file in self._files_with_sync
            warn(f"{file}: {no_crc_advice(self._tables) if heard else f'no MSD (tables {self._tables.label})'}")
            self.keep({"file": str(file), "problem": "sync, but no good CRC" if heard else "no MSD"})
