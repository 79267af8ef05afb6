"""Draws a simulated call: a ladder of what each end sends, beside the sound at the PSAP."""

from typing import Any

import numpy as np

from harness.channel.call import Call
from harness.plotting import new_figure
from modem.link.events import HigherLayerAckSent, MessageSent, MsdReceived, RvSent, SyncSent
from modem.phy.waveforms import SAMPLE_RATE_HZ

_COLOURS = {"IVS": "C0", "PSAP": "C1"}


def call_figure(call: Call, delay_s: float) -> Any:
    """The call must have been recorded."""
    assert call.psap_audio is not None
    figure, (ladder, *sounds) = new_figure(1, 3, (10, 6.5), sharey=True, width_ratios=[3, 1, 1])
    for side, event in call.timeline():
        if isinstance(event, MessageSent | HigherLayerAckSent | SyncSent | RvSent):
            here = int(side == "PSAP")
            colour = _COLOURS[side]
            arrow = {"arrowstyle": "->", "color": colour}
            ladder.annotate("", (1 - here, event.at_s + delay_s), (here, event.at_s), arrowprops=arrow)
            words = event.describe().removeprefix("sends ").partition(",")[0]
            place = 1.03 if here else -0.03
            ladder.text(place, event.at_s, words, color=colour, ha="left" if here else "right", va="center")
    marks = [(event.at_s, "the MSD is in") for event in call.psap_events if isinstance(event, MsdReceived)]
    for at_s, words in marks + ([(call.connect_to_voice_s, "people can talk")] if call.connect_to_voice_s else []):
        ladder.text(0.5, at_s, f"{words}, {at_s:.2f} s", color="C2", ha="center", va="center", backgroundcolor="white")
    seconds = np.arange(len(call.psap_audio)) / SAMPLE_RATE_HZ
    ladder.vlines([0, 1], 0, seconds[-1], "k")
    ladder.set(xlim=(-0.45, 1.7), ylim=(seconds[-1] + 0.2, -0.2), ylabel="seconds from connection")
    ladder.set_xticks([0, 1], list(_COLOURS))
    ladder.xaxis.tick_top()
    for axis, audio, title, colour in zip(
        sounds, call.psap_audio.T, ("hears", "sends"), _COLOURS.values(), strict=True
    ):
        axis.plot(audio, seconds, colour, linewidth=0.2)
        axis.set(title=f"the PSAP {title}", xticks=[], xlim=(-32768, 32768))
    return figure
