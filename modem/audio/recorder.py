"""Records calls from a thread of its own, so that a slow or full disk costs the recording and nothing else."""

import queue
import threading
import time
from pathlib import Path

import numpy as np

from modem.arrays import Floats, Pcm, to_pcm
from modem.audio.wave import WaveWriter
from modem.link.stream import QUIET

# A kill loses at most this much of a recording.
FRAMES_PER_WRITE = 20
PAUSE_S = 0.01
MAX_WAITING_WRITES = 4000


class Recorder:
    def __init__(self) -> None:
        self.problem: str | None = None
        self._waiting: queue.Queue[tuple[Path, Pcm | None]] = queue.Queue()
        self._files: dict[Path, WaveWriter] = {}
        threading.Thread(target=self._write_all, name="recorder", daemon=True).start()

    def submit(self, path: Path, samples: Pcm | None) -> None:
        """None closes the file."""
        if samples is not None and self._waiting.qsize() >= MAX_WAITING_WRITES:
            self.problem = "the disk is too slow; recordings have gaps"
        else:
            self._waiting.put((path, samples))

    def flush(self) -> None:
        self._waiting.join()

    def _write_all(self) -> None:
        while True:
            path, samples = self._waiting.get()
            try:
                if samples is None:
                    if path in self._files:
                        self._files.pop(path).close()
                else:
                    if path not in self._files:
                        self._files[path] = WaveWriter(path, 2)
                    self._files[path].write(samples)
                    self.problem = None
            except OSError as error:
                self.problem = f"calls are not being recorded: {error.strerror}"
            self._waiting.task_done()
            if self._waiting.empty():  # so that the next writes gather, and do not each wake this thread
                time.sleep(PAUSE_S)


class Recording:
    """Channel 0 is what was heard from the far end, and channel 1 what was sent to it."""

    def __init__(self, recorder: Recorder, path: Path) -> None:
        self._recorder, self._path = recorder, path
        self._heard: list[Floats | Pcm] = []
        self._sent: list[Floats | Pcm] = []

    def add(self, heard: Floats | Pcm, sent: Floats | Pcm) -> None:
        self._heard.append(heard)
        self._sent.append(sent)
        if len(self._heard) >= FRAMES_PER_WRITE:
            self._submit()

    def close(self) -> None:
        self._submit()  # even of nothing, so that every call has its file
        self._recorder.submit(self._path, None)

    def _submit(self) -> None:
        both = np.column_stack([to_pcm(np.concatenate(frames or [QUIET[:0]])) for frames in (self._heard, self._sent)])
        self._heard, self._sent = [], []
        self._recorder.submit(self._path, both)
