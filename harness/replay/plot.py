"""Draws a recording: its waveform, the correlation with the preamble's PN sequence, and the receiver's events."""

from pathlib import Path
from typing import Any

import numpy as np

from harness.plotting import literal, new_figure
from modem.arrays import Floats
from modem.link.events import Event, MsdReceived
from modem.phy.waveforms import CHIP_SPACING, PN, SAMPLE_RATE_HZ

MAX_COLUMNS = 6000
MAX_LABELS = 80
MAX_CHANNELS = 8
_PN_SPAN = (len(PN) - 1) * CHIP_SPACING


class Envelopes:
    """The lowest and highest value of each column of the plot. Columns widen as the recording goes on."""

    def __init__(self) -> None:
        self._column_samples = 4
        self._past: Floats | None = None
        self._pending: list[Floats] = []
        # Indexed by column, lowest or highest, waveform or correlation, channel.
        self._columns: list[Floats] = []

    def add(self, block: Floats) -> Floats:
        """Returns the block, so that this can sit in a stream."""
        past = np.zeros((_PN_SPAN, block.shape[1]), np.float32) if self._past is None else self._past
        audio = np.concatenate([past, block])
        self._past = audio[-_PN_SPAN:]
        chips = (chip * audio[place * CHIP_SPACING :][: len(block)] for place, chip in enumerate(PN))
        both = np.concatenate([*self._pending, np.stack([block, np.sum(list(chips), axis=0) / len(PN)], axis=1)])
        whole = len(both) - len(both) % self._column_samples
        columns = both[:whole].reshape(-1, self._column_samples, *both.shape[1:])
        self._pending = [both[whole:]]
        self._columns += list(np.stack([columns.min(axis=1), columns.max(axis=1)], axis=1))
        while len(self._columns) > MAX_COLUMNS:
            pairs = zip(self._columns[::2], [*self._columns[1::2], self._columns[-1]], strict=False)
            self._columns = [np.stack([np.minimum(a[0], b[0]), np.maximum(a[1], b[1])]) for a, b in pairs]
            self._column_samples *= 2
        return block

    def figure(self, path: Path, events: list[tuple[int, Event]], tables_label: str, origin_s: float = 0.0) -> Any:
        columns = np.array(self._columns or [np.zeros((2, 2, 1))])
        channels = min(columns.shape[3], MAX_CHANNELS)
        figure, axes = new_figure(3 * channels, size=(13, 6.5 * channels), sharex=True)
        figure.suptitle(literal(f"{path.name[-100:]}, tables {tables_label}"))
        seconds = origin_s + np.arange(len(columns)) * self._column_samples / SAMPLE_RATE_HZ
        for channel, (*traces, timeline) in enumerate(axes.reshape(-1, 3)):
            for kind, (axis, name) in enumerate(zip(traces, ("waveform", "PN correlation"), strict=True)):
                axis.fill_between(seconds, *columns[:, :, kind, channel].T, color=f"C{kind}", linewidth=0.4)
                axis.set_ylabel(f"channel {channel}\n{name}")
            _draw_events(
                timeline, [event for source, event in events if source == channel], origin_s, seconds[-1] - origin_s
            )
            timeline.set(yticks=[], ylabel="events")
        axes[-1].set_xlabel("seconds")
        return figure


def _draw_events(axis: Any, events: list[Event], origin_s: float, length_s: float) -> None:
    """MSDs are labelled first, and no label goes where there is one already."""
    labelled_s: list[float] = []
    for is_msd, colour, height in ((True, "C2", 1.0), (False, "0.3", 0.1)):
        own = [event for event in events if isinstance(event, MsdReceived) == is_msd]
        axis.vlines([origin_s + event.at_s for event in own], 0, height, colour, linewidth=1.5 if is_msd else 0.8)
        for event in own:
            if all(abs(event.at_s - other_s) > length_s / MAX_LABELS for other_s in labelled_s):
                labelled_s.append(event.at_s)
                label = event.describe().partition(" (")[0][:28]
                axis.text(origin_s + event.at_s, 0.12, label, rotation=90, ha="right", fontsize=8, color=colour)
    axis.set_ylim(0, 1)
