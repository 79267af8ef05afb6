"""Records calls from a thread of its own, so that a slow or full disk costs the recording and nothing else."""

import queue
import threading
import time
from pathlib import Path

from modem.arrays import Floats, Pcm
from modem.audio.files._stereo import Stereo
from modem.audio.files.wave import WaveWriter

# A kill loses at most this much of a recording.
FRAMES_PER_WRITE = 20
PAUSE_S = 0.01
MAX_WAITING_WRITES = 4000


class Recorder:
    def __init__(self) -> None:
        self.problem: str | None = None
        self._waiting: queue.SimpleQueue[tuple[Path, Pcm | None] | threading.Event] = queue.SimpleQueue()
        self._files: dict[Path, WaveWriter] = {}
        threading.Thread(target=self._write_all, name="recorder", daemon=True).start()

    def submit(self, path: Path, samples: Pcm | None) -> None:
        """None closes the file."""
        if samples is not None and self._waiting.qsize() >= MAX_WAITING_WRITES:
            self.problem = "the disk is too slow; recordings have gaps"
        else:
            self._waiting.put((path, samples))

    def flush(self) -> None:
        self._waiting.put(written := threading.Event())
        written.wait()

    def _write_all(self) -> None:
        while True:
            job = self._waiting.get()
            try:
                if isinstance(job, threading.Event):
                    job.set()
                else:
                    self._write(*job)
            except OSError as error:
                self.problem = f"calls are not being recorded: {error.strerror}"
            if self._waiting.empty():  # so that the next writes gather, and do not each wake this thread
                time.sleep(PAUSE_S)

    def _write(self, path: Path, samples: Pcm | None) -> None:
        if samples is None:
            if path in self._files:
                self._files.pop(path).close()
            return
        if path not in self._files:
            self._files[path] = WaveWriter(path, 2)
        self._files[path].write(samples)
        self.problem = None


class Recording:
    """Channel 0 is what was heard from the far end, and channel 1 what was sent to it."""

    def __init__(self, recorder: Recorder, path: Path) -> None:
        self._recorder = recorder
        self._path = path
        self._unwritten = Stereo(FRAMES_PER_WRITE)

    def add(self, heard: Floats | Pcm, sent: Floats | Pcm) -> None:
        if self._unwritten.add(heard, sent):
            self._recorder.submit(self._path, self._unwritten.take())

    def close(self) -> None:
        self._recorder.submit(self._path, self._unwritten.take())  # even of nothing, so that every call has its file
        self._recorder.submit(self._path, None)
