from pathlib import Path

import click

from harness.channel.profiles import save_profile
from harness.cli.common import PATH, Number, json_option, print_json, print_table, say, warn
from harness.cli.outputs import IMAGES, Output
from harness.cli.recording_options import headerless_options
from harness.plotting import save_figure
from harness.trials.fading import LONGEST_FADE_S, fades_of, fitted_profile, measured_gain, tones_in
from harness.trials.fading_plot import fading_figure
from modem.audio.files.recordings import Headerless, read_recording

_COLUMNS = ("level_db", "probability", "lcr_per_s", "afd_ms")


@click.command("fading")
@click.argument("file", type=PATH)
@click.option("--tone", type=Number(100, 3900), required=True, metavar="HZ")
@click.option("--channel", type=click.IntRange(0), help="By default each one that has the tone.")
@click.option("--longest-fade-s", type=Number(0.2), default=LONGEST_FADE_S, help="A longer silence parts two tones.")
@click.option("--plot", type=Output(*IMAGES), metavar="IMAGE")
@click.option("--fit", type=Output(), metavar="PROFILE", help="Save a model with these statistics, for --fading.")
@click.option("--gain", type=Output(), metavar="PROFILE", help="Save the measured gain itself, for --fading.")
@headerless_options
@json_option
def command(
    file: Path,
    tone: float,
    channel: int | None,
    longest_fade_s: float,
    plot: Path | None,
    fit: Path | None,
    gain: Path | None,
    rate: int,
    channels: int,
    encoding: str | None,
    as_json: bool,
) -> int:
    """Fading statistics of a recorded test tone. A profile is made from the first channel that has it."""
    by_channel = tones_in(read_recording(file, Headerless(rate, channels, encoding)), tone, longest_fade_s)
    found = {number: tones for number, tones in enumerate(by_channel) if tones and channel in (None, number)}
    if not found:
        warn(f"{file}: no tone of {tone:g} Hz{'' if channel is None else f' on channel {channel}'}")
        return 1
    curves = {}
    for number, tones in found.items():
        fades = curves[f"channel {number}"] = fades_of(tones)
        longest_ms = fades.at_fade_level()["longest_fade_ms"]
        if as_json:
            figures = {"duration_s": fades.duration_s, "longest_fade_ms": longest_ms, "doppler_hz": fades.doppler_hz}
            print_json({"file": str(file), "channel": number, "tone_hz": tone, **figures, "levels": fades.levels()})
            continue
        say(f"{file}, channel {number}: {fades.duration_s:.1f} s of tone, longest fade {longest_ms:g} ms")
        rows = ([level[key] for key in _COLUMNS] for level in fades.levels() if level["level_db"] % 5 == 0)
        print_table(["dB", "P(below), about median", "crossings/s, about RMS", "average fade ms"], rows)
    tones = next(iter(found.values()))
    if plot:
        save_figure(fading_figure(f"{file.name}, {tone:g} Hz", curves, tones[0]), plot)
    if gain:
        save_profile(measured_gain(tones), gain)
    if fit:
        save_profile(fitted_profile(tones), fit)
    return 0
