"""The options of every command that reads IQ recordings."""

from collections.abc import Callable
from typing import Any

import click

from harness.cli.common import Command, Number, options
from harness.iq import FORMATS, RATES_HZ


class _Hertz(Number):
    """Also 2.4M and 250k, as rtl_sdr takes them."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        exponent = {"k": "e3", "K": "e3", "M": "e6"}.get(str(value)[-1:])
        return super().convert(value[:-1] + exponent if exponent else value, param, ctx)


def iq_options(default_kind: str) -> Callable[[Command], Command]:
    return options(
        click.option("--rate", type=_Hertz(*RATES_HZ), metavar="HZ", help="Needed for raw samples."),
        click.option(
            "--format", "kind", type=click.Choice(list(FORMATS)), help=f"By default the suffix, or {default_kind}."
        ),
    )
