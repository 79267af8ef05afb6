"""The recordings of a trial's calls."""

from pathlib import Path

from modem.arrays import Floats, Pcm
from modem.audio.files.recorder import Recorder, Recording
from modem.host.files import private_folder

# The trial runner collects each recording as soon as its call is over.
KEPT_RECORDINGS = 20


class Recordings:
    """Numbered files in one folder, of which the oldest are removed."""

    def __init__(self, folder: Path) -> None:
        self.finished: Path | None = None
        """The latest one, once it is whole."""
        self._folder = folder
        self._recorder = Recorder()
        self._recording: Recording | None = None
        self._path: Path | None = None

    def start(self) -> None:
        """Raises EcallError or OSError."""
        self.finished = None
        older = sorted(path for path in private_folder(self._folder).glob("*.wav") if path.stem.isdecimal())
        for path in older[:-KEPT_RECORDINGS]:
            path.unlink()
        number = int(older[-1].stem) + 1 if older else 1
        self._path = self._folder / f"{number:08d}.wav"
        self._recording = Recording(self._recorder, self._path)

    def add(self, heard: Floats, sent: Floats | Pcm) -> None:
        if self._recording:
            self._recording.add(heard, sent)

    def stop(self) -> None:
        if self._recording:
            self._recording.close()
            self._recorder.flush()
            self._recording = None
            self.finished = self._path
