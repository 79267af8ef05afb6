"""Control messages and transmissions, as the front end finds them."""

import numpy as np
import pytest

from modem.phy.frontend import FrontEnd
from modem.phy.waveforms import Message, higher_layer_ack, link_message
from tests.support import through


@pytest.mark.parametrize("codec", ["none", "amr-4.75", "gsm-fr"])
@pytest.mark.parametrize("sign", [1, -1])
def test_only_a_start_is_read_as_one_before_its_end(codec, sign):
    others = [*map(link_message, list(Message)[1:]), *map(higher_layer_ack, range(16))]
    for lead in range(0, 160, 32):
        signal = sign * np.pad(np.concatenate([*others, link_message(Message.START)]), (lead, 1600))
        front_end = FrontEnd(uplink=False, early_starts=True)
        frames = through(signal, lead, codec=codec, delay_ms=20).astype(np.float32).reshape(-1, 160)
        heard = [control for frame in frames if (control := front_end.push(frame))]
        starts = [each.end // 3200 for each in heard if each.value == Message.START and not each.higher_layer]
        assert starts == [len(others)]
