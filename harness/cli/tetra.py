import contextlib
import itertools
from pathlib import Path
from typing import Any

import click

from harness.cli.common import PATH, Number, json_option, print_json, print_table, warn
from harness.cli.iq_options import iq_options
from harness.cli.outputs import IMAGES, Output
from harness.iq import BLOCK_S, open_iq
from harness.plotting import literal, new_figure, save_figure
from harness.tetra.survey import Survey

_COLUMNS = {
    "mcc": "MCC",
    "mnc": "MNC",
    "colour_code": "Colour",
    "offset_hz": "Offset Hz",
    "frequency_error_hz": "Error Hz",
    "level_dbfs": "dBFS",
    "evm_percent": "EVM %",
    "sync_bursts": "Good blocks",
    "block_error_rate": "Block errors",
    "iq_swapped": "I/Q swapped",
}
MAX_CONSTELLATIONS = 3


@click.command("tetra")
@click.argument("file", type=PATH)
@iq_options("cu8")
@click.option("--offset", type=Number(), metavar="HZ", help="Only the carrier this far from the centre.")
@click.option("--seconds", type=Number(BLOCK_S, 1e7), help="Stop after this long. Ctrl-C also gives the results.")
@click.option(
    "--plot",
    type=Output(*IMAGES),
    is_flag=False,
    flag_value="tetra.png",
    metavar="IMAGE",
    help="Spectrum and constellations.",
)
@json_option
def command(
    file: Path,
    rate: float | None,
    kind: str | None,
    offset: float | None,
    seconds: float | None,
    plot: Path | None,
    as_json: bool,
) -> int:
    """Find TETRA cells in an IQ recording. '-' is standard input, as from rtl_sdr."""
    with open_iq(file, rate, kind) as recording:
        survey = Survey(recording.rate_hz, offset)
        with contextlib.suppress(KeyboardInterrupt):
            survey.listen(itertools.islice(recording.blocks, round(seconds / BLOCK_S) if seconds else None))
    cells = [cell for cell, _ in survey.cells()]
    if not cells:
        warn(f"{file}: no TETRA cell; if one should be there, check --rate and --format")
    elif as_json:
        for cell in cells:
            print_json({**cell, "frequency_hz": recording.centre_hz and recording.centre_hz + cell["offset_hz"]})
    else:
        print_table(list(_COLUMNS.values()), ([cell[key] for key in _COLUMNS] for cell in cells))
    if plot and survey.spectrum:
        save_figure(_figure(file, survey), plot)
    return int(not cells)


def _figure(file: Path, survey: Survey) -> Any:
    assert survey.spectrum
    cells = survey.cells()
    shown = min(len(cells), MAX_CONSTELLATIONS)
    figure, (spectrum, *others) = new_figure(1, 1 + shown, (7 + 3.5 * shown, 4), width_ratios=[2] + [1] * shown)
    spectrum.plot(survey.spectrum[0] / 1000, survey.spectrum[1], linewidth=0.5)
    spectrum.set(title=literal(file.name), xlabel="kHz from the centre", ylabel="dBFS per bin")
    for cell, _ in cells:
        spectrum.axvline(cell["offset_hz"] / 1000, color="C1", linewidth=0.8)
    for axis, (cell, points) in zip(others, cells, strict=False):
        axis.plot(points.real, points.imag, ".", markersize=2)
        title = f"MCC {cell['mcc']}, MNC {cell['mnc']}, EVM {cell['evm_percent']} %"
        axis.set(title=title, aspect=1, xlim=(-1.6, 1.6), ylim=(-1.6, 1.6))
    return figure
