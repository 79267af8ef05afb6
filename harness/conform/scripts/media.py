"""The part of an NG-eCall in which a unit shows its RTP and RTCP."""

import numpy as np

from harness.conform.call import Call
from harness.conform.judges.media import has_rtcp, owes_rtcp
from harness.conform.scripts.bench import Bench
from harness.conform.units import VOICE
from modem.audio.cards.card import FRAME_S

LISTEN_S = 2.0


def listen_to_media(call: Call, bench: Bench) -> None:
    """We make a sound too, for a unit that sends only once it hears something."""
    call.play(np.tile(VOICE, round(LISTEN_S / FRAME_S)))
    if owes_rtcp(call.trace):
        call.wait(bench.limits.rtcp_s - call.now_s, until=lambda: has_rtcp(call.trace))
