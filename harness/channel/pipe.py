"""A modem on a pipe: a program that takes a frame on its standard input for each that it writes (docs/conform.md)."""

import contextlib
import os
import select
import shlex
import shutil
import signal
import subprocess
import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from harness import children
from modem.arrays import Pcm
from modem.errors import EcallError
from modem.host.reports import printable
from modem.phy.waveforms import FRAME_SAMPLES

FRAME_BYTES = 2 * FRAME_SAMPLES
EXIT_WAIT_S = 1.0
# Part of a frame may be on its way for a moment. One that stays is something else, such as a printed line.
FRAMES_WITH_A_REMNANT = 25
KEPT_ERROR_BYTES = 4096


class UnitFault(EcallError):
    """The program hung, died or wrote rubbish."""


@dataclass
class Patience:
    """In real seconds. After one hang it is shorter, so that a unit that always hangs does not take minutes."""

    first_frame_s: float = 10.0
    frame_s: float = 5.0
    slowest_start_s: float = 0.0

    def wear_thin(self) -> None:
        self.first_frame_s = max(2.0, 3 * self.slowest_start_s)
        self.frame_s = 1.5


def split_command(text: str, option: str) -> list[str]:
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise EcallError(f"{option} {text!r} cannot be split as a shell would: {error}") from None
    if not words or not shutil.which(words[0]):
        raise EcallError(f"{option}: {(words or [''])[0]!r} is no program that can be run; give its path")
    return words


class Program:
    """One run of it, for one call."""

    def __init__(
        self, command: list[str], patience: Patience | None = None, environment: Mapping[str, str] | None = None
    ) -> None:
        self.errors = b""
        """The end of what it has written to its standard error."""
        self._patience = patience or Patience()
        self._frames = 0
        self._remnant_frames = 0
        self._received = b""
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self._child = child = children.start(command, env={**os.environ, **(environment or {})}, bufsize=0, **pipes)
        assert child.stdin and child.stdout and child.stderr
        self._input = child.stdin.fileno()
        self._output = child.stdout.fileno()
        self._error = child.stderr.fileno()
        self._readable = [self._error, self._output]
        os.set_blocking(self._input, False)

    def exchange(self, frame: Pcm) -> Pcm | None:
        """None once it has hung up, by exiting with status 0."""
        began = time.monotonic()
        patience_s = self._patience.frame_s if self._frames else self._patience.first_frame_s
        try:
            os.write(self._input, frame.astype("<i2", copy=False).tobytes())
        except BlockingIOError:
            raise UnitFault("it writes rubbish: it does not read its input") from None
        except BrokenPipeError:
            pass  # its exit says why
        while len(self._received) < FRAME_BYTES:
            if self._output not in self._readable:
                self._await_exit()
                return None
            if not self._read(began + patience_s - time.monotonic()):
                self._patience.wear_thin()
                hint = (
                    "; does it flush its output after each frame?" if self._frames == 0 or bool(self._received) else ""
                )
                raise UnitFault(f"it hangs: no whole frame within {patience_s:g} s{hint}{self._last_words()}")
        if not self._frames:
            self._patience.slowest_start_s = max(self._patience.slowest_start_s, time.monotonic() - began)
        answer, self._received, self._frames = (
            self._received[:FRAME_BYTES],
            self._received[FRAME_BYTES:],
            self._frames + 1,
        )
        self._remnant_frames = self._remnant_frames + 1 if len(self._received) % FRAME_BYTES else 0
        # One frame ahead is a program that writes first and reads afterwards.
        if len(self._received) > FRAME_BYTES or self._remnant_frames > FRAMES_WITH_A_REMNANT:
            raise UnitFault(f"it writes rubbish: {len(self._received)} bytes more than a frame for each frame")
        return np.frombuffer(answer, "<i2").astype(np.int16)

    def close(self) -> None:
        """Hangs up. Whatever it started goes with it."""
        child = self._child
        for stream in (child.stdin, child.stdout):
            if stream:
                stream.close()
        self._readable = [each for each in self._readable if each == self._error]
        deadline = time.monotonic() + EXIT_WAIT_S
        while self._readable and self._read(deadline - time.monotonic()):
            pass
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
        child.wait()
        if child.stderr:
            child.stderr.close()

    def _read(self, timeout_s: float) -> bool:
        ready = select.select(self._readable, [], [], timeout_s)[0] if timeout_s > 0 else []
        for descriptor in ready:
            data = os.read(descriptor, 1 << 16)
            if not data:
                self._readable.remove(descriptor)
            elif descriptor == self._error:
                self.errors = (self.errors + data)[-KEPT_ERROR_BYTES:]
            else:
                self._received += data
        return bool(ready)

    def _await_exit(self) -> None:
        deadline = time.monotonic() + self._patience.frame_s
        while self._readable and self._child.poll() is None and self._read(deadline - time.monotonic()):
            pass
        self._read(0.001)
        try:
            status = self._child.wait(max(0.01, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            self._patience.wear_thin()
            raise UnitFault(f"it hangs: it closed its output and did not exit{self._last_words()}") from None
        if status:
            how = f"with status {status}" if status > 0 else f"by signal {-status} ({signal.strsignal(-status)})"
            raise UnitFault(f"it died {how}{self._last_words()}")
        if self._received:
            raise UnitFault(f"it writes rubbish: it exited after {len(self._received)} bytes of a frame")

    def _last_words(self) -> str:
        lines = self.errors.decode(errors="replace").strip().splitlines()
        return f"; its last words: {printable(lines[-1][:200])}" if lines else ""
