"""The options of every command that reads recordings."""

import click

from harness.cli.common import options
from harness.cli.outputs import Output
from modem.audio.files.recordings import ENCODINGS, MAX_CHANNELS, RATES_HZ
from modem.phy.waveforms import SAMPLE_RATE_HZ

headerless_options = options(
    click.option("--rate", type=click.IntRange(*RATES_HZ), default=SAMPLE_RATE_HZ, help="Of headerless audio, in Hz."),
    click.option("--channels", type=click.IntRange(1, MAX_CHANNELS), default=1, help="Of headerless audio."),
    click.option("--encoding", type=click.Choice(list(ENCODINGS)), help="Of headerless audio; by default s16le."),
)
report_option = click.option(
    "--report", type=Output(), metavar="FILE", help="Write how far it got, for a bug report: no tables, audio or MSD."
)
