"""The microphone and loudspeaker that people use: another channel of the line's card, or a card of their own."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from modem.arrays import Floats, frozen
from modem.audio.card import Card, CardConfig, Channel, SoundCard
from modem.host.reports import Report
from modem.phy.waveforms import FRAME_SAMPLES

# Two cards drift apart. Speech does not mind a frame lost or added now and then, but it minds a growing delay.
MAX_WAITING_FRAMES = 5
XRUN_REPORT_S = 1.0
_QUIET: Floats = frozen(np.zeros(FRAME_SAMPLES, np.float32))


@dataclass(frozen=True)
class VoiceConfig:
    channel: Channel = 0
    device: str | int | None = None
    """By default the line's own card."""


@dataclass(frozen=True)
class Exchanged:
    """One frame's audio. The service fills in `to_lines` and `to_speaker`, which start silent."""

    from_lines: Floats
    from_microphone: Floats
    to_lines: Floats
    to_speaker: Floats


class Switchboard:
    def __init__(self, card: Card, voice: VoiceConfig | None = None, voice_card: Card | None = None) -> None:
        self._card, self._voice, self._voice_card = card, voice, voice_card
        self._spoken: deque[Floats] = deque(maxlen=MAX_WAITING_FRAMES)
        self._to_speak: deque[Floats] = deque(maxlen=MAX_WAITING_FRAMES)
        self._reported_problem: str | None = None
        self._reported_xruns, self._reported_at = (0, 0), 0.0

    @property
    def problem(self) -> str | None:
        return self._card.problem or (self._voice_card.problem if self._voice_card else None)

    @property
    def xruns(self) -> tuple[int, int]:
        """Overruns and underruns of the line's card."""
        return self._card.overruns, self._card.underruns

    def frames(self, now: float) -> Iterator[Exchanged]:
        voice, own_card = self._voice, self._voice_card
        while voice and own_card and (spoken := own_card.read(now)) is not None:
            self._spoken.append(spoken[:, voice.channel])
            speak = self._to_speak.popleft() if self._to_speak else _QUIET
            own_card.write(np.repeat(speak[:, None], own_card.channels, axis=1))
        while (heard := self._card.read(now)) is not None:
            out = np.zeros_like(heard)
            if voice and not own_card:
                yield Exchanged(heard, heard[:, voice.channel], out, out[:, voice.channel])
            else:
                self._to_speak.append(np.zeros_like(_QUIET))
                yield Exchanged(heard, self._spoken.popleft() if self._spoken else _QUIET, out, self._to_speak[-1])
            self._card.write(out)

    def reports(self, now: float) -> Iterator[Report]:
        if self.problem != self._reported_problem:
            self._reported_problem = problem = self.problem
            yield Report("card_lost", problem) if problem else Report("card_back", "the sound card is back")
        if self.xruns != self._reported_xruns and now >= self._reported_at + XRUN_REPORT_S:
            (overruns, underruns), self._reported_xruns, self._reported_at = self.xruns, self.xruns, now
            counts = {"overruns": overruns, "underruns": underruns}
            yield Report("xrun", f"sound card: {overruns} overruns and {underruns} underruns so far", counts)

    def close(self) -> None:
        self._card.close()
        if self._voice_card:
            self._voice_card.close()


def level_dbfs(frame: Floats) -> float:
    """The RMS level against a full-scale square wave, and at least -96."""
    return float(10 * np.log10(max(float(frame @ frame) / len(frame), 0.27) / 32768**2))


def open_switchboard(config: CardConfig, channels: list[int], voice: VoiceConfig | None, patient: bool) -> Switchboard:
    """`channels` are those that carry lines."""
    if voice and voice.device is not None:
        headset = SoundCard(CardConfig(voice.device), voice.channel + 1, patient)
        return Switchboard(SoundCard(config, max(channels) + 1, patient), voice, headset)
    return Switchboard(SoundCard(config, max(*channels, voice.channel if voice else 0) + 1, patient), voice)
