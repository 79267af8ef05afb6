"""Tells a line's faults from a sender's format.

A slip or a gap moves all that follows it, and so looks like a longer or a shorter part of an RV. But a format repeats
with each RV, and a fault does not. Only the first mute part, before any data, is sent just once.
"""

import numpy as np

from modem.arrays import Floats
from modem.link.contact.layout import OFF_GRID_SAMPLES, drift_of, steps_in_frames
from modem.link.contact.scan import Burst, cut
from modem.phy.equaliser import Equaliser
from modem.phy.waveforms import CHIPS, FRAME_SAMPLES, SYNC_SAMPLES, Mode

FRAGMENTS_PER_RV = 3
LONGEST_SLIP_FRAMES = 3
# Correlations of one frame with what was sent. Another frame of data gives 0, give or take 0.16.
FITS = 0.55
DOES_NOT_FIT = 0.3

Steps = tuple[int, ...]
"""In frames: from the preamble to the first fragment, and then from each to the next, once round an RV."""


def steps_of(mode: Mode) -> Steps:
    ends = [0, *(mode.fragment_end(block) for block in range(FRAGMENTS_PER_RV + 1))]
    return tuple(int(step) // FRAME_SAMPLES for step in np.diff(ends))


def heard_steps(burst: Burst) -> Steps:
    return tuple(round(step) for step in steps_in_frames(burst))[: FRAGMENTS_PER_RV + 1]


def rvs_differ(burst: Burst) -> bool:
    """The first two."""
    frames = [round(step) for step in steps_in_frames(burst)[1 : 2 * FRAGMENTS_PER_RV + 1]]
    return any(first != again for first, again in zip(frames, frames[FRAGMENTS_PER_RV:], strict=False))


def sign_of_a_slip(burst: Burst, present: Mode) -> str | None:
    """In the fragments' places. An RV of another length than the present one must be heard twice."""
    steps = steps_in_frames(burst)[: 2 * FRAGMENTS_PER_RV + 1]
    frames = [round(step) for step in steps]
    if tuple(frames[: FRAGMENTS_PER_RV + 1]) == steps_of(present):
        return None
    if any(abs(step - round(step)) * FRAME_SAMPLES > OFF_GRID_SAMPLES for step in steps):
        return "its sync fragments leave the grid of frames, as after a slip"
    if rvs_differ(burst):
        return "its second RV is not laid out as its first is, as after a slip or a gap"
    if len(frames) <= FRAGMENTS_PER_RV:
        is_the_same = tuple(frames) == steps_of(present)[: len(frames)]
        return None if is_the_same else "it has only one RV, so a slip would look the same"
    rv_frames = sum(frames[1 : FRAGMENTS_PER_RV + 1])
    if rv_frames * FRAME_SAMPLES != present.rv_samples and len(frames) <= 2 * FRAGMENTS_PER_RV:
        return f"its RV of {rv_frames} frames was heard only once, so a slip would look the same"
    return None


def differs_in_the_first_step_alone(burst: Burst, present: Mode) -> bool:
    """One slip before the first fragment would then explain all."""
    heard = heard_steps(burst)
    expected = steps_of(present)
    return heard[1:] == expected[1:] and heard[0] != expected[0]


def slips_in_the_first_block(burst: Burst, mode: Mode, sent: Floats) -> bool:
    """`sent` is the transmission as we now take it to be. Data from before a slip fits it only some frames away."""
    equaliser = Equaliser.fit(burst.excerpt, SYNC_SAMPLES, len(CHIPS))
    drift = drift_of(burst, mode)
    lags = [frames * FRAME_SAMPLES for frames in range(-LONGEST_SLIP_FRAMES, LONGEST_SLIP_FRAMES + 1) if frames]
    for start in range(0, mode.block_start(0) + mode.data_frames[0] * FRAME_SAMPLES, FRAME_SAMPLES):
        heard = equaliser.read(burst.excerpt, SYNC_SAMPLES + start + drift.late_samples(start), FRAME_SAMPLES)
        if _correlation(heard, sent, start) < DOES_NOT_FIT and any(
            _correlation(heard, sent, start + lag) > FITS for lag in lags
        ):
            return True
    return False


def _correlation(heard: Floats, sent: Floats, start: int) -> float:
    if start < 0:
        return 0.0
    frame = cut(sent, SYNC_SAMPLES + start, FRAME_SAMPLES).astype(float)
    energy = float(frame @ frame)
    # A codec rings on into a mute part, faintly but in the shape of the frame before.
    own_energy = max(float(heard.astype(float) @ heard), energy / 4)
    return float(heard @ frame) / float(np.sqrt(energy * own_energy)) if energy else 0.0
