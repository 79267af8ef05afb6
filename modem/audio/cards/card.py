"""A full-duplex sound card, as frames of 8 kHz samples. The callback only moves blocks between queues.

The far modem must see a steady delay. So input that the card lost is filled in, and for each block of output that
came too late to be played, one is dropped.
"""

import contextlib
from collections import deque
from dataclasses import dataclass
from typing import Annotated, Any, Protocol

import numpy as np

from modem.arrays import Floats
from modem.audio.cards.devices import Device, Lookout, portaudio
from modem.audio.cards.resample import FrameResampler
from modem.errors import AudioError
from modem.host.config import SettingError, Within
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ

FRAME_S = FRAME_SAMPLES / SAMPLE_RATE_HZ
FULL_SCALE = 32768
SILENT_UNTIL_LOST_S = 2.0
MAX_BACKLOG_FRAMES = 500

Channel = Annotated[int, Within(0, 1023)]


@dataclass(frozen=True)
class CardConfig:
    device: str | int | None = None
    rate_hz: Annotated[int, Within(8000, 192_000)] | None = None
    buffer_ms: Annotated[int, Within(20, 200)] = 60
    output_gain_db: Annotated[float, Within(-60, 0)] = 0.0
    input_device: str | int | None = None
    output_device: str | int | None = None
    listen_only: bool = False
    pcm_port: str | None = None
    """A module's serial port that carries the sound, in place of a card."""

    def __post_init__(self) -> None:
        if self.pcm_port and {self.device, self.input_device, self.output_device} != {None}:
            raise SettingError("pcm_port", "the sound is on a serial port or on a card; remove one of the two")
        if self.listen_only and self.output_device is not None:
            raise SettingError("listen_only", "nothing is played, so remove it or output_device")
        if self.rate_hz and self.rate_hz % 50:
            raise SettingError("rate_hz", "20 ms must be a whole number of samples; use 8000, 44100 or 48000")


class Card(Protocol):
    channels: int
    problem: str | None
    overruns: int
    underruns: int

    def read(self, now: float) -> Floats | None:
        """The next frame, with a column per channel, if there is one. Each is answered with one `write`."""

    def write(self, frame: Floats) -> None: ...

    def close(self) -> None: ...


class Exchange:
    """The queues between the callback and the service."""

    def __init__(self, rate_hz: int, channels: int, buffered_frames: int, trust_clock: bool) -> None:
        self.overruns = 0
        self.underruns = 0
        self._rate_hz = rate_hz
        self._trust_clock = trust_clock
        self._silence = np.zeros((round(rate_hz * FRAME_S), channels), np.float32)
        self._heard: deque[tuple[int, Floats]] = deque(maxlen=MAX_BACKLOG_FRAMES)
        self._to_play: deque[Floats] = deque([self._silence] * buffered_frames)
        self._unread = self._unplayed = self._silence[:0]
        # Counts of samples. The callback runs `_played` ahead when it has nothing to play.
        self._captured = 0
        self._delivered = 0
        self._played = 0
        self._taken = 0
        self._expected_time = 0.0

    def callback(self, heard: Floats, out: Floats | None, count: int, times: Any, flags: Any) -> None:
        self.overruns += bool(flags.input_overflow)
        self.underruns += bool(flags.output_underflow)
        if flags and self._trust_clock and self._expected_time:
            lost = round((times.inputBufferAdcTime - self._expected_time) * self._rate_hz)
            if 0 < lost < SILENT_UNTIL_LOST_S * self._rate_hz:
                self._captured, self._played = self._captured + lost, self._played + lost
        self._expected_time = times.inputBufferAdcTime and times.inputBufferAdcTime + count / self._rate_hz
        self._heard.append((self._captured, heard[:, : self._silence.shape[1]].copy()))
        self._captured += count
        if out is not None:
            self._play(out)

    def _play(self, out: Floats) -> None:
        start = self._played
        self._played = self._played + len(out)
        while self._taken < self._played and self._to_play:
            block = self._to_play.popleft()
            self._taken += len(block)
            self._unplayed = np.concatenate([self._unplayed, block]) if len(self._unplayed) else block
        due = self._unplayed[max(0, len(self._unplayed) - (self._taken - start)) :]
        self.underruns += len(due) < len(out)
        out.fill(0)
        out[: len(due), : due.shape[1]], self._unplayed = due[: len(out)], due[len(out) :]

    def read(self) -> Floats | None:
        size = len(self._silence)
        while len(self._unread) < size and self._heard:
            start, block = self._heard.popleft()
            missing = np.zeros((start - self._delivered, block.shape[1]), np.float32)
            self._unread = np.concatenate([self._unread, missing, block])
            self._delivered = start + len(block)
        if len(self._unread) < size:
            return None
        frame = self._unread[:size]
        self._unread = self._unread[size:]
        return frame

    def write(self, block: Floats) -> None:
        self._to_play.append(block)


