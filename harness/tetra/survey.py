"""Finds the carriers in a band, and follows each for as long as it shows TETRA bursts."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from harness.iq import BLOCK_S
from harness.tetra.air import CHANNEL_SPACING_HZ
from harness.tetra.carrier import Carrier
from modem.arrays import Complexes, Floats
from modem.errors import EcallError, require

LOWEST_RATE_HZ = 25_000
BIN_HZ = 300
SEARCH_S = 0.3
SEARCH_EVERY_S = 5.0
# A cell sends at least one synchronisation burst in 1.02 s.
PATIENCE_S = 3.0
MAX_CARRIERS = 32
FLAT_TOP_HZ = 7000
GUARD_HZ = (11_000, 14_000)
CARRIER_CONTRAST_DB = 1.5
OFF_TUNE_HZ = 7000


def spectrum_db(samples: Complexes, rate_hz: float) -> tuple[Floats, Floats]:
    """Frequencies from the centre, and the mean power at each."""
    size = 2 ** round(np.log2(rate_hz / BIN_HZ))
    segments = np.pad(samples, (0, -len(samples) % size)).reshape(-1, size) * np.hanning(size).astype(np.float32)
    power = np.mean(np.abs(require("scipy.fft", "lab").fft(segments)) ** 2, axis=0) * 4 / size**2
    floor = max(power.max() * 1e-7, 1e-30)
    return np.fft.fftshift(np.fft.fftfreq(size, 1 / rate_hz)), np.fft.fftshift(10 * np.log10(power + floor))


def carrier_offsets(frequencies_hz: Floats, levels_db: Floats) -> list[float]:
    """Where a flat top stands above the guard bands on both sides, which shows a weak carrier beside a strong one."""
    distance = np.abs(frequencies_hz)
    top = distance < FLAT_TOP_HZ
    guard = (distance >= GUARD_HZ[0]) & (distance <= GUARD_HZ[1])
    shape = np.fft.ifftshift(top / top.sum() - guard / guard.sum())
    contrast = np.fft.ifft(np.fft.fft(levels_db) * np.fft.fft(shape)).real
    offsets: list[float] = []
    while contrast.max() > CARRIER_CONTRAST_DB and len(offsets) < MAX_CARRIERS:
        offsets.append(float(frequencies_hz[contrast.argmax()]))
        contrast[np.abs(frequencies_hz - offsets[-1]) < 0.8 * CHANNEL_SPACING_HZ] = 0
    return offsets


class Survey:
    def __init__(self, rate_hz: float, offset_hz: float | None = None) -> None:
        if rate_hz < LOWEST_RATE_HZ or abs(offset_hz or 0) > rate_hz / 2:
            raise EcallError(f"the rate must be at least {LOWEST_RATE_HZ} Hz, and the offset within half of it")
        self.spectrum: tuple[Floats, Floats] | None = None
        self._rate_hz = rate_hz
        self._offset_hz = offset_hz
        self._carriers: list[Carrier] = []
        self._mean = 0j

    def listen(self, blocks: Iterable[Complexes]) -> None:
        """What was found stays available if this is interrupted."""
        centred = map(self._without_dc, blocks)
        while first := list(itertools.islice(centred, round(SEARCH_S / BLOCK_S))):
            self._search(first)
            rest = itertools.islice(centred, round((SEARCH_EVERY_S - SEARCH_S) / BLOCK_S))
            for number, block in enumerate(itertools.chain(first, rest)):
                for carrier in self._carriers:
                    carrier.process(block)
                if number == round(PATIENCE_S / BLOCK_S):
                    self._carriers = [carrier for carrier in self._carriers if carrier.cells]
        for carrier in self._carriers:  # push the last bursts through the filters
            carrier.process(np.zeros(round(0.1 * self._rate_hz), np.complex64))

    def cells(self) -> list[tuple[dict[str, Any], Complexes]]:
        """Strongest first. A frequency error is from the given offset, or from the nearest 25 kHz step."""
        found = [finding for carrier in self._carriers for finding in carrier.findings()]
        for cell, _ in found:
            nearest_hz = round(cell["offset_hz"] / CHANNEL_SPACING_HZ) * CHANNEL_SPACING_HZ
            cell["frequency_error_hz"] = round(
                cell["offset_hz"] - (nearest_hz if self._offset_hz is None else self._offset_hz)
            )
        found.sort(key=lambda finding: -finding[0]["level_dbfs"])
        return [
            finding
            for number, finding in enumerate(found)
            if not any(_is_image(finding[0], c) for c, _ in found[:number])
        ]

    def _without_dc(self, block: Complexes) -> Complexes:
        self._mean += (complex(block[::7].mean()) - self._mean) * (0.1 if self._mean else 1)
        return np.asarray(block - np.complex64(self._mean))

    def _search(self, blocks: list[Complexes]) -> None:
        spectrum = spectrum_db(np.concatenate(blocks), self._rate_hz)
        self.spectrum, offsets = self.spectrum or spectrum, carrier_offsets(*spectrum)
        if self._offset_hz is not None:
            offsets = [hz for hz in offsets if abs(hz - self._offset_hz) < OFF_TUNE_HZ][:1] or [self._offset_hz]
        for offset_hz in offsets:
            followed = (carrier.demodulator.offset_hz for carrier in self._carriers)
            if len(self._carriers) < MAX_CARRIERS and all(
                abs(offset_hz - hz) > CHANNEL_SPACING_HZ / 2 for hz in followed
            ):
                carrier = Carrier(self._rate_hz, offset_hz)
                for block in blocks:  # the loops settle on these, and then hear them again
                    carrier.process(block)
                carrier.process(np.zeros(len(blocks[0]), np.complex64))
                carrier.restart()
                self._carriers.append(carrier)


def _is_image(cell: dict[str, Any], stronger: dict[str, Any]) -> bool:
    """A tuner's imbalance mirrors a strong carrier about the centre, with I and Q swapped."""
    same = all(cell[key] == stronger[key] for key in ("mcc", "mnc", "colour_code"))
    return (
        same and cell["iq_swapped"] != stronger["iq_swapped"] and abs(cell["offset_hz"] + stronger["offset_hz"]) < 1000
    )
