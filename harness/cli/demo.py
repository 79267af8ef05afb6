from pathlib import Path

import click
import numpy as np

from harness.call_plot import call_figure
from harness.channel.call import CallSettings, simulate_call
from harness.channel.codecs import CODECS, open_codec
from harness.channel.line import LineSettings
from harness.cli.common import json_option, pace_option, print_json, say, seed_option, tables_option, warn
from harness.cli.outputs import IMAGES, Output
from harness.plotting import save_figure
from modem.audio.codecs.amr import CodecMissingError
from modem.host.tablefiles import load_tables
from modem.link.pace import Pace
from modem.msd.codec import encode_msd
from modem.msd.model import Msd
from modem.msd.objects import describe_payload
from modem.msd.text import payload_text

EXAMPLE = Msd(
    vin="ECALLEXAMPLE02020",
    automatic=True,
    position_trusted=True,
    propulsion=("gasoline", "electric"),
    timestamp=1579992331,
    latitude_mas=187996428,
    longitude_mas=18859320,
    direction=45,
    n1=(0, -10),
    n2=(0, -30),
    occupants=2,
)


@click.command("demo")
@click.option("--codec", type=click.Choice(CODECS, case_sensitive=False), help="By default amr-12.2.")
@click.option("--pull", is_flag=True, help="The PSAP asks first.")
@pace_option("quick")
@click.option("--plot", type=Output(*IMAGES), metavar="IMAGE", help="Draw its ladder and its sound.")
@seed_option
@tables_option
@json_option
def command(
    codec: str | None, pull: bool, pace: Pace, plot: Path | None, seed: int, tables_path: str | None, as_json: bool
) -> int:
    """One whole call, from IVS to PSAP, through a real speech codec."""
    tables = load_tables(tables_path)
    codec = codec or _best_codec()
    settings = CallSettings(
        LineSettings(codec), pull=pull, until_acknowledged=True, ivs_pace=pace, psap_pace=pace, record=True
    )
    call = simulate_call(tables, encode_msd(EXAMPLE), settings, np.random.default_rng(seed))
    if plot:
        save_figure(call_figure(call, settings.line.delay_ms / 1000), plot)
    seconds = call.connect_to_msd_s
    described = describe_payload(call.received.payload) if call.received else {"msd": None}
    if as_json:
        timeline = [{"side": side, **event.to_object()} for side, event in call.timeline()]
        outcome = {"delivered": seconds is not None, "codec": codec, "connect_to_msd_s": seconds}
        outcome |= {"connect_to_voice_s": call.connect_to_voice_s, "pace": pace}
        print_json({**outcome, **described, "tables": tables.label, "timeline": timeline})
        return int(seconds is None)
    delay_ms = settings.line.delay_ms
    say(f"A simulated call through {codec}, {delay_ms:.0f} ms each way, {pace} pace, tables {tables.label}\n")
    say(f"{'s':>6}  {'IVS':<36}PSAP")
    for side, event in call.timeline():
        say(f"{event.at_s:6.2f}  {'':<{(36 if side == 'PSAP' else 0)}}{event.describe()}")
    if seconds is None:
        say("\nThe MSD was not delivered.")
        return 1
    say(f"\nThe MSD was delivered {seconds:.2f} s after connection:\n{payload_text(described, '  ')}")
    if call.connect_to_voice_s:
        say(f"\nBoth ends could talk after {call.connect_to_voice_s:.2f} s.")
    return 0


def _best_codec() -> str:
    try:
        open_codec("amr-12.2")
    except CodecMissingError as error:
        warn(f"using A-law instead of AMR: {error}")
        return "alaw"
    return "amr-12.2"
