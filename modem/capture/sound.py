"""Both directions of a captured call as one recording, on one clock."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from modem.arrays import Floats
from modem.audio.files.replay import within
from modem.capture.calls import CapturedCall
from modem.capture.flows import Flow
from modem.link.stream import QUIET, Framer
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ

BLOCK_FRAMES = 50
# A flow that adds less than this to a direction's sound is only another hop of it.
SHORTEST_PART_S = 1.0
# A longer silence is cut to this, since a capture's clock may jump by years.
LONGEST_SILENCE_S = 600


class _Part(NamedTuple):
    from_s: float
    to_s: float
    flow: Flow


def both_directions(call: CapturedCall, origin: float, at: Flow | None = None) -> Iterator[Floats]:
    """Two columns, from `origin` on. Each is from its first hop; or the first is `at`, and the second its answer."""
    first = call.direction_of(at) if at else 0
    columns = []
    for side in (first, 1 - first):
        flows = [hop.flow for hop in call.directions[side] if hop.flow.has_sound]
        if at:
            flows.sort(key=lambda flow: (flow is not at, set(flow.ends) != set(at.ends)))
        columns.append(_frames(_parts(flows), origin))
    pairs = itertools.zip_longest(*columns, fillvalue=QUIET)
    while block := list(itertools.islice(pairs, BLOCK_FRAMES)):
        yield np.array(block).transpose(0, 2, 1).reshape(-1, 2)


def _parts(flows: list[Flow]) -> list[_Part]:
    """Each flow fills the time that those before it in the list leave open, as when a call moves to other ports."""
    parts: list[_Part] = []
    for flow in flows:
        edges = [-math.inf, *(edge for part in parts for edge in part[:2]), math.inf]
        for gap_from_s, gap_to_s in zip(edges[::2], edges[1::2], strict=True):
            part = _Part(max(gap_from_s, flow.began), min(gap_to_s, flow.heard_at), flow)
            if not parts or part.to_s - part.from_s >= SHORTEST_PART_S:
                parts.append(part)
        parts.sort(key=lambda part: part.from_s)
    return parts


def _frames(parts: list[_Part], origin: float) -> Iterator[Floats]:
    framer = Framer()
    for block in _samples(parts, origin):
        yield from framer.frames(block)
    if framer.filled:
        yield from framer.frames(QUIET[: FRAME_SAMPLES - framer.filled])


def _samples(parts: list[_Part], origin: float) -> Iterator[Floats]:
    position = 0
    for part, following in itertools.zip_longest(parts, parts[1:]):
        flow_start = round((part.flow.began - origin) * SAMPLE_RATE_HZ)
        start = max(position, round((part.from_s - origin) * SAMPLE_RATE_HZ))
        silent_samples = min(start - position, LONGEST_SILENCE_S * SAMPLE_RATE_HZ)
        for done in range(0, silent_samples, SAMPLE_RATE_HZ):
            yield np.zeros(min(SAMPLE_RATE_HZ, silent_samples - done), np.float32)
        position = start
        end = round((following.from_s - origin) * SAMPLE_RATE_HZ) if following else 1 << 62
        for block in within(part.flow.sound(), start - flow_start, end - flow_start):
            position += len(block)
            yield block
