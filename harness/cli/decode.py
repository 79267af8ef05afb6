import json
from pathlib import Path
from typing import Any

import click

from harness.cli.common import PATH, json_option, print_json, receiver_option, say, tables_option, warn
from harness.cli.outputs import IMAGES, Output
from harness.cli.recording_options import headerless_options, report_option
from harness.plotting import save_figure
from harness.replay_plot import Envelopes
from modem.audio.pcap import is_capture
from modem.audio.recordings import Headerless, find_recordings, read_recording
from modem.audio.replay import KeptForDiagnosis, replay
from modem.errors import AudioError
from modem.fec.sizes import MSD_BYTES
from modem.fec.tables import CodeTables
from modem.host.files import write_durably
from modem.host.tablefiles import load_tables
from modem.link.contact.diagnosis import Diagnosis, diagnose, no_crc_advice, report_object
from modem.link.events import Event, MsdReceived, UplinkLost
from modem.msd.objects import describe_payload
from modem.msd.text import payload_text
from modem.phy.waveforms import SAMPLE_RATE_HZ
from modem.telephone.capture.reader import Capture
from modem.telephone.capture.replay import Heard, with_events
from modem.telephone.capture.signalling import SipSeen
from modem.telephone.sip.message import readable

MAX_PLOTTED_EVENTS = 2000
# Each may take a few seconds, and the files of one folder mostly share their fault.
MOST_DIAGNOSES = 10


@click.command("decode")
@click.argument("paths", metavar="FILE...", type=PATH, nargs=-1, required=True)
@click.option(
    "--plot", type=Output(*IMAGES), is_flag=False, flag_value=".", help="Draw to this image, or into this folder."
)
@click.option("--events", is_flag=True, help="With --json, a line for each event of the timeline too.")
@report_option
@headerless_options
@receiver_option
@tables_option
@json_option
def command(
    paths: tuple[Path, ...],
    plot: Path | None,
    events: bool,
    report: Path | None,
    rate: int,
    channels: int,
    encoding: str | None,
    receiver: str,
    tables_path: str | None,
    as_json: bool,
) -> int:
    """Replay recordings, or folders of them, through the receiver. '-' is standard input."""
    tables = load_tables(tables_path)
    files = [file for path in paths for file in find_recordings(path)]
    if not files:
        warn(f"no audio files in {', '.join(map(str, paths))}")
    printer, failed = _Printer(tables, as_json, events), False
    diagnoses: list[Diagnosis] = []
    for number, file in enumerate(files, 1):
        if is_capture(file):
            failed |= not _decode_capture(Capture(file), printer, tables, receiver)
            continue
        blocks, envelopes = read_recording(file, Headerless(rate, channels, encoding)), Envelopes()
        blocks = map((kept := KeptForDiagnosis()).add, blocks)
        plotted: list[tuple[int, Event]] = []
        try:
            for channel, event in replay(map(envelopes.add, blocks) if plot else blocks, tables, receiver):
                printer.event(file, channel, event)
                kept.note(event)
                if plot and len(plotted) < MAX_PLOTTED_EVENTS:
                    plotted.append((channel, event))
        except AudioError as error:
            warn(error)
            failed = True
            continue
        if file not in printer.files_with_msd and (report or len(diagnoses) < MOST_DIAGNOSES):
            diagnoses.append(diagnosis := diagnose(tables, kept.channels()))
            stages = diagnosis.lines() * (diagnosis.cause != "no signal")
            warn("\n".join([f"{file}: no MSD (tables {tables.label}); {diagnosis}", *stages]))
        else:
            printer.end(file)
        if plot:
            image = plot / f"{file.stem}.png" if plot.is_dir() else plot
            image = image.with_stem(f"{image.stem}-{number}") if len(files) > 1 else image
            save_figure(envelopes.figure(file, plotted, tables.label), image)
            warn(f"plot written to {image}")
    if report:
        content = report_object(tables, [each.to_object() for each in diagnoses])
        write_durably(report, json.dumps(content, indent=1) + "\n", 0o644)
    return 2 if failed else int(not printer.files_with_msd)


def _decode_capture(capture: Capture, printer: "_Printer", tables: CodeTables, receiver: str) -> bool:
    try:
        for item in with_events(capture.read(), tables, receiver):
            if isinstance(item, Heard):
                printer.event(capture.path, item.flow.channel, item.event, item.flow.began - capture.began)
            elif isinstance(item, SipSeen) and not item.repeat:
                printer.sip(capture.path, item, item.time - capture.began)
    except AudioError as error:
        warn(error)
        return False
    printer.streams(capture)
    printer.end(capture.path)
    return True


class _Printer:
    def __init__(self, tables: CodeTables, as_json: bool, every_event: bool) -> None:
        self._tables, self._as_json, self._every_event = tables, as_json, every_event
        self.files_with_msd: set[Path] = set()
        self._files_with_sync: set[Path] = set()
        self._file: Path | None = None

    def event(self, file: Path, channel: int, event: Event, origin_s: float = 0.0) -> None:
        place, at_s = {"file": str(file), "channel": channel}, round(origin_s + event.at_s, 6)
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
        print_json(
            {**line, "tables": self._tables.label, "tables_proved": self._tables.proved}
        ) if self._as_json else say(payload_text(line, 13 * " "))

    def end(self, file: Path) -> None:
        if file not in self.files_with_msd:
            heard = file in self._files_with_sync
            warn(f"{file}: {no_crc_advice(self._tables) if heard else f'no MSD (tables {self._tables.label})'}")
