"""A module's sound on a serial port."""

import numpy as np

from harness.rig.memory import MemoryPort
from modem.audio.cards.card import CardConfig
from modem.audio.cards.serial_card import SerialCard
from tests.support import sent, through


class PcmModule:
    plugged_in, pending, played = True, b"", b""

    def exchange(self, now, received=b""):
        data, self.pending, self.played = self.pending[:1600], self.pending[1600:], self.played + received
        return data


def test_serial_pcm_is_silent_between_calls_and_survives_a_lost_byte():
    module, signal = PcmModule(), through(sent(), codec="amr-12.2")
    card = SerialCard(CardConfig(), MemoryPort(module))
    assert sum(card.read(step / 100) is not None for step in range(100)) in (50, 51)
    data, frames = signal.astype("<i2").tobytes(), []
    module.pending = data[:9001] + data[9002:]
    while (frame := card.read(1)) is not None:
        frames.append(frame[:, 0])
        card.write(frame)
    heard = np.concatenate(frames)
    assert np.array_equal(heard[6000:], signal[6001:][: len(heard) - 6000])
    assert card.overruns == 1
    assert module.played[:8000] == data[:8000]
