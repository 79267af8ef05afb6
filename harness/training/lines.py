"""The kinds of line that the networks learn from. Whole kinds are left out, so that they can be judged on those."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from harness.channel.fading import Dropouts, Rayleigh
from harness.channel.line import LineSettings

Lines = Callable[[np.random.Generator], LineSettings]

# Left out, to judge the network on: AMR 5.15, 7.4 and 10.2, mu-law, and filters of an order above 4.
CODEC_SHARES = {
    "amr-4.75": 0.32,
    "amr-5.9": 0.18,
    "amr-6.7": 0.14,
    "amr-7.95": 0.11,
    "amr-12.2": 0.09,
    "gsm-fr": 0.09,
    "alaw": 0.03,
    "none": 0.04,
}
FIRST_IN_TANDEM = {"amr-4.75": 0.42, "amr-5.9": 0.3, "amr-7.95": 0.08, "amr-12.2": 0.1, "gsm-fr": 0.1}
SECOND_IN_TANDEM = {"amr-4.75": 0.36, "amr-5.9": 0.12, "amr-12.2": 0.06, "gsm-fr": 0.12, "g729": 0.34}


def random_line(rng: np.random.Generator) -> LineSettings:
    """Half the lines have only a codec; on the others each fault has its own chance."""
    codecs = list(CODEC_SHARES)
    shares = list(CODEC_SHARES.values())
    codec = str(rng.choice(codecs, p=shares))
    if codec.startswith(("amr", "gsm")) and rng.random() < 0.5:
        return LineSettings(codec, delay_ms=20)

    def sometimes(chance: float) -> bool:
        return bool(rng.random() < chance)

    overdrive_db = rng.uniform(3, 24) if sometimes(0.12) else 0
    fadings = (Dropouts(rng.uniform(2, 6), rng.uniform(20, 70), rng.uniform(-50, -10)), Rayleigh(rng.uniform(2, 20)))
    return LineSettings(
        codec,
        delay_ms=20 + rng.random() / 8,
        frame_loss=rng.uniform(0.03, 0.3) if sometimes(0.35) else 0,
        loss_burst_frames=rng.choice([1, 1, 3]),
        transcode=str(rng.choice(codecs, p=shares)) if sometimes(0.12) else None,
        fading=fadings[sometimes(0.3)] if sometimes(0.2) else None,
        band_hz=(rng.uniform(100, 450), rng.uniform(2600, 3800)) if sometimes(0.35) else None,
        band_order=int(rng.integers(1, 5)),
        snr_db=rng.uniform(-10, 8) if sometimes(0.15 if "-" in codec else 0.8) else rng.uniform(8, 60),
        hum_db=rng.uniform(-20, 6) if sometimes(0.1) else None,
        hum_hz=rng.choice([50, 60]) + rng.uniform(-0.3, 0.3),
        gain_db=overdrive_db or rng.uniform(-40, 0),
        gain_steps=((rng.uniform(0.3, 1.4), rng.uniform(-20, 12)),) if sometimes(0.1) else (),
        clock_ppm=rng.uniform(-500, 500) if sometimes(0.1) else 0,
        echo_db=rng.uniform(-25, -6) if sometimes(0.15) else None,
    )


def mild_line(rng: np.random.Generator) -> LineSettings:
    """A high rate, and often deep fades: these leave a line looking clean, and symbols can still be read in them."""
    line = replace(random_line(rng), codec=_high_rate(rng))
    fading = Dropouts(rng.uniform(2, 8), rng.uniform(20, 90), rng.uniform(-70, -30))
    return replace(line, fading=fading) if rng.random() < 0.5 else line


def todays_line(rng: np.random.Generator) -> LineSettings:
    """Left out: Opus, G.726, AMR-WB above 6.6, the noise suppressor, time stretching and radio errors."""
    line = random_line(rng)
    chance = rng.random()
    if chance < 0.5:
        return line
    plain = LineSettings(line.codec if "-" in line.codec else "amr-wb-6.6", delay_ms=20)
    if chance < 0.78:
        return _filtered(plain, rng)
    codec = str(rng.choice(["amr-5.9", "amr-7.95", "amr-12.2"]))
    if chance < 0.9:
        return replace(plain, codec=codec, transcode="g729")
    if chance < 0.96:
        return replace(plain, codec="amr-12.2", room_s=rng.uniform(0.03, 0.4))
    return replace(plain, overdrive_db=rng.uniform(3, 18))


def hard_line(rng: np.random.Generator) -> LineSettings:
    """For the large network: the lowest rates, and two codecs in a row. The same kinds are left out."""
    chance = rng.random()
    if chance < 0.22:
        return todays_line(rng)
    if chance < 0.5:
        first = str(rng.choice(list(FIRST_IN_TANDEM), p=list(FIRST_IN_TANDEM.values())))
        second = str(rng.choice(list(SECOND_IN_TANDEM), p=list(SECOND_IN_TANDEM.values())))
        return LineSettings(first, delay_ms=20, transcode=second)
    plain = LineSettings(str(rng.choice(["amr-4.75", "amr-5.9", "amr-6.7"], p=[0.7, 0.22, 0.08])), delay_ms=20)
    if chance < 0.62:
        return _filtered(plain, rng)
    if chance < 0.65:
        return replace(plain, overdrive_db=rng.uniform(3, 18))
    return plain


def hard_or_lossy_line(rng: np.random.Generator) -> LineSettings:
    """For the memory of the line, which must meet many lines that look alike but cannot be trusted alike."""
    line = hard_line(rng)
    chance = rng.random()
    if chance < 0.12:
        return replace(line, frame_loss=rng.uniform(0.02, 0.3), loss_burst_frames=rng.choice([1, 1, 3]))
    if chance < 0.16:
        return replace(line, snr_db=rng.uniform(-5, 15))
    return line


def any_poor_line(rng: np.random.Generator) -> LineSettings:
    """For the last stage. Without these, the memory would take noise behind a good codec for a bad codec."""
    chance = rng.random()
    if chance < 0.18:
        return replace(random_line(rng), codec=_high_rate(rng), snr_db=rng.uniform(-9, 2))
    if chance < 0.3:
        return random_line(rng)
    return hard_or_lossy_line(rng)


def _high_rate(rng: np.random.Generator) -> str:
    return str(rng.choice(["amr-12.2", "amr-12.2", "amr-7.95", "gsm-fr", "alaw"]))


def _filtered(line: LineSettings, rng: np.random.Generator) -> LineSettings:
    band_hz = rng.uniform(200, 400), rng.uniform(3100, 3600)
    return replace(line, input_band_hz=band_hz, band_order=int(rng.integers(2, 5)))
