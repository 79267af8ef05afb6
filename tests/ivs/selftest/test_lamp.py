"""The lamp's line, through gpiod."""

from functools import partial
from unittest.mock import MagicMock

import pytest

from ivs.config import LampConfig
from ivs.gpio import output_line
from ivs.selftest.lamp import Lamp, Signal


def test_it_is_switched_only_at_a_change_and_is_dark_after_the_end(monkeypatch):
    """The library is real up to the request, for which the kernel would need a GPIO chip."""
    gpiod = pytest.importorskip("gpiod")
    request = MagicMock()
    monkeypatch.setattr(gpiod, "request_lines", request)
    lamp = Lamp(partial(output_line, LampConfig(27, active_low=True)))
    for now in (0.0, 0.2, 0.6, 1.1):
        lamp.show(Signal.CALLING, now)
    lamp.close()
    settings = request.call_args.kwargs["config"][27]
    assert (settings.direction, settings.active_low) == (gpiod.line.Direction.OUTPUT, True)
    values = [call.args[1].value for call in request.return_value.__enter__().set_value.call_args_list]
    assert values == [1, 0, 1, 0]


def test_a_missing_chip_is_named_and_tried_again(tmp_path):
    lamp = Lamp(partial(output_line, LampConfig(27, str(tmp_path / "gpiochip9"))))
    lamp.show(Signal.READY, 0.0)
    assert "cannot be switched" in lamp.problem
