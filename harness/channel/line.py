"""One direction of a simulated call.

In order: room, input filter, overdrive, noise suppressor; codec (with radio errors and lost frames), a second codec,
time stretching; fading, band limit, noise and hum, gain, clipping; and then the delay with its clock error and slips.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from harness.channel.codecs import SPEECH_CODECS, Amr, Codec, open_codec
from harness.channel.delay import DelayLine, WholeDelay
from harness.channel.fading import CLEAR, Fading
from harness.channel.processing import BandPass, NoiseSuppressor, Room, Stretcher
from harness.channel.radio import Radio
from harness.channel.remembered import CodecMemory, RememberedCodec
from modem.arrays import Floats, Pcm, to_pcm
from modem.errors import EcallError
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ, preamble

# Noise and hum are given against the uplink preamble as sent; fast data is 1 dB above it.
REFERENCE_RMS = float(np.sqrt(np.mean(preamble().astype(float) ** 2)))


# A microphone is connected while its modem has been silent for this long.
MICROPHONE_AFTER_FRAMES = 25


@dataclass(frozen=True)
class LineSettings:
    codec: str = "amr-12.2"
    delay_ms: float = 100.0
    frame_loss: float = 0.0
    loss_burst_frames: float = 1.0
    """The mean length of a run of lost frames; at 1, losses are independent."""
    codec_change: tuple[float, str] | None = None
    """At this second, to this codec."""
    transcode: str | None = None
    fading: Fading | None = None
    band_hz: tuple[float, float] | None = None
    band_order: int = 4
    snr_db: float | None = None
    hum_db: float | None = None
    hum_hz: float = 50.0
    dc_offset: float = 0.0
    gain_db: float = 0.0
    gain_steps: tuple[tuple[float, float], ...] = ()
    """From each second on, this many dB more."""
    clip_level: float = 32767.0
    inverted: bool = False
    clock_ppm: float = 0.0
    slips: tuple[tuple[float, int], ...] = ()
    """At each second, this many samples inserted, or lost if negative."""
    gaps: tuple[tuple[float, float], ...] = ()
    """Silence from each second to the next."""
    echo_db: float | None = None
    """How loudly the listener hears its own signal."""
    speech: Pcm | None = field(default=None, repr=False, compare=False)
    """Spoken into the line, in a loop, before and after the modem uses it."""
    ci_db: float | None = None
    """GSM's channel coding, at this ratio of carrier to interference."""
    stretches_per_s: float = 0.0
    suppress_db: float | None = None
    room_s: float | None = None
    input_band_hz: tuple[float, float] | None = None
    overdrive_db: float = 0.0

    def __post_init__(self) -> None:
        limits = {
            "delay_ms": (0, 5000),
            "frame_loss": (0, 1),
            "loss_burst_frames": (1, 500),
            "clock_ppm": (-5000, 5000),
            "gain_db": (-100, 60),
            "snr_db": (-60, 200),
            "hum_db": (-200, 40),
            "echo_db": (-200, 20),
            "clip_level": (1, 32767),
            "ci_db": (-10, 60),
            "stretches_per_s": (0, 25),
            "suppress_db": (1, 60),
            "room_s": (0.01, 2),
            "overdrive_db": (-60, 60),
        }
        for name, (low, high) in limits.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise EcallError(f"{name} is {value}; it must be from {low} to {high}")
        for name, band in (("band_hz", self.band_hz), ("input_band_hz", self.input_band_hz)):
            if band and not 0 < band[0] < band[1] < SAMPLE_RATE_HZ / 2:
                raise EcallError(f"{name} is {band}; it needs a low and a high edge between 0 and 4000")
        if self.ci_db is not None and self.codec not in SPEECH_CODECS:
            raise EcallError(f"ci_db needs one of GSM's codecs, gsm-fr or narrow-band AMR, and not {self.codec}")


def _amplitude(level_db: float) -> float:
    return float(10 ** (level_db / 20))


def _input_stages(settings: LineSettings, rng: np.random.Generator) -> list[Callable[[Pcm], Floats | Pcm]]:
    stages: list[Callable[[Pcm], Floats | Pcm]] = [Room(settings.room_s, rng)] if settings.room_s else []
    if settings.input_band_hz:
        stages.append(BandPass(settings.input_band_hz, settings.band_order))
    if settings.overdrive_db:
        stages.append(lambda frame: frame * _amplitude(settings.overdrive_db))
    return stages + ([NoiseSuppressor(settings.suppress_db)] if settings.suppress_db else [])


