"""The microphone and loudspeaker that people use: another channel of the line's card, or a card of their own."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from modem.arrays import Floats
from modem.audio.cards.card import Card, CardConfig, Channel, SoundCard
from modem.audio.cards.serial_card import BAUD, SerialCard
from modem.errors import AudioError
from modem.host.ports import SerialPort
from modem.host.reports import Report
from modem.link.stream import QUIET
from modem.phy.waveforms import FRAME_SAMPLES

# Two cards drift apart. Speech does not mind a frame lost or added now and then, but it minds a growing delay.
MAX_WAITING_FRAMES = 5
# A service that has fallen behind must still look at its timers, and acknowledge, between frames.
MOST_FRAMES_AT_ONCE = 10
XRUN_REPORT_S = 1.0


@dataclass(frozen=True)
class VoiceConfig:
    channel: Channel = 0
    device: str | int | None = None
    """By default the line's own card."""


@dataclass(frozen=True)
class Exchanged:
    """A frame of the lines' card, or a batch of frames, with a column per channel. `to_lines` starts silent."""

    from_lines: Floats
    to_lines: Floats


class Switchboard:
    """A service whose calls all come by SIP may have no card."""

    def __init__(self, card: Card | None, voice: VoiceConfig | None = None, voice_card: Card | None = None) -> None:
        self.current: Exchanged | None = None
        self._card = card
        self._voice = voice
        self._voice_card = voice_card
        self._cards = [each for each in (card, voice_card) if each]
        self._spoken: deque[Floats] = deque(maxlen=MAX_WAITING_FRAMES)
        self._to_speak: deque[Floats] = deque(maxlen=MAX_WAITING_FRAMES)
        self._unheard_frames = 0
        self._latest_spoken: Floats = QUIET
        self._reported_problem: str | None = None
        self._reported_xruns = (0, 0)
        self._reported_at = 0.0

    @property
    def problem(self) -> str | None:
        return next((card.problem for card in self._cards if card.problem), None)

    @property
    def xruns(self) -> tuple[int, int]:
        """Overruns and underruns of the line's card."""
        return (self._card.overruns, self._card.underruns) if self._card else (0, 0)

    @property
    def has_voice(self) -> bool:
        """A microphone and a loudspeaker."""
        return self._voice is not None

    @property
    def microphone_is_silent(self) -> bool:
        """A live microphone always has some noise."""
        return not self._latest_spoken.any()

    def talk(self, heard: Floats) -> Floats:
        """Plays a frame on the loudspeaker, and gives the microphone's next one."""
        self.to_speaker(heard)
        return self.from_microphone()

    def to_speaker(self, frame: Floats) -> None:
        self._to_speak.append(frame)

    def from_microphone(self) -> Floats:
        self._unheard_frames = 0
        return self._spoken.popleft() if self._spoken else QUIET

    def turns(self, now: float) -> Iterator[object]:
        """A turn for each of the card's frames, and a last one for telephones that keep their own time."""
        yield from self.frames(now)
        yield None

    def frames(self, now: float, in_batches: bool = False) -> Iterator[Exchanged]:
        """Each is `current` until the next is asked for, and is then played."""
        voice = self._voice
        own_card = self._voice_card
        while voice and own_card and (spoken := own_card.read(now)) is not None:
            self._hear_microphone(spoken[:, voice.channel])
            own_card.write(np.repeat(self._for_speaker()[:, None], own_card.channels, axis=1))
        shared = None if own_card else voice
        card = self._card
        heard = list[Floats]()
        if not card:
            return
        while len(heard) < MOST_FRAMES_AT_ONCE and (block := card.read(now)) is not None:
            heard.append(block)
        # Frames that wait already are quicker to take together, and that is how a busy service catches up.
        size = MAX_WAITING_FRAMES if in_batches else 1
        for first in range(0, len(heard), size):
            batch = heard[first : first + size]
            self.current = exchanged = _joined(batch)
            if shared:
                for frame in np.split(exchanged.from_lines[:, shared.channel], len(batch)):
                    self._hear_microphone(frame)
            yield exchanged
            self.current = None
            for start in range(0, len(exchanged.to_lines), FRAME_SAMPLES):
                frame = exchanged.to_lines[start : start + FRAME_SAMPLES]
                if shared:
                    frame[:, shared.channel] = self._for_speaker()
                card.write(frame)

    def _hear_microphone(self, frame: Floats) -> None:
        self._latest_spoken = frame
        self._unheard_frames += 1
        if self._unheard_frames > MAX_WAITING_FRAMES:  # nobody is talking, so no delay need build up
            self._spoken.clear()
        self._spoken.append(frame)

    def _for_speaker(self) -> Floats:
        return self._to_speak.popleft() if self._to_speak else QUIET

    def reports(self, now: float) -> Iterator[Report]:
        if self.problem != self._reported_problem:
            self._reported_problem = problem = self.problem
            yield Report("card_lost", problem) if problem else Report("card_back", "the sound card is back")
        if self.xruns != self._reported_xruns and now >= self._reported_at + XRUN_REPORT_S:
            (overruns, underruns), self._reported_xruns, self._reported_at = self.xruns, self.xruns, now
            counts = {"overruns": overruns, "underruns": underruns}
            yield Report("xrun", f"sound card: {overruns} overruns and {underruns} underruns so far", counts)

    def close(self) -> None:
        for card in self._cards:
            card.close()


def _joined(frames: list[Floats]) -> Exchanged:
    """Each column's samples lie side by side, so that no line has to copy its own."""
    from_lines = np.empty((len(frames) * FRAME_SAMPLES, frames[0].shape[1]), np.float32, order="F")
    np.concatenate(frames, out=from_lines)
    return Exchanged(from_lines, np.zeros_like(from_lines))


def level_dbfs(frame: Floats) -> float:
    """The RMS level against a full-scale square wave, and at least -96."""
    return float(10 * np.log10(max(float(frame @ frame) / len(frame), 0.27) / 32768**2))


def open_switchboard(config: CardConfig, channels: list[int], voice: VoiceConfig | None, patient: bool) -> Switchboard:
    """`channels` are those that carry lines."""
    headset = None
    if voice and voice.device is not None:
        headset = SoundCard(CardConfig(voice.device), voice.channel + 1, patient, apart=False)
    elif voice:
        channels = [*channels, voice.channel]
    if config.pcm_port and channels:
        if channels != [0]:
            raise AudioError("audio.pcm_port carries one line, as channel 0; give a microphone a device of its own")
        return Switchboard(SerialCard(config, SerialPort(config.pcm_port, BAUD)), voice, headset)
    return Switchboard(SoundCard(config, max(channels) + 1, patient) if channels else None, voice, headset)
