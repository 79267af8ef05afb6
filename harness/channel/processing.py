"""What a cabin, a module's input and a softphone do to the sound. Each takes a frame and gives one."""

import ctypes
import weakref
from functools import cache

import numpy as np

from modem.arrays import Floats, Pcm, to_pcm
from modem.audio.codecs.amr import FrameBuffer, load_library
from modem.errors import require
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ

_SET_NOISE_SUPPRESS = 18
FIRST_REFLECTION_SAMPLES = 20
PITCH_LAGS = np.arange(20, 121)


class BandPass:
    def __init__(self, band_hz: tuple[float, float], order: int) -> None:
        self._signal = require("scipy.signal", "lab")
        self._sections = self._signal.butter(order, band_hz, "bandpass", fs=SAMPLE_RATE_HZ, output="sos")
        self._state = np.zeros((len(self._sections), 2))

    def __call__(self, frame: Floats | Pcm) -> Floats:
        audio, self._state = self._signal.sosfilt(self._sections, frame, zi=self._state)
        return np.asarray(audio)


class Room:
    """A model: the direct sound, and a tail of the same energy that falls by 60 dB in `reverberation_s`."""

    def __init__(self, reverberation_s: float, rng: np.random.Generator) -> None:
        times = np.arange(int(reverberation_s * SAMPLE_RATE_HZ)) / SAMPLE_RATE_HZ
        tail = rng.standard_normal(len(times)) * 10 ** (-3 * times / reverberation_s)
        self._response = np.concatenate([[1], np.zeros(FIRST_REFLECTION_SAMPLES), tail / np.linalg.norm(tail)]) / 2
        self._past = np.zeros(len(self._response) - 1 + FRAME_SAMPLES)

    def __call__(self, frame: Floats | Pcm) -> Floats:
        self._past = np.concatenate([self._past[FRAME_SAMPLES:], frame])
        return np.convolve(self._past, self._response, "valid")


@cache
def _speex() -> ctypes.CDLL:
    library = load_library("libspeexdsp.so.1", "libspeexdsp1")
    pointer = ctypes.c_void_p
    library.speex_preprocess_state_init.restype = pointer
    library.speex_preprocess_state_destroy.argtypes = [pointer]
    library.speex_preprocess_ctl.argtypes = [pointer, ctypes.c_int, pointer]
    library.speex_preprocess_run.argtypes = [pointer, pointer]
    return library


class NoiseSuppressor:
    """SpeexDSP's."""

    def __init__(self, depth_db: float) -> None:
        self._state = _speex().speex_preprocess_state_init(FRAME_SAMPLES, SAMPLE_RATE_HZ)
        self._speech = FrameBuffer()
        weakref.finalize(self, _speex().speex_preprocess_state_destroy, self._state)
        _speex().speex_preprocess_ctl(self._state, _SET_NOISE_SUPPRESS, ctypes.byref(ctypes.c_int(-round(depth_db))))

    def __call__(self, frame: Floats | Pcm) -> Pcm:
        self._speech.samples[:] = to_pcm(frame)
        _speex().speex_preprocess_run(self._state, self._speech.pointer)
        return self._speech.samples.copy()


class Stretcher:
    """A model of a jitter buffer: now and then it repeats or drops the likeliest pitch period, with a cross-fade."""

    def __init__(self, per_second: float, rng: np.random.Generator) -> None:
        self._chance = per_second * FRAME_SAMPLES / SAMPLE_RATE_HZ
        self._rng = rng
        self._waiting: Floats = np.zeros(2 * FRAME_SAMPLES)

    def __call__(self, frame: Floats | Pcm) -> Floats:
        audio: Floats = np.concatenate([self._waiting, frame], dtype=float)
        if self._rng.random() < self._chance:
            lag = int(PITCH_LAGS[np.argmax([audio[:n] @ audio[n : 2 * n] / n for n in PITCH_LAGS])])
            first = audio[:lag]
            second = audio[lag : 2 * lag]
            ramp = np.linspace(0, 1, lag)
            if len(audio) > 3 * FRAME_SAMPLES:
                audio = np.concatenate([first + ramp * (second - first), audio[2 * lag :]])
            else:
                audio = np.concatenate([first, second + ramp * (first - second), audio[lag:]])
        played = audio[:FRAME_SAMPLES]
        self._waiting = audio[FRAME_SAMPLES:]
        return played