class Line:
    def __init__(self, settings: LineSettings, rng: np.random.Generator, memory: CodecMemory | None = None) -> None:
        """With a memory of this codec, its frames lie at one of 18 places in the modem's, so that audio recurs."""
        self.settings = settings
        self._rng = rng
        self._sample = 0
        self._losing = False
        self._silent_frames = MICROPHONE_AFTER_FRAMES
        self._speech_start = 0 if settings.speech is None else int(rng.integers(len(settings.speech)))
        self._radio = None if settings.ci_db is None else Radio(settings.ci_db, rng)
        self._codec: Codec = RememberedCodec(memory) if memory else open_codec(settings.codec, self._radio)
        self._input_stages = _input_stages(settings, rng)
        self._stretcher = Stretcher(settings.stretches_per_s, rng) if settings.stretches_per_s else None
        self._codec_change = settings.codec_change
        self._transcoder = open_codec(settings.transcode) if settings.transcode else None
        self._gains = settings.fading.gains(rng) if settings.fading else None
        # Part of the delay comes first, since a network's codec frames are not in step with the modem's.
        delay_samples = settings.delay_ms * SAMPLE_RATE_HZ / 1000
        framing_samples = int(rng.integers(min(int(delay_samples), FRAME_SAMPLES - 1) + 1))
        framing_samples -= framing_samples % 9 if memory else 0
        self.framing_samples = framing_samples
        """Where in the codec's frame the first sample falls."""
        self._before_codec = WholeDelay(framing_samples)
        self._before_transcoder = WholeDelay(int(rng.integers(FRAME_SAMPLES)))
        self._delay = DelayLine(delay_samples - framing_samples, settings.clock_ppm, settings.slips)
        self._echo_delay = WholeDelay(int(rng.integers(FRAME_SAMPLES, 10 * FRAME_SAMPLES)))
        simple = {name: getattr(settings, name) for name in ("codec", "delay_ms", "frame_loss", "fading", "speech")}
        is_simple = settings == LineSettings(**simple) and delay_samples == int(delay_samples)
        self._simple_delay = WholeDelay(int(delay_samples) - framing_samples) if is_simple else None
        self._band = BandPass(settings.band_hz, settings.band_order) if settings.band_hz else None

    def carry(self, frame: Pcm, listeners_own: Pcm | None = None) -> Pcm:
        """One frame in, one frame out. `listeners_own` is what the far end sends meanwhile, for the echo."""
        if self.settings.speech is not None:
            self._silent_frames = 0 if frame.any() else self._silent_frames + 1
            if self._silent_frames > MICROPHONE_AFTER_FRAMES:
                frame = self.settings.speech.take(
                    self._speech_start + self._sample + np.arange(len(frame)), mode="wrap"
                )
        frame = self._digital(np.asarray(frame, np.int16))
        if self._simple_delay:
            self._sample += FRAME_SAMPLES
            gains = next(self._gains) if self._gains else CLEAR
            return self._simple_delay.shift(frame if gains is CLEAR else to_pcm(frame * gains))
        audio = self._delay.shift(self._analogue(frame))
        if self.settings.echo_db is not None and listeners_own is not None:
            audio = audio + _amplitude(self.settings.echo_db) * self._echo_delay.shift(to_pcm(listeners_own))
        self._sample += FRAME_SAMPLES
        return to_pcm(audio)

    def carry_all(self, signal: Pcm, listeners_own: Pcm | None = None) -> Pcm:
        """A whole signal, padded to whole frames. `listeners_own` is repeated as needed."""
        frames = np.pad(signal, (0, -len(signal) % FRAME_SAMPLES)).reshape(-1, FRAME_SAMPLES)
        own = np.zeros_like(frames) if listeners_own is None else np.resize(listeners_own, frames.shape)
        return np.concatenate([self.carry(*pair) for pair in zip(frames, own, strict=True)])

    def _digital(self, frame: Pcm) -> Pcm:
        if self._codec_change and self._sample >= self._codec_change[0] * SAMPLE_RATE_HZ:
            codec = open_codec(self._codec_change[1], self._radio)
            self._codec_change = None
            if isinstance(codec, Amr) and isinstance(self._codec, Amr):
                self._codec.mode = codec.mode  # rate adaptation keeps the codec's state
            else:
                self._codec = codec
        for stage in self._input_stages:
            frame = to_pcm(stage(frame))
        frame = self._codec.carry(self._before_codec.shift(frame), self._frame_is_lost())
        if self._transcoder:
            frame = self._transcoder.carry(self._before_transcoder.shift(frame), False)
        return to_pcm(self._stretcher(frame)) if self._stretcher else frame

    def _frame_is_lost(self) -> bool:
        loss = self.settings.frame_loss
        burst = self.settings.loss_burst_frames
        if not loss:
            return False
        # Gilbert's two states, set so that the mean loss is as asked.
        recovery = (1 - loss) / burst
        self._losing = bool(self._rng.random() < (1 - recovery if self._losing else loss / burst))
        return self._losing

    def _analogue(self, frame: Pcm) -> Floats:
        settings = self.settings
        audio: Floats = frame * next(self._gains) if self._gains else frame.astype(np.float64)
        seconds = (self._sample + np.arange(FRAME_SAMPLES)) / SAMPLE_RATE_HZ
        for start_s, end_s in settings.gaps:
            audio[(start_s <= seconds) & (seconds < end_s)] = 0
        if self._band:
            audio = self._band(audio)
        if settings.snr_db is not None:
            audio += self._rng.normal(0, REFERENCE_RMS / _amplitude(settings.snr_db), FRAME_SAMPLES)
        if settings.hum_db is not None:
            phase = 2 * np.pi * settings.hum_hz * seconds
            hum = np.sin(phase) + 0.3 * np.sin(2 * phase) + 0.3 * np.sin(3 * phase) + 0.05 * np.sin(5 * phase)
            audio += 1.3 * REFERENCE_RMS * _amplitude(settings.hum_db) * hum
        audio *= _amplitude(settings.gain_db) * (-1 if settings.inverted else 1)
        for start_s, step_db in settings.gain_steps:
            audio[seconds >= start_s] *= _amplitude(step_db)
        return np.asarray(np.clip(audio + settings.dc_offset, -settings.clip_level, settings.clip_level))
