"""The air format as a value: all about the waveforms that is unconfirmed, and so belongs to a table set."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from modem.errors import TableError
from modem.phy import waveforms
from modem.phy.waveforms import (
    CHIP_SPACING,
    CHIPS,
    CONTROL,
    FAST,
    FIRST_CHIP,
    PREAMBLE_SAMPLES,
    ROBUST,
    WORD_SAMPLES,
    ControlFormat,
    Mode,
)

# A receiver tells a transmission from a control message by the seventh frame after the preamble.
LONGEST_FIRST_MUTE_FRAMES = 6
LONGEST_MUTE_FRAMES = 24
_MODE_FIELDS = ("pulse", "offset_samples", "data_frames", "mute_frames", "gap_frames", "tone_amplitude", "preamble")
_CONTROL_FIELDS = ("words", "tone_amplitude", "preamble")
# The archive's sync frame is a preamble with this much before it.
_LEAD_SAMPLES = 32
_LEAST_CHIP_LIKENESS = 0.9


@dataclass(frozen=True)
class Air:
    fast: Mode = FAST
    robust: Mode = ROBUST
    control: ControlFormat = CONTROL

    def __post_init__(self) -> None:
        for mode, usual in zip(self.modes, (FAST, ROBUST), strict=True):
            _check_mode(mode, usual)
        _check_samples("the control words", self.control.words, 4 * WORD_SAMPLES)
        _check_sync(self.control, "control")
        words = self.control.waves / np.linalg.norm(self.control.waves.astype(float), axis=1, keepdims=True).clip(1)
        if np.any(np.abs(words @ words.T - np.eye(4)) > 0.8):
            raise TableError("the control words are silent, or too much alike")

    @property
    def modes(self) -> tuple[Mode, Mode]:
        return self.fast, self.robust

    def with_mode(self, mode: Mode) -> "Air":
        return replace(self, **{mode.name: mode})  # type: ignore[arg-type]

    def to_object(self) -> dict[str, Any]:
        content = {
            mode.name: {"symbols": symbol_names(mode), **{name: getattr(mode, name) for name in _MODE_FIELDS}}
            for mode in self.modes
        }
        return content | {"control": {name: getattr(self.control, name) for name in _CONTROL_FIELDS}}

    @classmethod
    def from_object(cls, content: Any) -> "Air":
        """Raises KeyError or TypeError if it has not the right form."""

        def values(part: str, names: tuple[str, ...]) -> dict[str, Any]:
            return {name: tuple(value) if isinstance(value := content[part][name], list) else value for name in names}

        modes = []
        for usual in (FAST, ROBUST):
            shapes = {name: shape for shape, name in enumerate(symbol_names(usual))}
            symbol_map = tuple(shapes[name] for name in content[usual.name]["symbols"])
            modes.append(replace(usual, symbol_map=symbol_map, **values(usual.name, _MODE_FIELDS)))
        return cls(modes[0], modes[1], ControlFormat(**values("control", _CONTROL_FIELDS)))


def symbol_names(mode: Mode) -> list[str]:
    """For each value of three bits, its sign and its shift in samples, such as -12."""
    step = mode.symbol_samples // 4
    return [f"+{step * shape}" if shape < 4 else f"-{step * (7 - shape)}" for shape in mode.symbol_map]


def layout_text(mode: Mode) -> str:
    """In frames: mute, data and fragment."""
    parts = zip(mode.mute_frames, mode.data_frames, mode.gap_frames, strict=False)
    text = " ".join(f"M{mute} D{data} M{gap} F4" for mute, data, gap in parts) + f" M{mode.mute_frames[-1]}"
    return re.sub(r"M0\b ?", "", text).strip()


def adopting(arrays: dict[str, tuple[int, ...]]) -> tuple[Air, dict[str, str | None], dict[str, str]]:
    """The format with the archive's waveforms; how each differs from our own, if it does; and why any is not taken."""
    air = Air()
    differences = dict[str, str | None]()
    refusals = {}
    for name in sorted(arrays.keys() & _ADOPTERS.keys()):
        try:
            air, ours, theirs = _ADOPTERS[name](air, arrays[name])
        except TableError as error:
            differences[name] = refusals[name] = str(error)
            continue
        wrong = np.flatnonzero(np.array(ours) != theirs)
        first = len(wrong) and f"; the first is {theirs[wrong[0]]} where we had {ours[wrong[0]]}"
        differences[name] = f"{len(wrong)} of {len(ours)} samples differ{first}" if first else None
    return air, differences, refusals


