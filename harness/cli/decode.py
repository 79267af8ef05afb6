from pathlib import Path

import click

from harness.cli.common import PATH, json_option, print_json, receiver_option, say, tables_option, warn
from harness.cli.recording_options import headerless_options
from harness.plotting import save_figure
from harness.replay_plot import Envelopes
from modem.audio.recordings import Headerless, find_recordings, read_recording
from modem.audio.replay import replay
from modem.errors import AudioError
from modem.fec.tables import CodeTables
from modem.host.tablefiles import load_tables, no_crc_advice
from modem.link.events import Event, MsdReceived, UplinkLost
from modem.msd.objects import describe_payload
from modem.msd.text import payload_text
from modem.phy.waveforms import SAMPLE_RATE_HZ

MAX_PLOTTED_EVENTS = 2000


@click.command("decode")
@click.argument("paths", metavar="FILE...", type=PATH, nargs=-1, required=True)
@click.option("--plot", type=PATH, is_flag=False, flag_value=".", help="Draw to this image, or into this folder.")
@click.option("--events", is_flag=True, help="With --json, a line for each event of the timeline too.")
@headerless_options
@receiver_option
@tables_option
@json_option
def command(
    paths: tuple[Path, ...],
    plot: Path | None,
    events: bool,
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
    for number, file in enumerate(files, 1):
        blocks, envelopes = read_recording(file, Headerless(rate, channels, encoding)), Envelopes()
        plotted: list[tuple[int, Event]] = []
        try:
            for channel, event in replay(map(envelopes.add, blocks) if plot else blocks, tables, receiver):
                printer.event(file, channel, event)
                if plot and len(plotted) < MAX_PLOTTED_EVENTS:
                    plotted.append((channel, event))
        except AudioError as error:
            warn(error)
            failed = True
            continue
        printer.end(file)
        if plot:
            image = plot / f"{file.stem}.png" if plot.is_dir() else plot
            image = image.with_stem(f"{image.stem}-{number}") if len(files) > 1 else image
            save_figure(envelopes.figure(file, plotted, tables.label), image)
            warn(f"plot written to {image}")
    return 2 if failed else int(not printer.files_with_msd)


class _Printer:
    def __init__(self, tables: CodeTables, as_json: bool, every_event: bool) -> None:
        self._tables, self._as_json, self._every_event = tables, as_json, every_event
        self.files_with_msd: set[Path] = set()
        self._files_with_sync: set[Path] = set()
        self._file: Path | None = None

    def event(self, file: Path, channel: int, event: Event) -> None:
        place = {"file": str(file), "channel": channel}
        if not self._as_json:
            if file is not self._file:
                say(f"{file} (tables {self._tables.label})")
            say(f"{event.at_s:9.2f} s  channel {channel}  {event.describe()}")
        elif self._every_event:
            print_json(place | event.to_object())
        self._file = file
        if isinstance(event, UplinkLost) and event.bits_heard:
            self._files_with_sync.add(file)
        if isinstance(event, MsdReceived):
            self.files_with_msd.add(file)
            described = describe_payload(event.payload)
            if not self._as_json:
                say(payload_text(described, 13 * " "))
                return
            timing = {"decoded_s": event.at_s, "start_s": max(0, event.start_sample) / SAMPLE_RATE_HZ, "rv": event.rv}
            print_json({**place, "mode": event.mode, **described, **timing, "tables": self._tables.label})

    def end(self, file: Path) -> None:
        if file not in self.files_with_msd:
            heard = file in self._files_with_sync
            warn(f"{file}: {no_crc_advice(self._tables) if heard else f'no MSD (tables {self._tables.label})'}")
