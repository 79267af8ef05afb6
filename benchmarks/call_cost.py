"""The processor time of a G.711 call, beside baresip's. Both answer, decode, send sound back and record both ways.

Each caller sends an MSD without waiting to be asked, and then a tone. Only we look for the MSD and store it.
"""

import contextlib
import itertools
import os
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import soundfile

from benchmarks.common import table
from benchmarks.network import in_own_network
from benchmarks.pile_up import GIVE_UP_S, Caller, frames_of, place_calls
from benchmarks.release import trees
from benchmarks.sip import OURS, THEIRS, pinned_psap, processor_s
from harness.channel.call import random_payload
from tests.interop.peers import running
from tests.interop.test_baresip import configure
from tests.psap.tones import tone

CALLS = 20
BARESIP_PORT = 5062
SPEECH = frames_of(tone(300, 1.0))


class Talker(Caller):
    """It never takes itself for acknowledged, so it talks until the run is given up."""

    def __init__(self, number: int, payload: bytes) -> None:
        super().__init__(number, payload)
        self._to_send = itertools.chain(SPEECH, self._transmission[:150], itertools.cycle(SPEECH))
        self.packets_heard = 0

    def listen(self, now: float) -> None:
        self.audio.recv(2000)
        self.packets_heard += 1


def cost(answerer: SimpleNamespace) -> list[float]:
    """Milliseconds of processor time, and packets sent to the caller, for each second of a call."""
    rng = np.random.default_rng(CALLS)
    with contextlib.ExitStack() as stack:
        callers = [Talker(number, random_payload("real", rng)) for number in range(CALLS)]
        for caller in callers:
            stack.callback(caller.audio.close)
        before_s = processor_s(answerer)
        place_calls(answerer.address, callers)
        used_s = processor_s(answerer) - before_s
    ends_at = callers[0].dialled_at + GIVE_UP_S
    call_seconds = sum(ends_at - caller.dialled_at for caller in callers)
    return [1000 * used_s / call_seconds, sum(caller.packets_heard for caller in callers) / call_seconds]


def with_baresip(folder: Path) -> list[float]:
    soundfile.write(folder / "uplink.wav", np.int16(tone(700, 2 * GIVE_UP_S)), 8000)
    configure(folder, "answermode=auto;audio_codecs=PCMA/8000")
    accounts = folder / "accounts"
    accounts.write_text(accounts.read_text().replace("sip:car@", "sip:psap@"))
    config = folder / "config"
    config.write_text(config.read_text().replace("6000-6010", "6000-7000") + f"call_max_calls {CALLS}\n")
    command = ["taskset", "-c", OURS, "baresip", "-4", "-f", folder]
    with running(folder, "baresip", *command, port=BARESIP_PORT) as child:
        return cost(SimpleNamespace(child=child, address=f"127.0.0.1:{BARESIP_PORT}"))


@in_own_network
def main() -> None:
    os.sched_setaffinity(0, {THEIRS})
    with tempfile.TemporaryDirectory() as scratch:
        theirs_ms, packets = with_baresip(Path(scratch))
    rows = [["baresip", "", theirs_ms, packets, 1.0]]
    for name, tree in trees().items():
        with pinned_psap(tree, "--sip", "127.0.0.1:0") as (_, service):
            ours_ms, packets = cost(service)
            rows.append([name, len(service.msds()), ours_ms, packets, ours_ms / theirs_ms])
    table(["Answerer", f"MSDs of {CALLS}", "Processor ms a second of a call", "Packets a second", "ratio"], rows)
