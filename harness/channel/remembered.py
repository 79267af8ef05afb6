"""Saves running a codec twice on the same audio.

A codec's output depends only on all that it has been given, and a PSAP sends the same few sequences in every call. So
the real codec's output is kept in a tree of those sequences. At the first frame that is new, a fresh codec catches up.
"""

from harness.channel.codecs import Codec, open_codec
from modem.arrays import Pcm, frozen

MAX_FRAMES = 60_000  # about 40 MB

_Tree = dict[bytes, tuple[Pcm, "_Tree"]]


class CodecMemory:
    def __init__(self, name: str) -> None:
        self.name = name
        self.root: _Tree = {}
        self.inputs: dict[bytes, bytes] = {}
        self.frames = 0


class RememberedCodec:
    """Gives exactly what the real one would."""

    def __init__(self, memory: CodecMemory) -> None:
        self._memory = memory
        self._branch = memory.root
        self._skipped: list[tuple[Pcm, bool]] = []
        self._real: Codec | None = None

    def carry(self, frame: Pcm, lost: bool) -> Pcm:
        memory = self._memory
        key = frame.tobytes() + bytes([lost])
        if self._real is None and key in self._branch:
            self._skipped.append((frame, lost))
            output, self._branch = self._branch[key]
            return output
        if self._real is None:
            self._real = open_codec(memory.name)
            for earlier in self._skipped:
                self._real.carry(*earlier)
        output = frozen(self._real.carry(frame, lost))
        if memory.frames < MAX_FRAMES:
            memory.frames += 1
            self._branch = self._branch.setdefault(memory.inputs.setdefault(key, key), (output, {}))[1]
        return output
