import io
from pathlib import Path

import click
import soundfile

from harness.cli.common import json_option, print_json, say, tables_option
from harness.cli.outputs import Output
from modem.fec.sizes import RV_COUNT
from modem.host.files import whole_file
from modem.host.tablefiles import load_tables
from modem.msd.objects import parse_hex
from modem.phy.waveforms import SAMPLE_RATE_HZ, uplink

_FORMATS = {".flac": "FLAC", ".au": "AU", ".pcm": "RAW", ".raw": "RAW"}


@click.command("modulate")
@click.option("--msd", "digits", metavar="HEX", required=True, help="Any 1 to 140 bytes.")
@click.option("--rvs", type=click.IntRange(1, RV_COUNT), default=RV_COUNT, help="How many redundancy versions.")
@click.option("--robust", is_flag=True)
@click.option("-o", "--out", type=Output(".wav", *_FORMATS), required=True, help="A .wav, .flac, .au, .pcm or .raw.")
@tables_option
@json_option
def command(digits: str, rvs: int, robust: bool, out: Path, tables_path: str | None, as_json: bool) -> None:
    """Write the uplink, from its sync frame on, as 8 kHz 16-bit audio."""
    tables = load_tables(tables_path)
    mode = tables.air.modes[robust]
    samples = uplink(tables.code.symbols(parse_hex(digits))[:rvs], mode)
    content = io.BytesIO()
    soundfile.write(content, samples, SAMPLE_RATE_HZ, "PCM_16", format=_FORMATS.get(out.suffix.lower(), "WAV"))
    if str(out) == "-":
        click.echo(content.getvalue(), nl=False)
        return
    with whole_file(out, 0o644) as scratch:
        scratch.write_bytes(content.getvalue())
    seconds = len(samples) / SAMPLE_RATE_HZ
    if as_json:
        print_json({"file": str(out), "mode": mode.name, "rvs": rvs, "duration_s": seconds, "tables": tables.label})
    else:
        say(f"{out}: {seconds:.2f} s, {rvs} RV in {mode.name} mode, tables {tables.label}")
