"""What can be measured of the line from a call's sound."""

from dataclasses import dataclass

import numpy as np

from harness.conform.monitor import Sending, dbfs
from harness.conform.trace import Trace
from modem.arrays import Floats
from modem.phy.waveforms import BLOCKS_PER_RV, FRAME_SAMPLES, SAMPLE_RATE_HZ

# Fades are found in stretches of this length, against the level of the loudest tenth of them.
STRETCH_SAMPLES = FRAME_SAMPLES // 2
FADED_BELOW_DB = 15
CLIPPED_FROM = 32_000
# With fewer, the clock has not been followed for long enough.
FRAGMENTS_FOR_CLOCK = 3


@dataclass(frozen=True)
class LineMeasurements:
    """Of the data in all the vehicle's transmissions."""

    level_dbfs: float
    faded_share: float
    longest_fade_ms: float
    clipped_share: float
    fragments_heard: int
    fragments_sent: int
    """Up to the last one that was heard."""
    clock_ppm: float | None

    def rows(self) -> list[tuple[str, str]]:
        faded = "none"
        if self.faded_share:
            faded = f"{self.faded_share:.0%} of the data, for up to {self.longest_fade_ms:.0f} ms"
        rows = [
            ("Level of the data", f"{self.level_dbfs:.1f} dBFS"),
            (f"Fades of over {FADED_BELOW_DB} dB", faded),
            ("Samples at full scale", f"{self.clipped_share:.1%}"),
            ("Sync fragments heard", f"{self.fragments_heard} of {self.fragments_sent}"),
        ]
        if self.clock_ppm is not None:
            rows.append(("Clock error", f"about {round(self.clock_ppm, -1) + 0:.0f} ppm"))
        return rows


def measure_line(trace: Trace) -> LineMeasurements | None:
    """None without a transmission."""
    audio = trace.uplink.audio().astype(np.float32)
    blocks = [block for sending in trace.sendings for block in _data_blocks(sending, audio)]
    if not blocks:
        return None
    powers = [block.reshape(-1, STRETCH_SAMPLES).var(axis=1) for block in blocks]
    level_dbfs = float(dbfs(np.quantile(np.concatenate(powers), 0.9)))
    faded = [dbfs(each) < level_dbfs - FADED_BELOW_DB for each in powers]
    longest = max(trace.sendings, key=lambda sending: len(sending.fragments))
    return LineMeasurements(
        level_dbfs=float(dbfs(np.concatenate(powers)[~np.concatenate(faded)].mean())),
        faded_share=float(np.concatenate(faded).mean()),
        longest_fade_ms=max(map(_longest_run, faded)) * STRETCH_SAMPLES * 1000 / SAMPLE_RATE_HZ,
        clipped_share=float((np.abs(np.concatenate(blocks)) >= CLIPPED_FROM).mean()),
        fragments_heard=sum(len(sending.fragments) for sending in trace.sendings),
        fragments_sent=sum(len(_blocks_of(sending)) for sending in trace.sendings),
        clock_ppm=longest.transmission.clock.drift * 1e6 if len(longest.fragments) >= FRAGMENTS_FOR_CLOCK else None,
    )


def _blocks_of(sending: Sending) -> range:
    """Those that are known to have been sent, since a later fragment was heard."""
    if not sending.fragments:
        return range(BLOCKS_PER_RV - 1)  # it has its MSD, so it got about this far
    first = 0 if sending.has_sync else min(sending.fragments)
    return range(first, max(sending.fragments) + 1)


def _data_blocks(sending: Sending, audio: Floats) -> list[Floats]:
    transmission = sending.transmission
    mode = transmission.mode
    blocks = []
    for block in _blocks_of(sending):
        start = round(transmission.clock.heard_at(mode.block_start(block)))
        length = mode.block_symbols(block) * mode.symbol_samples
        if start >= 0 and start + length <= len(audio):
            blocks.append(audio[start : start + length])
    return blocks


def _longest_run(flags: np.ndarray) -> int:
    longest = 0
    run = 0
    for flag in flags:
        run = run + 1 if flag else 0
        longest = max(longest, run)
    return longest
