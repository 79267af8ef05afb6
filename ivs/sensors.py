"""The button, the CAN bus and the accelerometer. Each has a thread; one that fails is retried and stops no other."""

import contextlib
import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from ivs import accelerometer as iio
from ivs import can_link
from ivs.config import AccelerometerConfig, ButtonConfig, CanConfig, IvsConfig
from ivs.gpio import input_line
from ivs.triggers import STANDARD_GRAVITY, AirbagWatch, CrashPulse, Debouncer, Trigger
from modem.errors import EcallError, require
from modem.host.reports import Report

BUTTON_POLL_S = 0.005
CAN_POLL_S = 0.2
ACCELEROMETER_POLL_S = 0.002
READINGS_PER_SCALE = 50
RETRY_S = 2.0
_EVERY_BIT = 0x1FFFFFFF


class Sensor:
    """A device that may trigger a call."""

    name = ""
    problem: str | None = None
    readings = 0
    """So far. It stands still if the driver hangs."""

    def watch(self) -> Iterator[Trigger | None]:
        """Opens the device, and then yields after every reading."""
        raise NotImplementedError

    def shortcoming(self) -> str | None:
        """Why it would miss a crash although it can be read."""
        return None


class Button(Sensor):
    name = "button"

    def __init__(self, config: ButtonConfig) -> None:
        self.is_down = False
        self._config = config

    def watch(self) -> Iterator[Trigger | None]:
        debouncer = Debouncer(self._config.debounce_ms / 1000)
        with input_line(self._config) as is_active:
            while True:
                self.is_down = is_active()
                is_pressed = debouncer.pressed(self.is_down, time.monotonic())
                yield Trigger("button", automatic=False) if is_pressed else None
                time.sleep(BUTTON_POLL_S)


class CanBus(Sensor):
    name = "CAN bus"

    def __init__(self, config: CanConfig) -> None:
        self.airbag = AirbagWatch(config)
        self._config = config

    def watch(self) -> Iterator[Trigger | None]:
        airbag = self.airbag
        with require("can", "ivs").Bus(**self._bus_options()) as bus:
            yield None
            while True:
                frame = bus.recv(CAN_POLL_S)
                if frame is None or frame.is_error_frame or frame.is_remote_frame:
                    yield None
                elif airbag.deployed(frame.arbitration_id, frame.is_extended_id, frame.data, time.monotonic()):
                    yield Trigger("airbag", automatic=True, occupants=airbag.occupants)
                else:
                    yield None

    def shortcoming(self) -> str | None:
        return can_link.shortcoming(self._config)

    def _bus_options(self) -> dict[str, Any]:
        config = self._config
        filters = [{"can_id": config.id, "can_mask": config.id_mask}]
        if config.occupants:
            filters.append({"can_id": config.occupants.id, "can_mask": _EVERY_BIT})
        options: dict[str, Any] = {
            "interface": config.interface,
            "channel": config.channel,
            "bitrate": config.bitrate,
            "can_filters": filters,
        }
        # SocketCAN drops long frames unless it is asked for them, and asking does no harm on a classic bus.
        if config.interface == "socketcan" or config.data_bitrate:
            options["fd"] = True
        if config.data_bitrate:
            options["data_bitrate"] = config.data_bitrate
        return options


class Accelerometer(Sensor):
    name = "accelerometer"

    def __init__(self, config: AccelerometerConfig) -> None:
        self.total_g: float | None = None
        """The latest reading, gravity included. None unless it has three axes."""
        self._config = config

    def watch(self) -> Iterator[Trigger | None]:
        device = self._config.device
        with contextlib.suppress(OSError):  # the board's service may not; udev has then done it
            iio.prepare(self._config)
        pulse = CrashPulse(self._config)
        axes = iio.axes(device)
        paths = [device / f"in_accel_{axis}_raw" for axis in axes]
        while True:
            scales = [iio.setting(device, axis, "scale") or 1.0 for axis in axes]  # root may change them
            offsets = [iio.setting(device, axis, "offset") or 0.0 for axis in axes]
            for _ in range(READINGS_PER_SCALE):
                readings = [
                    (float(path.read_text()) + offset) * scale
                    for path, offset, scale in zip(paths, offsets, scales, strict=True)
                ]
                if len(axes) == 3:
                    self.total_g = math.hypot(*readings) / STANDARD_GRAVITY
                yield Trigger("crash pulse", automatic=True) if pulse.crashed(readings, time.monotonic()) else None
                time.sleep(ACCELEROMETER_POLL_S)

    def shortcoming(self) -> str | None:
        return iio.shortcoming(self._config)


class Sensors:
    """Those that are configured. What they see waits in `news`."""

    def __init__(self, config: IvsConfig) -> None:
        self.news: deque[Trigger | Report] = deque()
        self.button = Button(config.button) if config.button else None
        self.bus = CanBus(config.can) if config.can else None
        self.accelerometer = Accelerometer(config.accelerometer) if config.accelerometer else None
        self.all: list[Sensor] = [sensor for sensor in (self.button, self.bus, self.accelerometer) if sensor]
        self._stopping = threading.Event()

    @property
    def occupants(self) -> int | None:
        return self.bus.airbag.occupants if self.bus else None

    def start(self) -> None:
        for sensor in self.all:
            threading.Thread(target=self._keep_watching, args=[sensor], name=sensor.name, daemon=True).start()

    def close(self) -> None:
        self._stopping.set()

    def _keep_watching(self, sensor: Sensor) -> None:
        while not self._stopping.is_set():
            try:
                self._watch(sensor)
            except Exception as error:  # each driver has errors of its own
                self._set_problem(sensor, f"the {sensor.name} cannot be read: {error}")
            self._stopping.wait(RETRY_S)

    def _watch(self, sensor: Sensor) -> None:
        check_at = 0.0
        for trigger in sensor.watch():
            if trigger:
                self.news.append(trigger)
            if self._stopping.is_set():
                return
            if time.monotonic() >= check_at:
                check_at = time.monotonic() + RETRY_S
                why = sensor.shortcoming()
                self._set_problem(sensor, f"the {sensor.name} cannot trigger a call: {why}" if why else None)
            sensor.readings += 1

    def _set_problem(self, sensor: Sensor, problem: str | None) -> None:
        if problem and problem != sensor.problem:
            self.news.append(Report("sensor_problem", problem))
        sensor.problem = problem


def prepare(config: IvsConfig) -> list[str]:
    """Sets what only root may set. Returns what failed."""
    failures = []
    if config.accelerometer:
        try:
            iio.prepare(config.accelerometer)
        except (EcallError, OSError) as error:
            failures.append(str(error))
    if config.can:
        try:
            can_link.prepare(config.can)
        except (EcallError, OSError) as error:
            failures.append(str(error))
    return failures
