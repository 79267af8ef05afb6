"""`ecall decode`'s sheet of results, and its comparison with an expected MSD."""

from pathlib import Path
from typing import Any

from modem.fec.code import padded
from modem.host.files import read_text, text_output
from modem.host.sheets import write_sheet
from modem.msd.objects import describe_payload, parse_hex

_OWN = ("file", "channel", "mode", "start_s", "decoded_s", "rv", "as_expected")
_OF_THE_MSD = ("vin", "message_id", "automatic", "test_call", "time_utc", "latitude_deg", "longitude_deg")
COLUMNS = (*_OWN, *_OF_THE_MSD, "problem", "hex", "call")


def expected_payload(written: str) -> bytes:
    """Hex, or the name of a file of hex."""
    is_file = len(written) < 250 and Path(written).is_file()
    return padded(parse_hex(read_text(Path(written)) if is_file else written))


def differences(line: dict[str, Any], expected: bytes) -> list[str]:
    heard = bytes.fromhex(line["hex"])
    wanted = describe_payload(expected)["msd"]
    keys = [key for key in wanted if wanted[key] != line["msd"][key]] if wanted and line["msd"] else []
    places = [place for place, pair in enumerate(zip(heard, expected, strict=False)) if pair[0] != pair[1]]
    fields = [f"{key} is {line['msd'][key]}, not {wanted[key]}" for key in keys]
    return fields or [f"{len(places)} bytes differ, from byte {place} on" for place in places[:1]]


def write_summary(path: Path, lines: list[dict[str, Any]]) -> None:
    """A row for each MSD, and one for each file that has none."""
    rows = ({"problem": line.get("msd_error"), **(line.get("msd") or {}), **line} for line in lines)
    with text_output(path, "utf-8-sig") as stream:
        write_sheet(stream, COLUMNS, ([row.get(column) for column in COLUMNS] for row in rows))
