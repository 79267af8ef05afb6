import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from psap.lines.pre_roll import PRE_ROLL_SAMPLES, PreRoll


class Rows(list):
    def add(self, heard, sent):
        self.extend(zip(heard, sent, strict=True))


@given(st.lists(st.integers(1, 60), max_size=12))
def test_it_gives_the_last_sound_once_however_that_was_cut(batch_frames):
    pre_roll = PreRoll()
    total = 0
    for frames in batch_frames:
        numbers = np.arange(total, total + 160 * frames)
        pre_roll.add(numbers, -numbers)
        total += len(numbers)
    assert pre_roll.samples == min(total, PRE_ROLL_SAMPLES)
    expected = [(number, -number) for number in range(total - pre_roll.samples, total)]
    recording = Rows()
    pre_roll.move_to(recording)
    pre_roll.move_to(recording)
    assert recording == expected
