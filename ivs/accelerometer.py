"""An IIO accelerometer's range and rate. The kernel's drivers start at 2 g and as slow as 1 Hz, and miss any crash."""

import re
from pathlib import Path

from ivs.config import AccelerometerConfig
from ivs.triggers import STANDARD_GRAVITY
from modem.errors import EcallError

NARROWEST_RANGE_G = 2.0
RANGE_OVER_THRESHOLD = 1.3
LEAST_RATE_HZ = 100.0
# Faster ones need a low-power mode with fewer bits.
FASTEST_RATE_HZ = 1000.0


def axes(device: Path) -> list[str]:
    found = [axis for axis in "xyz" if (device / f"in_accel_{axis}_raw").exists()]
    if not found:
        raise EcallError(f"{device} has no in_accel_x_raw; look under /sys/bus/iio/devices")
    return found


def _file(device: Path, axis: str, name: str) -> Path | None:
    paths = (device / f"in_accel_{axis}_{name}", device / f"in_accel_{name}", device / name)
    return next((path for path in paths if path.exists()), None)


def setting(device: Path, axis: str, name: str) -> float | None:
    path = _file(device, axis, name)
    return float(path.read_text()) if path else None


def _choices(device: Path, axis: str, name: str) -> list[str]:
    """As the driver spells them, in rising order."""
    path = _file(device, axis, f"{name}_available")
    return sorted(re.findall(r"[0-9.]+", path.read_text()), key=float) if path else []


def _range_g(device: Path, axis: str) -> float | None:
    scale = setting(device, axis, "scale")
    scales = _choices(device, axis, "scale")
    layout = device / f"scan_elements/in_accel_{axis}_type"
    if scale and layout.exists() and (bits := re.search(r":[su](\d+)/", layout.read_text())):
        return scale * float(2 ** (int(bits[1]) - 1)) / STANDARD_GRAVITY
    return NARROWEST_RANGE_G * scale / float(scales[0]) if scale and scales else None


def prepare(config: AccelerometerConfig) -> None:
    """The widest range and a fast rate. Only root may set them."""
    for axis in axes(config.device):
        rates = _choices(config.device, axis, "sampling_frequency")
        rates = [rate for rate in rates if float(rate) <= FASTEST_RATE_HZ] or rates[:1]
        for name, choices in (("scale", _choices(config.device, axis, "scale")), ("sampling_frequency", rates)):
            if (path := _file(config.device, axis, name)) and choices and float(path.read_text()) != float(choices[-1]):
                path.write_text(choices[-1])


def shortcoming(config: AccelerometerConfig) -> str | None:
    advice = "run as root: ecall-ivs prepare"
    for axis in axes(config.device):
        range_g = _range_g(config.device, axis)
        rate_hz = setting(config.device, axis, "sampling_frequency")
        if range_g is not None and range_g < RANGE_OVER_THRESHOLD * config.threshold_g:
            return f"its range of {range_g:.0f} g is too narrow for a threshold of {config.threshold_g:g} g; {advice}"
        if rate_hz is not None and rate_hz < LEAST_RATE_HZ:
            return f"at {rate_hz:g} Hz it would miss a crash; {advice}"
    return None
