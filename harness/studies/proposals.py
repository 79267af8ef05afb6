"""Li's proposals, none of them standard, against the standard on the same fades."""

import itertools
from functools import partial

import numpy as np

from harness.channel.call import CallSettings, seeded_call
from harness.channel.fading import ENVIRONMENTS, Dropouts
from harness.channel.line import LineSettings
from harness.plotting import new_figure
from harness.studies import Findings, Setup, Table
from modem.fec.tables import CodeTables
from modem.link.proposals import Proposals
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ

TRIALS = 100
OPTIONS = {
    "standard": Proposals(),
    "tones at 1500 and 2000 Hz": Proposals(high_tones=True),
    "600 ms tone": Proposals(long_tone=True),
    "robust mode on fading": Proposals(robust_on_fading=True),
}
# Li, section 4.4, freeway. At 1500 Hz the rate is given only as under 1 a second.
FADES_BY_TONE = {500: Dropouts(3.3, 36), 1500: Dropouts(1.0, 4)}
TONE_NEEDED_SAMPLES = 256
DISCUSSION = """\
Closed-loop push calls with 140 random bytes; a call that fails counts as 25 s. Each option runs on the same seeds \
as the standard, and the interval is 95 % for the paired difference. Li measured none of the proposals in calls, \
but expects 7.5 to 8 dB from the higher tones and reliable sync from the longer one. That holds for a receiver \
that waits for the tone, as the second table shows from Li's fades per frequency. Our receivers find the preamble \
without the tone, so its pitch cannot matter and its length only delays the data. Robust mode sends half as fast, \
and a fade erases the same share of either mode. So none of the three helps on Li's roads: the pitch makes no \
difference, the long tone costs its own length, and the early switch at best does nothing."""


def seconds(tables: CodeTables, seed: int, job: tuple[CallSettings, int]) -> float:
    return seeded_call(tables, "random", job[0], seed, job[1]).connect_to_msd_s or job[0].limit_s


def _tone_missed(fading: Dropouts, tone_s: float, rng: np.random.Generator) -> float:
    size = round(tone_s * SAMPLE_RATE_HZ)
    gains = np.concatenate(list(itertools.islice(fading.gains(rng), 2000 * size // FRAME_SAMPLES)))
    clear = gains[: len(gains) // size * size].reshape(-1, size) == 1
    return float(100 * np.mean(clear.sum(axis=1) < TONE_NEEDED_SAMPLES))


def run(setup: Setup) -> Findings:
    trials = setup.trials or TRIALS
    lines = {
        "rural, amr-12.2": LineSettings(fading=setup.fading or ENVIRONMENTS["rural"]),
        "rural, amr-4.75": LineSettings("amr-4.75", fading=setup.fading or ENVIRONMENTS["rural"]),
    }
    cases = list(itertools.product(lines, ("textbook", "learned")))
    settings = [
        CallSettings(lines[line], False, receiver, option) for line, receiver in cases for option in OPTIONS.values()
    ]
    results = setup.map(partial(seconds, setup.tables, setup.seed), list(itertools.product(settings, range(trials))))
    times = np.reshape(results, (len(cases), len(OPTIONS), trials))
    figure, axes = new_figure(2, 2, (11, 7))
    rows = []
    for axis, case, options in zip(axes, cases, times, strict=True):
        for name, own in zip(OPTIONS, options, strict=True):
            change = np.mean(own - options[0])
            margin = 1.96 * np.std(own - options[0]) / np.sqrt(trials)
            verdict = "helps" if change < -margin - 0.02 else "hurts" if change > margin + 0.02 else "no difference"
            compared = ["", ""] if name == "standard" else [f"{change:+.2f} \u00b1 {margin:.2f}", verdict]
            rows.append([*case, name, int(np.sum(own < settings[0].limit_s)), own.mean(), *compared])
            axis.plot(np.sort(own), np.linspace(0, 100, trials), label=name)
        axis.set(title=", ".join(case), xlabel="seconds to the MSD", ylabel="% of calls")
    axes[0].legend()
    rng = np.random.default_rng(setup.seed)
    missed = [
        [hz, *(_tone_missed(fading, tone_s, rng) for tone_s in (0.064, 0.6))] for hz, fading in FADES_BY_TONE.items()
    ]
    tables = [
        Table(
            f"NOT STANDARD options, {trials} calls each",
            ["Line", "Receiver", "Option", "Delivered", "Mean s", "Change", ""],
            rows,
        ),
        Table("Sync tones with under 32 ms clear of fades, %", ["Hz", "64 ms tone", "600 ms tone"], missed),
    ]
    return Findings(tables, DISCUSSION, figure)