class SoundCard:
    """Raises AudioError if it cannot be opened, unless `patient`. If it fails later, it keeps trying to reopen."""

    def __init__(self, config: CardConfig, channels: int, patient: bool = False, apart: bool = True) -> None:
        """Unless its channels are to stay `apart`, one channel means both sides, as a headset wants it."""
        self.channels = channels
        self._config = config
        self._apart = apart
        own = {"input": config.input_device, "output": config.output_device}
        kinds = ["input"] if config.listen_only else list(own)
        self._devices = [Device(config.device if own[kind] is None else own[kind], kind) for kind in kinds]
        self._lookout = Lookout(self._devices)
        self.problem: str | None = None
        self.overruns = 0
        self.underruns = 0
        self._portaudio = portaudio()
        self._stream: Any = None
        self._heard_at: float | None = None
        self._output_scale = 10 ** (config.output_gain_db / 20) / FULL_SCALE
        self._open()
        if self.problem and not patient:
            raise AudioError(self.problem)

    def read(self, now: float) -> Floats | None:
        block = self._exchange.read() if self._stream else None
        if block is not None or self._heard_at is None:
            self._heard_at = now
        if block is not None:
            self.problem, self.overruns, self.underruns = None, self._exchange.overruns, self._exchange.underruns
            return self._down.convert(block) * FULL_SCALE
        if now > self._heard_at + SILENT_UNTIL_LOST_S:
            self._heard_at = now
            self.problem = self.problem or "the sound card has stopped delivering audio; check its cable"
            self._close_stream()
            self._look_again()
        return None

    def write(self, frame: Floats) -> None:
        if not self._config.listen_only:
            self._exchange.write(np.clip(self._up.convert(frame * self._output_scale), -1, 1))

    def close(self) -> None:
        self._lookout.stop()
        self._close_stream()

    def _close_stream(self) -> None:
        stream = self._stream
        self._stream = None
        if stream:
            with contextlib.suppress(self._portaudio.PortAudioError):
                stream.abort()
            stream.close()
            _open_cards.discard(self)

    def _look_again(self) -> None:
        """PortAudio lists devices only when it starts. Other cards are interrupted only once ours is there."""
        if _open_cards and not self._lookout.sees_them():
            self._open()
            return
        others = list(_open_cards)
        for card in others:
            card._close_stream()
        self._portaudio._terminate()
        self._portaudio._initialize()
        for card in (*others, self):
            card._open()

    def _open(self) -> None:
        audio = self._portaudio
        try:
            facts = [device.find(audio) for device in self._devices]
            rate_hz = self._config.rate_hz or round(facts[0]["default_samplerate"])
            rate_hz = 48000 if rate_hz % 50 else rate_hz
            # JACK holds its whole graph for a late client, so its clock jumps although no sample is lost.
            jack = "JACK" in audio.query_hostapis(facts[0]["hostapi"])["name"]
            exchange = Exchange(rate_hz, self.channels, round(self._config.buffer_ms / 1000 / FRAME_S), not jack)
            exchange.overruns = self.overruns
            exchange.underruns = self.underruns
            size = round(rate_hz * FRAME_S)
            self._down = FrameResampler(size, FRAME_SAMPLES, self.channels)
            self._up = FrameResampler(FRAME_SAMPLES, size, self.channels)
            # Opened as mono, a stereo card mixes its inputs and plays on both sides.
            least = 2 if self._apart and not jack else 1
            counts = tuple(
                max(self.channels, min(least, each[f"max_{device.kind}_channels"]))
                for device, each in zip(self._devices, facts, strict=True)
            )
            indexes = tuple(each["index"] for each in facts)
            shared = {"samplerate": rate_hz, "blocksize": size, "latency": 2 * FRAME_S}
            if self._config.listen_only:
                listen = lambda heard, *rest: exchange.callback(heard, None, *rest)  # noqa: E731
                stream = audio.InputStream(**shared, device=indexes[0], channels=counts[0], callback=listen)
            else:
                stream = audio.Stream(**shared, device=indexes, channels=counts, callback=exchange.callback)
            self._exchange = exchange
            self._stream = stream
            _open_cards.add(self)
            stream.start()
        except (audio.PortAudioError, AudioError) as error:
            self._close_stream()
            name = " and ".join(dict.fromkeys(map(str, self._devices)))
            self.problem = f"cannot open {name} with {self.channels} channels ({error}); pick one from: ecall devices"


# Restarting PortAudio, the one piece of global state, would pull it from under any other open card.
_open_cards: set[SoundCard] = set()
