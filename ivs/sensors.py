"""The button, the CAN bus and the accelerometer. Each has a thread; one that fails is retried and stops no other."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

from ivs.config import AccelerometerConfig, ButtonConfig, CanConfig, IvsConfig
from ivs.triggers import AirbagWatch, CrashPulse, Debouncer, Trigger
from modem.errors import EcallError, require
from modem.host.reports import Report

BUTTON_POLL_S = 0.005
ACCELEROMETER_POLL_S = 0.002
RETRY_S = 2.0

Watcher = Callable[[], Iterator[Trigger | None]]
"""Opens a device, and then yields after every reading."""


class Sensors:
    def __init__(self, config: IvsConfig) -> None:
        self.news: deque[Trigger | Report] = deque()
        self.problems: dict[str, str] = {}
        self._airbag: AirbagWatch | None = None
        self._stopping = threading.Event()
        self.watchers: dict[str, Watcher] = {}
        if button := config.button:
            self.watchers["button"] = lambda: _watch_button(button)
        if bus := config.can:
            airbag = self._airbag = AirbagWatch(bus)
            self.watchers["CAN bus"] = lambda: _watch_can(bus, airbag)
        if accelerometer := config.accelerometer:
            self.watchers["accelerometer"] = lambda: _watch_accelerometer(accelerometer)

    @property
    def occupants(self) -> int | None:
        return self._airbag.occupants if self._airbag else None

    def start(self) -> None:
        for name in self.watchers:
            threading.Thread(target=self._keep_watching, args=[name], name=name, daemon=True).start()

    def close(self) -> None:
        self._stopping.set()

    def _keep_watching(self, name: str) -> None:
        while not self._stopping.is_set():
            try:
                for trigger in self.watchers[name]():
                    self.problems.pop(name, None)
                    if trigger:
                        self.news.append(trigger)
                    if self._stopping.is_set():
                        return
            except Exception as error:  # each driver has errors of its own
                problem = f"the {name} cannot be read: {error}"
                if self.problems.get(name) != problem:
                    self.problems[name] = problem
                    self.news.append(Report("sensor_problem", problem))
            self._stopping.wait(RETRY_S)


def _watch_button(config: ButtonConfig) -> Iterator[Trigger | None]:
    debouncer = Debouncer(config.debounce_ms / 1000)
    with _gpio_line(config) as is_down:
        while True:
            yield Trigger("button", automatic=False) if debouncer.pressed(is_down(), time.monotonic()) else None
            time.sleep(BUTTON_POLL_S)


@contextlib.contextmanager
def _gpio_line(config: ButtonConfig) -> Iterator[Callable[[], bool]]:
    gpiod = require("gpiod", "ivs")
    if hasattr(gpiod, "request_lines"):
        kinds = require("gpiod.line", "ivs")
        bias = kinds.Bias.PULL_UP if config.active_low else kinds.Bias.PULL_DOWN
        settings = gpiod.LineSettings(direction=kinds.Direction.INPUT, bias=bias, active_low=config.active_low)
        with gpiod.request_lines(config.chip, consumer="ecall-ivs", config={config.line: settings}) as request:
            yield lambda: bool(request.get_value(config.line) is kinds.Value.ACTIVE)
        return
    with gpiod.Chip(config.chip) as chip:  # Debian 12 has libgpiod 1
        line = chip.get_line(config.line)
        pulled_up = gpiod.LINE_REQ_FLAG_ACTIVE_LOW | gpiod.LINE_REQ_FLAG_BIAS_PULL_UP
        flags = pulled_up if config.active_low else gpiod.LINE_REQ_FLAG_BIAS_PULL_DOWN
        line.request(consumer="ecall-ivs", type=gpiod.LINE_REQ_DIR_IN, flags=flags)
        yield lambda: bool(line.get_value())


def _watch_can(config: CanConfig, airbag: AirbagWatch) -> Iterator[Trigger | None]:
    filters = [{"can_id": config.id, "can_mask": config.id_mask}]
    filters += [{"can_id": config.occupants.id, "can_mask": 0x1FFFFFFF}] if config.occupants else []
    place = {"interface": config.interface, "channel": config.channel, "bitrate": config.bitrate}
    with require("can", "ivs").Bus(**place, can_filters=filters) as bus:
        yield None
        while True:
            frame = bus.recv(0.2)
            is_data = frame is not None and not frame.is_error_frame and not frame.is_remote_frame
            if is_data and airbag.deployed(frame.arbitration_id, frame.is_extended_id, frame.data, time.monotonic()):
                yield Trigger("airbag", automatic=True, occupants=airbag.occupants)
            yield None


def _watch_accelerometer(config: AccelerometerConfig) -> Iterator[Trigger | None]:
    axes = [axis for axis in "xyz" if (config.device / f"in_accel_{axis}_raw").exists()]
    if not axes:
        raise EcallError(f"{config.device} has no in_accel_x_raw; look under /sys/bus/iio/devices")
    channels = [
        (config.device / f"in_accel_{axis}_raw", _attribute(config.device, axis, "scale", 1.0)) for axis in axes
    ]
    pulse = CrashPulse(config)  # it follows gravity, and so any offset too
    while True:
        readings = [float(path.read_text()) * scale for path, scale in channels]
        yield Trigger("crash pulse", automatic=True) if pulse.crashed(readings, time.monotonic()) else None
        time.sleep(ACCELEROMETER_POLL_S)


def _attribute(device: Path, axis: str, name: str, default: float) -> float:
    paths = (device / f"in_accel_{axis}_{name}", device / f"in_accel_{name}")
    return next((float(path.read_text()) for path in paths if path.exists()), default)
