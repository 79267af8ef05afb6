"""Fading by name, and fading profiles on disk (docs/trials.md has the format)."""

import json
import math
import os
from dataclasses import asdict
from pathlib import Path

from harness.channel.fading import ENVIRONMENTS, Dropouts, Fading, MeasuredGain, Rayleigh
from modem.errors import EcallError
from modem.host.files import read_text, write_durably

FILE_FORMAT = "ecall-modem fading"
FILE_VERSION = 1
MAX_FILE_BYTES = 32 << 20
MAX_DOPPLER_HZ = 500


def load_fading(name: str | None, folder: Path = Path()) -> Fading | None:
    """One of Li's environments, "rayleigh:HZ", or the path of a profile."""
    if name is None or name.lower() == "none":
        return None
    if name.lower() in ENVIRONMENTS:
        return ENVIRONMENTS[name.lower()]
    kind, _, doppler = name.lower().partition(":")
    if kind == "rayleigh" and doppler.replace(".", "", 1).isdecimal() and 0 < float(doppler) <= MAX_DOPPLER_HZ:
        return Rayleigh(float(doppler))
    if not os.path.isfile(folder / name):
        choices = f"{', '.join(ENVIRONMENTS)}, rayleigh:HZ (up to {MAX_DOPPLER_HZ})"
        raise EcallError(f"unknown fading {name!r}; choose from {choices}, or name a profile's file")
    return _read_profile(folder / name)


def save_profile(profile: Dropouts | MeasuredGain, path: Path) -> None:
    kind = "dropouts" if isinstance(profile, Dropouts) else "measured"
    content = {"format": FILE_FORMAT, "version": FILE_VERSION, "kind": kind, **asdict(profile)}
    write_durably(path, json.dumps(content) + "\n", 0o644)


def _read_profile(path: Path) -> Fading:
    try:
        content = json.loads(read_text(path, MAX_FILE_BYTES))
        if content["format"] == FILE_FORMAT and content["version"] != FILE_VERSION:
            raise EcallError(f"{path}: profile version {content['version']!r} needs a newer ecall-modem")
        if content["kind"] == "dropouts":
            return Dropouts(*(float(content[key]) for key in ("fades_per_s", "mean_fade_ms", "depth_db")))
        profile = MeasuredGain(float(content["step_ms"]), tuple(map(float, content["gain_db"])))
        if 0.1 <= profile.step_ms <= 1000 and math.isfinite(sum(profile.gain_db)) and max(profile.gain_db) <= 60:
            return profile
    except (ValueError, KeyError, TypeError, RecursionError, OverflowError):
        pass
    raise EcallError(f"{path} is no valid fading profile; make one with: ecall fading FILE --tone HZ --fit PROFILE")
