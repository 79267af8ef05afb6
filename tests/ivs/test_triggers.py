import math
import sys
from types import SimpleNamespace
from unittest.mock import MagicMock

import can
import pytest

from ivs import sensors
from ivs.config import AccelerometerConfig, ButtonConfig, CanConfig, OccupantSignal
from ivs.triggers import CrashPulse, Debouncer, Trigger


@pytest.mark.parametrize(
    ("readings", "presses"),
    [
        ("0" * 9 + "101011111111" + "01" * 2 + "1" * 9, 1),
        ("0" * 9 + "1110" * 9, 0),
        ("1" * 30, 0),
        (("0" * 9 + "1" * 9) * 2, 2),
    ],
)
def test_debouncing(readings, presses):
    debouncer = Debouncer(0.05)
    assert sum(debouncer.pressed(reading == "1", step / 100) for step, reading in enumerate(readings)) == presses


def test_the_button_through_gpiod(monkeypatch):
    """The library is real up to the request, for which the kernel would need a GPIO chip."""
    gpiod = pytest.importorskip("gpiod")
    request = MagicMock()
    clock = iter(range(99))
    request.return_value.__enter__().get_value.side_effect = [gpiod.line.Value(v) for v in (0, 0, 1, 1, 1)]
    monkeypatch.setattr(sys.modules["gpiod"], "request_lines", request)
    monkeypatch.setattr(sensors, "time", SimpleNamespace(monotonic=lambda: next(clock), sleep=lambda _: None))
    watcher = sensors.Button(ButtonConfig(17)).watch()
    assert [next(watcher) for _ in range(5)] == [None, None, None, Trigger("button", False), None]
    assert request.call_args.kwargs["config"][17].active_low


def test_an_airbag_frame_on_a_virtual_can_bus():
    seats = OccupantSignal(0x3A0, start_bit=6, bits=5, one_bit_per_seat=True)
    config = CanConfig(0x50, 0x7F0, byte=1, mask=0x80, interface="virtual", channel="test", occupants=seats)
    watcher = sensors.CanBus(config).watch()
    next(watcher)
    frames = [(0x3A0, b"\xc0\x04"), (0x50, b"\xff\x7f"), (0x50, b"\xff"), (0x60, b"\xff\xff"), *[(0x53, b"\0\x80")] * 2]
    with can.Bus("test", "virtual") as bus:
        for can_id, data in frames:
            bus.send(can.Message(arbitration_id=can_id, data=data, is_extended_id=False))
    assert list(filter(None, (next(watcher) for _ in range(7)))) == [Trigger("airbag", True, 3)]
    watcher.close()


@pytest.mark.parametrize(
    ("peak_g", "length_s", "crashes"), [(20, 0.1, 1), (15, 0.01, 0), (1.1, 3.0, 0)], ids=["crash", "pothole", "braking"]
)
def test_crash_pulses(tmp_path, peak_g, length_s, crashes):
    pulse = CrashPulse(AccelerometerConfig(tmp_path))
    times = [step / 500 for step in range(2500)]
    shapes = (math.sin(math.pi * (now - 1) / length_s) * (0 < now - 1 < length_s) for now in times)
    found = [pulse.crashed([-9.81 * peak_g * shape, 0, 9.81], now) for shape, now in zip(shapes, times, strict=True)]
    assert sum(found) == crashes


def test_an_iio_accelerometer(tmp_path, monkeypatch):
    clock = (step / 100 for step in range(999))
    monkeypatch.setattr(sensors, "time", SimpleNamespace(monotonic=lambda: next(clock), sleep=lambda _: None))
    for name, value in {"x_raw": 0, "z_raw": 1000, "scale": 0.00981}.items():
        (tmp_path / f"in_accel_{name}").write_text(f"{value}\n")
    watcher = sensors.Accelerometer(AccelerometerConfig(tmp_path)).watch()
    assert not any(next(watcher) for _ in range(20))
    (tmp_path / "in_accel_x_raw").write_text("-8000\n")
    assert list(filter(None, (next(watcher) for _ in range(10)))) == [Trigger("crash pulse", True)]
