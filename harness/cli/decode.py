import json
import math
from pathlib import Path

import click

from harness.cli.common import PATH, Number, json_option, receiver_option, tables_option, warn
from harness.cli.decode_printer import Choices, Printer
from harness.cli.decoding import Decoding
from harness.cli.outputs import IMAGES, Output
from harness.cli.recording_options import headerless_options
from harness.replay.summary import expected_payload, write_summary
from modem.audio.files.recordings import Headerless, find_recordings
from modem.capture.pcap import is_capture
from modem.errors import EcallError
from modem.host.files import write_durably
from modem.host.tablefiles import load_tables
from modem.link.contact.diagnosis import report_object

PAGES = (".html", ".htm")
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
@click.option("--every-stream", is_flag=True, help="List each hop of a captured call, with where loss began.")
@click.option(
    "--report",
    type=Output(usual=(".json", *PAGES)),
    metavar="FILE",
    help="OUT.html gets a page for each call. Any other name gets JSON for a bug report: no tables, audio or MSD.",
)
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
    every_stream: bool,
    report: Path | None,
    rate: int,
    channels: int,
    encoding: str | None,
    receiver: str,
    tables_path: str | None,
    as_json: bool,
) -> int:
    """Replay recordings and captures, or folders of them, through the receiver. '-' is standard input."""
    tables = load_tables(tables_path)
    files = [file for path in paths for file in find_recordings(path)]
    if not files:
        warn(f"no audio files in {', '.join(map(str, paths))}")
    window_s = window or (0.0, math.inf)
    if window_s[0] >= window_s[1]:
        raise EcallError("--window must end after it begins")
    expected = None if expect is None else expected_payload(expect)
    printer = Printer(tables, Choices(as_json, events, every_stream, window_s, expected, keeps_rows=bool(sheet)))
    page = None
    if report and report.suffix.lower() in PAGES:
        from harness.replay.page import Page

        page = Page(tables)
    most_diagnoses = len(files) if report else MOST_DIAGNOSES
    decoding = Decoding(tables, receiver, window_s, printer, page, most_diagnoses)

    for number, file in enumerate(files, 1):
        if is_capture(file):
            decoding.capture(file)
            if plot:
                warn(f"{file}: a capture is not plotted; --report OUT.html draws each of its calls")
            continue
        image = plot
        if plot and plot.is_dir():
            image = plot / f"{file.stem[:60]}.png"
        if image and len(files) > 1:
            image = image.with_stem(f"{image.stem}-{number}")
        decoding.recording(file, Headerless(rate, channels, encoding), image)

    if report and page:
        page.write(report)
        warn(f"report written to {report}")
    elif report:
        content = report_object(tables, [each.to_object() for each in decoding.diagnoses])
        write_durably(report, json.dumps(content, indent=1) + "\n", 0o644)
    if sheet:
        write_summary(sheet, printer.rows)
    if decoding.has_failed:
        return 2
    if expected is not None and (printer.mismatches or printer.files_with_msd != set(files)):
        return 1
    return 0 if printer.files_with_msd else 1
