"""What a trial measures of the sound that one end heard."""

from dataclasses import asdict
from typing import Any

import numpy as np

from harness.trials.fading import Fades, fades_of, tones_in
from modem.arrays import Floats, Pcm
from modem.phy.waveforms import FRAME_SAMPLES

DIRECTIONS = ("uplink", "downlink")
BLOCK_SAMPLES = 40_000
# A fade at either end of a tone cannot be told from its absence, so a little may be missing.
MISSING_SHARE = 0.1
MISSING_S = 0.5
_LEAST_POWER = 0.27  # -96 dBFS


def measured(heard: Floats | Pcm, tone: dict[str, Any] | None, direction: str) -> dict[str, Any]:
    """Its level while there is signal, and the fades of any tone in this direction."""
    audio = heard[: len(heard) // FRAME_SAMPLES * FRAME_SAMPLES].astype(np.float32)
    if not len(audio):
        return {"level_dbfs": None, "fades": None}
    frame_powers = np.mean(np.square(audio.reshape(-1, FRAME_SAMPLES)), axis=1)
    power = max(float(np.percentile(frame_powers, 90)), _LEAST_POWER)
    fades = None
    if tone and direction in tone_directions(tone):
        blocks = np.array_split(audio[:, None], len(audio) // BLOCK_SAMPLES + 1)
        fades = fades_of(tones_in(blocks, tone["frequency_hz"])[0])
    return {
        "level_dbfs": round(float(10 * np.log10(power / 32768**2)), 1),
        "fades": asdict(fades) if fades and fades.steps else None,
    }


def tone_directions(tone: dict[str, Any]) -> list[str]:
    return [direction for direction in DIRECTIONS if tone["direction"] in (direction, "both")]


def fades_in(figures: dict[str, Any] | None) -> Fades | None:
    """`figures` are one direction's, from `measured`."""
    return Fades(**figures["fades"]) if figures and figures["fades"] else None


def is_whole(fades: Fades, tone: dict[str, Any]) -> bool:
    ordered_s = float(tone["duration_s"])
    allowed_s = min(max(MISSING_SHARE * ordered_s, MISSING_S), ordered_s / 2)
    return fades.duration_s >= ordered_s - allowed_s
