"""The plot of a recording."""

import numpy as np

from harness.replay.plot import Envelopes
from tests.support import heard, sent


def test_no_labels_overprint(tmp_path):
    audio, envelopes = np.pad(sent(rvs=8), (0, 900_000)), Envelopes()
    envelopes.add(audio[:, None].astype(np.float32))
    figure = envelopes.figure(tmp_path, [(0, event) for event in heard(audio) * 3], "lab")
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[2].texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert "MSD" in figure.axes[2].texts[0].get_text()