_Adopted = tuple[Air, tuple[int, ...], tuple[int, ...]]


def _adopt_sync_frame(air: Air, samples: tuple[int, ...]) -> _Adopted:
    _check_samples("it", samples, _LEAD_SAMPLES + PREAMBLE_SAMPLES)
    lead = np.array(samples[:_LEAD_SAMPLES])
    theirs = samples[_LEAD_SAMPLES:]
    raised = bool(np.median(theirs))
    ours = tuple(waveforms.preamble(raised).tolist())
    changes: dict[str, Any] = {"preamble": None if theirs == ours else theirs}
    amplitude = int(np.abs(lead).max())
    if amplitude and np.abs(lead - waveforms.tone(FAST.tone_hz, _LEAD_SAMPLES, amplitude)).max() <= 1:
        air = Air(*(replace(each, tone_amplitude=amplitude) for each in (*air.modes, air.control)))  # type: ignore[arg-type]
    if raised:
        return replace(air, control=replace(air.control, **changes)), ours, theirs
    return replace(air, fast=replace(air.fast, **changes), robust=replace(air.robust, **changes)), ours, theirs


_ADOPTERS = {
    "m4smp_ulPulse": lambda air, pulse: (air.with_mode(replace(air.fast, pulse=pulse)), FAST.pulse, pulse),
    "m8smp_ulPulse": lambda air, pulse: (air.with_mode(replace(air.robust, pulse=pulse)), ROBUST.pulse, pulse),
    "dlPcmData": lambda air, words: (replace(air, control=replace(air.control, words=words)), CONTROL.words, words),
    "syncFrame": _adopt_sync_frame,
}


def _check_samples(what: str, samples: tuple[int, ...], count: int) -> None:
    if len(samples) != count or any(type(each) is not int or abs(each) > 32767 for each in samples):
        raise TableError(f"{what} must be {count} samples of 16 bits, and not these {len(samples)}")


def _check_sync(owner: Mode | ControlFormat, name: str) -> None:
    _check_samples(f"the {name} tone's amplitude", (owner.tone_amplitude,), 1)
    if owner.preamble is not None:
        _check_samples(f"the {name} preamble", owner.preamble, PREAMBLE_SAMPLES)
        samples = np.array(owner.preamble) - np.median(owner.preamble)
        chips = samples[FIRST_CHIP::CHIP_SPACING] @ CHIPS / np.sqrt(len(CHIPS))
        if chips <= _LEAST_CHIP_LIKENESS * np.linalg.norm(samples) * (0.8 if name == "control" else 1):
            raise TableError("its chips are not those that our receiver looks for")


def _check_mode(mode: Mode, usual: Mode) -> None:
    _check_samples(f"the {mode.name} pulse", mode.pulse, usual.symbol_samples)
    _check_sync(mode, mode.name)
    counts = (*mode.data_frames, *mode.mute_frames, *mode.gap_frames, mode.offset_samples)
    if [len(mode.data_frames), len(mode.mute_frames), len(mode.gap_frames)] != [3, 4, 3] or {*map(type, counts)} != {
        int
    }:
        raise TableError(f"the {mode.name} layout needs 3 data, 4 mute and 3 gap lengths, in whole frames")
    mutes = (*mode.mute_frames, *mode.gap_frames)
    if sum(mode.data_frames) != sum(usual.data_frames) or min(mode.data_frames) < 1 or min(mutes) < 0:
        raise TableError(f"the {mode.name} layout must have {sum(usual.data_frames)} frames of data in three parts")
    if mode.mute_frames[0] > LONGEST_FIRST_MUTE_FRAMES or max(mutes) > LONGEST_MUTE_FRAMES:
        raise TableError(f"the {mode.name} layout has a mute part that is too long for our receiver")
    if sorted(mode.symbol_map) != list(range(8)) or abs(mode.offset_samples) >= usual.symbol_samples:
        raise TableError(f"the {mode.name} symbols must be eight different ones, offset by less than their length")
    shapes = mode.shapes[:4] / max(1.0, float(np.linalg.norm(mode.shapes[0].astype(float))))
    if np.any(np.abs(shapes @ shapes.T - np.eye(4)) > 0.8):
        raise TableError(f"the {mode.name} pulse is silent, or too like its own shifts")
