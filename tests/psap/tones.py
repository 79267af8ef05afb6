"""Steady tones stand for voices, so that a test can tell whose is heard."""

import numpy as np

from modem.audio.codecs import g711


def tone(hz, seconds=1.0, amplitude=4000):
    return amplitude * np.sin(2 * np.pi * hz * np.arange(round(8000 * seconds)) / 8000)


def tones_in(samples, known=(300, 425, 700, 1100, 1500, 1900), least_amplitude=400):
    """Those that are heard in most of the stretches of 0.2 s."""
    stretches = np.asarray(samples[: len(samples) // 1600 * 1600], float).reshape(-1, 1600)
    amplitudes = np.abs(np.fft.rfft(stretches)) / 800
    return {hz for hz in known if len(stretches) and np.median(amplitudes[:, hz // 5]) > least_amplitude}


def alaw_samples(packets):
    payloads = b"".join(packet[12:] for packet in packets if packet[1] & 0x7F == 8)
    return g711.samples("alaw")[np.frombuffer(payloads, np.uint8)]
