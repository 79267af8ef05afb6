import click

from harness.cli.common import json_option, print_json, print_table, warn
from modem.audio.cards.devices import portaudio
from modem.errors import require


@click.command("devices")
@json_option
def command(as_json: bool) -> int:
    """List sound cards and serial ports."""
    audio = portaudio()
    cards = [
        {
            "device": card["index"],
            "name": card["name"],
            "system": audio.query_hostapis(card["hostapi"])["name"],
            "inputs": card["max_input_channels"],
            "outputs": card["max_output_channels"],
            "rate_hz": round(card["default_samplerate"]),
        }
        for card in audio.query_devices()
    ]
    ports = [
        {"port": port.device, "name": port.description, "hardware": port.hwid}
        for port in sorted(require("serial.tools.list_ports", "ivs").comports(include_links=True))
    ]
    for kind, rows in (("sound card", cards), ("serial port", ports)):
        if not rows:
            warn(f"no {kind} found")
        elif as_json:
            for row in rows:
                print_json({"kind": kind, **row})
        else:
            print_table(list(rows[0]), (list(row.values()) for row in rows))
    return int(not cards and not ports)
