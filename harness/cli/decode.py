import json
import math
from pathlib import Path

import click

from harness.cli.common import PATH, Number, json_option, receiver_option, tables_option, warn
from harness.cli.decode_printer import Printer
from harness.cli.decode_summary import expected_payload, write_summary
from harness.cli.outputs import IMAGES, Output
from harness.cli.recording_options import headerless_options, report_option
from harness.plotting import save_figure
from harness.replay_plot import Envelopes
from modem.audio.guess import likeliest_form
from modem.audio.recordings import Headerless, find_recordings, read_recording
from modem.audio.replay import KeptForDiagnosis, replay, within
from modem.capture.pcap import is_capture
from modem.capture.reader import Capture
from modem.capture.replay import Heard, with_events
from modem.capture.signalling import SipSeen
from modem.errors import AudioError, EcallError
from modem.fec.tables import CodeTables
from modem.host.files import write_durably
from modem.host.tablefiles import load_tables
from modem.link.contact.diagnosis import Diagnosis, diagnose, report_object
from modem.link.events import Event, MsdReceived
from modem.phy.waveforms import SAMPLE_RATE_HZ

MAX_PLOTTED_EVENTS = 2000
# Each may take a few seconds, and the files of one folder mostly share their fault.
MOST_DIAGNOSES = 10


@click.command("decode")
@click.argument("paths", metavar="FILE...", type=PATH, nargs=-1, required=True)
@click.option(
    "--plot", type=Output(*IMAGES), is_flag=False, flag_value=".", help="Draw to this image, or into this folder."
)
@click.option("--events", is_flag=True, help="With --json, a line for each event of the timeline too.")
@click.option("--window", type=(Number(0), Number(0)), metavar="FROM_S TO_S", help="Listen only here.")
@click.option("--csv", "sheet", type=Output(".csv"), metavar="FILE", help="A row for each MSD, and each file without.")
@click.option(
    "--expect", metavar="HEX", help="Exit 1 unless every file has this MSD, and no other. A file of hex will do."
)
@report_option
@headerless_options
@receiver_option
@tables_option
@json_option
def command(
    paths: tuple[Path, ...],
    plot: Path | None,
    events: bool,
    window: tuple[float, float] | None,
    sheet: Path | None,
    expect: str | None,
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
    from_s, to_s = window or (0.0, math.inf)
    if from_s >= to_s:
        raise EcallError("--window must end after it begins")
    first, end = (round(min(edge_s, 1e12) * SAMPLE_RATE_HZ) for edge_s in (from_s, to_s))
    expected = None if expect is None else expected_payload(expect)
    printer, failed = Printer(tables, as_json, events, (from_s, to_s), expected, keeps_rows=bool(sheet)), False
    diagnoses: list[Diagnosis] = []
    for number, file in enumerate(files, 1):
        if is_capture(file):
            failed |= not _decode_capture(Capture(file), printer, tables, receiver)
            if plot:
                warn(f"{file}: a capture is not plotted")
            continue
        form, kept, envelopes = (
            likeliest_form(file, Headerless(rate, channels, encoding), tables),
            KeptForDiagnosis(),
            Envelopes(),
        )
        blocks = map(kept.add, within(read_recording(file, form), first, end))
        plotted: list[tuple[int, Event]] = []
        try:
            for channel, event in replay(map(envelopes.add, blocks) if plot else blocks, tables, receiver):
                printer.event(file, channel, event, from_s)
                kept.note(event)
                if plot and (len(plotted) < MAX_PLOTTED_EVENTS or isinstance(event, MsdReceived)):
                    plotted.append((channel, event))
        except AudioError as error:
            printer.fail(file, error)
            failed = True
            continue
        if file not in printer.files_with_msd and (report or len(diagnoses) < MOST_DIAGNOSES):
            diagnoses.append(diagnosis := diagnose(tables, kept.channels()))
            stages = diagnosis.lines() * (diagnosis.cause != "no signal")
            warn("\n".join([f"{file}: no MSD (tables {tables.label}); {diagnosis}", *stages]))
            printer.keep({"file": str(file), "problem": f"no MSD: {diagnosis.cause}"})
        else:
            printer.end(file)
        if plot:
            image = plot / f"{file.stem[:60]}.png" if plot.is_dir() else plot
            image = image.with_stem(f"{image.stem}-{number}") if len(files) > 1 else image
            save_figure(envelopes.figure(file, plotted, tables.label, from_s), image)
            warn(f"plot written to {image}")
    if report:
        content = report_object(tables, [each.to_object() for each in diagnoses])
        write_durably(report, json.dumps(content, indent=1) + "\n", 0o644)
    if sheet:
        write_summary(sheet, printer.rows)
    unexpected = expected is not None and (printer.mismatches or printer.files_with_msd != {*files})
    return 2 if failed else int(bool(unexpected or not printer.files_with_msd))


def _decode_capture(capture: Capture, printer: Printer, tables: CodeTables, receiver: str) -> bool:
    try:
        for item in with_events(capture.read(), tables, receiver):
            if isinstance(item, Heard):
                printer.event(capture.path, item.flow.channel, item.event, item.flow.began - capture.began)
            elif isinstance(item, SipSeen) and not item.repeat:
                printer.sip(capture.path, item, item.time - capture.began)
    except AudioError as error:
        printer.fail(capture.path, error)
        return False
    printer.streams(capture)
    printer.end(capture.path)
    return True
