"""`ecall decode`'s work on one file: it replays it, and hands what is heard to the printer, the plot and the page."""

import contextlib
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from harness.cli.common import warn
from harness.cli.decode_printer import Printer
from harness.plotting import save_figure
from harness.replay.plot import Envelopes
from modem.arrays import Floats
from modem.audio.files.copy import Copy
from modem.audio.files.guess import likeliest_form
from modem.audio.files.recordings import Headerless, read_recording
from modem.audio.files.replay import KeptForDiagnosis, replay, within
from modem.audio.files.splitting import Splitter
from modem.capture.reader import Capture
from modem.capture.replay import replay_call
from modem.errors import AudioError
from modem.fec.tables import CodeTables
from modem.link.contact.diagnosis import Diagnosis, diagnose
from modem.link.events import Event, MsdReceived
from modem.phy.waveforms import SAMPLE_RATE_HZ

if TYPE_CHECKING:
    from harness.replay.page import Page

MAX_PLOTTED_EVENTS = 2000
_NEVER_S = 1e12


class Decoding:
    def __init__(
        self,
        tables: CodeTables,
        receiver: str,
        window_s: tuple[float, float],
        printer: Printer,
        page: "Page | None",
        most_diagnoses: int,
    ) -> None:
        self.has_failed = False
        self.diagnoses: list[Diagnosis] = []
        self._tables = tables
        self._receiver = receiver
        self._from_s, self._to_s = window_s
        self._printer = printer
        self._page = page
        self._most_diagnoses = most_diagnoses

    def capture(self, file: Path) -> None:
        capture = Capture(file)
        try:
            for call in capture.calls():
                if call.ended - capture.began < self._from_s or call.began - capture.began > self._to_s:
                    continue
                replayed = replay_call(call, self._tables, self._receiver)
                self._printer.call(capture, replayed)
                if self._page:
                    self._page.add_captured(file, replayed, capture.began)
        except AudioError as error:
            self._fail(file, error)
            return
        self._printer.capture_totals(capture)
        self._printer.end(file)
        if self._page:
            for note in capture.notes:
                self._page.note(f"{file.name}: {note}")

    def recording(self, file: Path, headerless: Headerless, image: Path | None) -> None:
        kept = KeptForDiagnosis()
        envelopes = Envelopes()
        splitter = Splitter()
        plotted: list[tuple[int, Event]] = []
        blocks: Iterable[Floats] = map(kept.add, self._blocks_of(file, headerless))
        if image:
            blocks = map(envelopes.add, blocks)
        with contextlib.ExitStack() as stack:
            copy = None
            if self._page:
                copy = Copy(stack.enter_context(tempfile.TemporaryFile()))
                blocks = copy.of(blocks)
            try:
                for channel, event in replay(blocks, self._tables, self._receiver):
                    self._printer.event(file, channel, event, self._from_s)
                    kept.note(event)
                    if copy:
                        splitter.take(event)
                    if image and (len(plotted) < MAX_PLOTTED_EVENTS or isinstance(event, MsdReceived)):
                        plotted.append((channel, event))
            except AudioError as error:
                self._fail(file, error)
                return
            finally:
                if self._page and copy and copy.samples:
                    self._page.add_recorded(file, copy, splitter.finish(), self._from_s)
        if file in self._printer.files_with_msd or len(self.diagnoses) >= self._most_diagnoses:
            self._printer.end(file)
        else:
            self._diagnose(file, kept)
        if image:
            save_figure(envelopes.figure(file, plotted, self._tables.label, self._from_s), image)
            warn(f"plot written to {image}")

    def _blocks_of(self, file: Path, headerless: Headerless) -> Iterable[Floats]:
        form = likeliest_form(file, headerless, self._tables)
        first_sample = round(min(self._from_s, _NEVER_S) * SAMPLE_RATE_HZ)
        end_sample = round(min(self._to_s, _NEVER_S) * SAMPLE_RATE_HZ)
        return within(read_recording(file, form), first_sample, end_sample)

    def _diagnose(self, file: Path, kept: KeptForDiagnosis) -> None:
        diagnosis = diagnose(self._tables, kept.channels())
        self.diagnoses.append(diagnosis)
        lines = [f"{file}: no MSD (tables {self._tables.label}); {diagnosis}"]
        if diagnosis.cause != "no signal":
            lines += diagnosis.lines()
        warn("\n".join(lines))
        self._printer.keep({"file": str(file), "problem": f"no MSD: {diagnosis.cause}"})

    def _fail(self, file: Path, error: AudioError) -> None:
        self.has_failed = True
        self._printer.fail(file, error)
        if self._page:
            self._page.note(error)
