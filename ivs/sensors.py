"""The button, the CAN bus and the accelerometer. Each has a thread; one that fails is retried and stops no other."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

from ivs import accelerometer as iio
from ivs import can_link
from ivs.config import AccelerometerConfig, ButtonConfig, CanConfig, IvsConfig
from ivs.triggers import AirbagWatch, CrashPulse, Debouncer, Trigger
from modem.errors import EcallError, require
from modem.host.reports import Report

BUTTON_POLL_S = 0.005
ACCELEROMETER_POLL_S = 0.002
READINGS_PER_SCALE = 50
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
        self.shortcomings: dict[str, Callable[[], str | None]] = {}
        """Why one that can be read would still miss a crash."""
        if button := config.button:
            self.watchers["button"] = lambda: _watch_button(button)
        if bus := config.can:
            airbag = self._airbag = AirbagWatch(bus)
            self.watchers["CAN bus"] = lambda: _watch_can(bus, airbag)
            self.shortcomings["CAN bus"] = lambda: can_link.shortcoming(bus)
        if accelerometer := config.accelerometer:
            self.watchers["accelerometer"] = lambda: _watch_accelerometer(accelerometer)
            self.shortcomings["accelerometer"] = lambda: iio.shortcoming(accelerometer)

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
                check_at = 0.0
                for trigger in self.watchers[name]():
                    if trigger:
                        self.news.append(trigger)
                    if self._stopping.is_set():
                        return
                    if time.monotonic() >= check_at:
                        check_at, why = time.monotonic() + RETRY_S, self.shortcoming(name)
                        self._set_problem(name, why and f"the {name} cannot trigger a call: {why}")
            except Exception as error:  # each driver has errors of its own
                self._set_problem(name, f"the {name} cannot be read: {error}")
            self._stopping.wait(RETRY_S)

    def shortcoming(self, name: str) -> str | None:
        return self.shortcomings[name]() if name in self.shortcomings else None

    def _set_problem(self, name: str, problem: str | None) -> None:
        if not problem:
            self.problems.pop(name, None)
        elif self.problems.get(name) != problem:
            self.problems[name] = problem
            self.news.append(Report("sensor_problem", problem))


def prepare(config: IvsConfig) -> list[str]:
    """Sets what only root may set. Returns what failed."""
    steps = [partial(iio.prepare, config.accelerometer)] if config.accelerometer else []
    failures = []
    for step in (*steps, *([partial(can_link.prepare, config.can)] if config.can else [])):
        try:
            step()
        except (EcallError, OSError) as error:
            failures.append(str(error))
    return failures


def button_is_down(config: ButtonConfig) -> bool:
    with _gpio_line(config) as is_down:
        return is_down()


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
    # SocketCAN drops long frames unless it is asked for them, and asking does no harm on a classic bus.
    fast: dict[str, object] = {"fd": True} if config.interface == "socketcan" or config.data_bitrate else {}
    fast |= {"data_bitrate": config.data_bitrate} if config.data_bitrate else {}
    with require("can", "ivs").Bus(**place, **fast, can_filters=filters) as bus:
        yield None
        while True:
            frame = bus.recv(0.2)
            is_data = frame is not None and not frame.is_error_frame and not frame.is_remote_frame
            if is_data and airbag.deployed(frame.arbitration_id, frame.is_extended_id, frame.data, time.monotonic()):
                yield Trigger("airbag", automatic=True, occupants=airbag.occupants)
            yield None


def _watch_accelerometer(config: AccelerometerConfig) -> Iterator[Trigger | None]:
    with contextlib.suppress(OSError):  # the board's service may not; udev has then done it
        iio.prepare(config)
    pulse, axes = CrashPulse(config), iio.axes(config.device)  # it follows gravity, and so any offset too
    paths = [config.device / f"in_accel_{axis}_raw" for axis in axes]
    while True:
        scales = [iio.setting(config.device, axis, "scale") or 1.0 for axis in axes]  # root may change them
        for _ in range(READINGS_PER_SCALE):
            readings = [float(path.read_text()) * scale for path, scale in zip(paths, scales, strict=True)]
            yield Trigger("crash pulse", automatic=True) if pulse.crashed(readings, time.monotonic()) else None
            time.sleep(ACCELEROMETER_POLL_S)
