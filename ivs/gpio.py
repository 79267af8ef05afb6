"""One GPIO line through libgpiod. PyPI has its version 2, and Debian 12 its version 1."""

import contextlib
from collections.abc import Callable, Iterator

from ivs.config import ButtonConfig, LampConfig
from modem.errors import require

CONSUMER = "ecall-ivs"


@contextlib.contextmanager
def input_line(config: ButtonConfig) -> Iterator[Callable[[], bool]]:
    """Gives a function that says whether the line is active."""
    gpiod = require("gpiod", "ivs")
    if hasattr(gpiod, "request_lines"):
        kinds = require("gpiod.line", "ivs")
        bias = kinds.Bias.PULL_UP if config.active_low else kinds.Bias.PULL_DOWN
        settings = gpiod.LineSettings(direction=kinds.Direction.INPUT, bias=bias, active_low=config.active_low)
        with gpiod.request_lines(config.chip, consumer=CONSUMER, config={config.line: settings}) as request:
            yield lambda: bool(request.get_value(config.line) is kinds.Value.ACTIVE)
        return
    with gpiod.Chip(config.chip) as chip:
        line = chip.get_line(config.line)
        pulled_up = gpiod.LINE_REQ_FLAG_ACTIVE_LOW | gpiod.LINE_REQ_FLAG_BIAS_PULL_UP
        flags = pulled_up if config.active_low else gpiod.LINE_REQ_FLAG_BIAS_PULL_DOWN
        line.request(consumer=CONSUMER, type=gpiod.LINE_REQ_DIR_IN, flags=flags)
        yield lambda: bool(line.get_value())


@contextlib.contextmanager
def output_line(config: LampConfig) -> Iterator[Callable[[bool], None]]:
    """Gives a function that makes the line active or not."""
    gpiod = require("gpiod", "ivs")
    if hasattr(gpiod, "request_lines"):
        kinds = require("gpiod.line", "ivs")
        values = {True: kinds.Value.ACTIVE, False: kinds.Value.INACTIVE}
        settings = gpiod.LineSettings(direction=kinds.Direction.OUTPUT, active_low=config.active_low)
        with gpiod.request_lines(config.chip, consumer=CONSUMER, config={config.line: settings}) as request:
            yield lambda active: request.set_value(config.line, values[active])
        return
    with gpiod.Chip(config.chip) as chip:
        line = chip.get_line(config.line)
        flags = gpiod.LINE_REQ_FLAG_ACTIVE_LOW if config.active_low else 0
        line.request(consumer=CONSUMER, type=gpiod.LINE_REQ_DIR_OUT, flags=flags)
        yield lambda active: line.set_value(int(active))
