"""Learns a room's reverberation from the data itself, and takes it out again.

Pulses have random signs, so the mean of what follows each, turned by its sign, is the line's echo. Nothing is taken
out unless that stands far above its own noise: the networks make better use of what a codec alone adds.
"""

import math

import numpy as np

from modem.arrays import Floats
from modem.phy._echo import feed_back, following
from modem.phy.matched import Matches
from modem.phy.waveforms import Mode

# Nearer than this is the equaliser's business.
FIRST_LAG_SAMPLES = 16
ECHO_SAMPLES = 640
SEGMENT_SAMPLES = 32
# Of the direct sound's energy. Below, it does no harm; above, the block held a tone rather than symbols.
ECHO_SHARES = (0.15, 3.0)
LEAST_ABOVE_NOISE = 0.5  # times the estimate's noise
ROUNDS = 3


class Reverberation:
    def __init__(self, mode: Mode) -> None:
        self.heard = False
        self._mode = mode
        self._echo: Floats = np.zeros(ECHO_SAMPLES, np.float32)
        self._amplitude = 0.0
        self._noise = 1.0
        self._echoes: Floats = np.zeros(ECHO_SAMPLES)  # the blocks' estimates, weighted
        self._weights = 0.0

    def removed_from(self, audio: Floats) -> Floats:
        """The audio starts with a symbol. Its first ECHO_SAMPLES keep the echoes of what came before."""
        return np.asarray(self._feed_back(audio)[0])

    def learn(self, block: Floats) -> None:
        """Better decisions give a better echo, and that better decisions, so a block is heard a few times."""
        dry = self.removed_from(block) if self.heard else block
        for _ in range(ROUNDS):
            in_pulses, total = np.divide(Matches.of(dry, self._mode).energies, len(dry) // self._mode.symbol_samples)
            self._noise = (total - in_pulses) / 3 + 1
            self._amplitude = math.sqrt(max(in_pulses - self._noise, 0))
            dry, rest, impulses = self._feed_back(block)
            energy = float(impulses @ impulses) + 1
            echo = self._echo + following(rest, impulses, ECHO_SAMPLES) / energy
            # One over the variance of its samples. Behind a fade, what is left is loudest just where the impulses are.
            weight = energy / (float(following(rest**2, impulses**2 / energy, ECHO_SAMPLES).mean()) + 1)
            echoes = self._echoes + weight * echo
            weights = self._weights + weight
            self._believe(echoes / weights, 1 / weights)
            if not self.heard:
                break
        self._echoes = echoes
        self._weights = weights

    def _feed_back(self, audio: Floats) -> Floats:
        return feed_back(audio, self._mode.unit_pulses, self._echo, self._amplitude, self._noise)

    def _believe(self, echo: Floats, variance: float) -> None:
        """Shrink each part of the estimate by its share of noise."""
        echo[:FIRST_LAG_SAMPLES] = 0
        segments = echo.reshape(-1, SEGMENT_SAMPLES)
        powers = np.square(segments).mean(axis=1, keepdims=True) + 1e-12
        noise = ECHO_SAMPLES * variance
        self.heard = max(ECHO_SHARES[0], LEAST_ABOVE_NOISE * noise) < float(echo @ echo) - noise < ECHO_SHARES[1]
        self._echo = np.asarray(self.heard * segments * np.maximum(1 - variance / powers, 0), np.float32).ravel()
