"""Finds a sound card among PortAudio's, and finds the same one again after cards were renumbered."""

import json
import re
import subprocess
import sys
from types import ModuleType
from typing import Any

from modem.errors import AudioError, require

Facts = dict[str, Any]
_LISTING = "import json, sounddevice; print(json.dumps(list(sounddevice.query_devices())))"


def portaudio() -> ModuleType:
    try:
        return require("sounddevice", "ivs")
    except OSError:
        raise AudioError("PortAudio is missing; install it with: sudo apt install libportaudio2") from None


def _identity(facts: Facts) -> tuple[str, int]:
    """Without ALSA's card number, which depends on the order of plugging in."""
    return re.sub(r"hw:\d+", "hw:", facts["name"]), facts["hostapi"]


class Device:
    """One direction of a card, as the configuration names it. Once found, it never becomes another card."""

    def __init__(self, wanted: str | int | None, kind: str) -> None:
        self._wanted = wanted
        self.kind = kind
        self._known: Facts | None = None
        self._has_twin = False

    def __str__(self) -> str:
        return "the default sound card" if self._wanted is None else f"the sound card {self._wanted!r}"

    def find(self, audio: ModuleType) -> Facts:
        listed = list(audio.query_devices())
        if self._known:
            found = self._same(listed)
        else:
            try:
                found = [audio.query_devices(self._wanted, self.kind)]
            except (ValueError, audio.PortAudioError) as error:
                if self.kind == "input" or "ultiple" in str(error):
                    raise AudioError(str(error)) from None
                advice = "free it, name an output_device, or set listen_only for a line that is only recorded"
                raise AudioError(f"its playback side is missing or in use; {advice}") from None
        if len(found) != 1:
            raise AudioError(f"its {self.kind} is gone or in use" if not found else "several cards have its name")
        if self._wanted is not None and not self._known:
            self._known, self._has_twin = found[0], [*map(_identity, listed)].count(_identity(found[0])) > 1
        return found[0]

    def may_be_among(self, listed: list[Facts]) -> bool:
        usable = [each for each in listed if each[f"max_{self.kind}_channels"]]
        if self._known:
            return bool(self._same(usable))
        if isinstance(self._wanted, str):
            return any(all(word in each["name"].lower() for word in self._wanted.lower().split()) for each in usable)
        return any(self._wanted in (None, each["index"]) for each in usable)

    def _same(self, listed: list[Facts]) -> list[Facts]:
        known = self._known
        assert known
        alike = [each for each in listed if _identity(each) == _identity(known) and each[f"max_{self.kind}_channels"]]
        return [each for each in alike if each["name"] == known["name"]] if self._has_twin or alike[1:] else alike


class Lookout:
    """Lists the cards in another process, where that disturbs none that we have open."""

    def __init__(self, devices: list[Device]) -> None:
        self._devices = devices
        self._child: subprocess.Popen[bytes] | None = None
        self._tried: list[Facts] = []

    def sees_them(self) -> bool:
        """Never waits. True once for each change of the list, so a card that will not open interrupts no other."""
        listed = self._tried
        if self._child and self._child.poll() is not None:
            output = self._child.communicate()[0]
            self._child = None
            listed = json.loads(output or "[]")
        changed = listed != self._tried
        self._tried = listed
        if changed and all(device.may_be_among(listed) for device in self._devices):
            return True
        code = f"import sys; sys.path[:] = {sys.path!r}; {_LISTING}"
        pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._child = self._child or subprocess.Popen([sys.executable, "-c", code], **pipes)
        return False

    def stop(self) -> None:
        child = self._child
        self._child = None
        if child:
            child.kill()
            child.communicate()
