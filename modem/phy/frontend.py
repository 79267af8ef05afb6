"""Audio in; control messages and uplink transmissions out.

A preamble is followed either by a BCH word or by data, so what it was is decided 140 ms later. If a transmission's
sync frame was never heard, the spacing of two fragments gives its mode and the place within an RV.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from modem.arrays import Floats
from modem.phy.control import (
    ALL_READY_SAMPLES,
    CERTAIN_Z,
    EARLY_READY_SAMPLES,
    LINK_READY_SAMPLES,
    Control,
    read_control,
)
from modem.phy.equaliser import Equaliser
from modem.phy.learned import Demodulator
from modem.phy.matched import Matches
from modem.phy.sync import Peak, SyncDetector
from modem.phy.timing import Clock
from modem.phy.transmission import Transmission
from modem.phy.waveforms import (
    BLOCKS_PER_RV,
    CHIP_SPACING,
    CHIPS,
    CONTROL,
    FRAGMENT_CHIPS,
    FRAGMENT_SAMPLES,
    FRAME_SAMPLES,
    MAX_SENDS,
    MESSAGE_SAMPLES,
    MODES,
    PREAMBLE_SAMPLES,
    SAMPLE_RATE_HZ,
    SYNC_SAMPLES,
    ControlFormat,
    Message,
    Mode,
)

# How many messages in a row may lose their preamble and still be read where they are due.
FLYWHEEL_MESSAGES = 3
MAX_CLOCK_ERROR = 700e-6
# The weaker fragment of a pair may be marginal, but the two together must be beyond chance.
FRAGMENT_PAIR_Z = 13.0
RESTART_SHARE = 0.6


class FrontEnd:
    def __init__(
        self,
        *,
        uplink: bool,
        demodulator: Callable[[Mode], Demodulator | None] = lambda mode: None,
        join_on_fragments: bool = False,
        modes: tuple[Mode, ...] = MODES,
        words: ControlFormat = CONTROL,
        early_starts: bool = False,
    ) -> None:
        """With `early_starts`, a START is given as soon as it is certain, which may be halfway through its word."""
        self.transmission: Transmission | None = None
        """The one being followed, or the last."""
        self.resting = False
        """Nothing happened in the last frame, as in most."""
        self._resting_until = 0.0
        self._first_look_samples = EARLY_READY_SAMPLES if early_starts else LINK_READY_SAMPLES
        self._uplink, self._demodulator, self._modes, self._words = uplink, demodulator, modes, words
        self._detector = SyncDetector(fragments=join_on_fragments)
        self.scanner = self._detector.scanner
        self._fragments: deque[Peak] = deque(maxlen=6)
        self._due: list[int] = []
        self._fitted: dict[int, Equaliser] = {}
        self._upright: Equaliser | None = None
        self._send_end = -MAX_SENDS * MESSAGE_SAMPLES

    def push(self, frame: Floats) -> Control | None:
        """Take one frame. Returns a control message if one ended in it."""
        high = self.scanner.push(frame)
        self.resting = not high and self.scanner.now < self._resting_until
        if self.resting:
            return None
        fragment, followed = self._detector.consider(high), self.transmission
        control = None
        if self._detector.preamble:
            control = self._classify(self._detector.preamble)
        elif self._due and self.scanner.now >= self._due[0] + ALL_READY_SAMPLES:
            control = self._read_without_preamble(self._due.pop(0))
        if fragment and not (self._may_be_a_send(fragment) or self._corrects_timing(fragment)):
            self._join(fragment)
        self._resting_until = min(self._detector.resting_until, self._next_message_sample())
        if self.transmission is not followed:  # work enough for one frame, and the old one's memory is still held
            self._resting_until = 0
        elif followed and not followed.ended:
            self._resting_until = min(self._resting_until, followed.advance())
        return control

    def _next_message_sample(self) -> float:
        if preamble := self._detector.preamble:
            link_word_is_over = self.scanner.now >= preamble.end + LINK_READY_SAMPLES
            return preamble.end + (ALL_READY_SAMPLES if link_word_is_over else self._first_look_samples)
        return self._due[0] + ALL_READY_SAMPLES if self._due else math.inf

    def _classify(self, preamble: Peak) -> Control | None:
        waited = self.scanner.now - preamble.end
        if waited < self._first_look_samples:
            return None
        equaliser = self._fitted.pop(preamble.end, None) or Equaliser.fit(self.scanner, preamble.end, len(CHIPS))
        control = read_control(self.scanner, equaliser, preamble.end, self._words)
        too_early = waited < LINK_READY_SAMPLES and not (control.reliable and control.value == Message.START)
        if too_early or (control.z < CERTAIN_Z and waited < ALL_READY_SAMPLES):
            self._fitted = {preamble.end: equaliser}
            return None
        self._detector.preamble = None
        if self._uplink and not control.reliable and self._data_follows(preamble):
            self._begin(preamble, equaliser)
            return None
        if control.reliable:
            self._upright = equaliser.inverted() if control.higher_layer else equaliser
            self._due = [preamble.end + n * MESSAGE_SAMPLES for n in range(1, FLYWHEEL_MESSAGES + 1)]
            if control.value == Message.SEND and not control.higher_layer:
                self._due = []  # one SEND is all that a PSAP needs
                self._send_end = preamble.end
                self._drop_false_start()
        self._due = [due for due in self._due if due > preamble.end + SYNC_SAMPLES]
        return control

    def _data_follows(self, preamble: Peak) -> bool:
        """Whether there is sound where a link-layer message would be mute."""
        before = self.scanner.audio(preamble.end - PREAMBLE_SAMPLES, PREAMBLE_SAMPLES)
        after = self.scanner.audio(preamble.end, 7 * FRAME_SAMPLES).reshape(7, -1)[[1, 2, 6]]
        return bool(after.std() > 0.2 * before.std())

    def _drop_false_start(self) -> None:
        """An IVS that still sends SEND has not begun, whatever its earlier preambles looked like."""
        self._fragments.clear()
        sending = self.transmission
        if sending and not (sending.has_sync_frame and sending.confirmed_symbol):
            sending.abandon()

    def _read_without_preamble(self, end: int) -> Control | None:
        if self._upright is None:
            return None
        readings = [
            (read_control(self.scanner, self._upright, end, self._words), False),
            (read_control(self.scanner, self._upright.inverted(), end, self._words), True),
        ]
        heard = [c for c, higher in readings if c.reliable and c.z > CERTAIN_Z and c.higher_layer == higher]
        return heard[0] if heard else None

    def _begin(self, preamble: Peak, equaliser: Equaliser) -> None:
        current = self.transmission
        if current and not current.ended:
            # Our own echo shows through in the mute frames, but far more faintly than a restart would.
            faint = abs(preamble.z) < RESTART_SHARE * abs(current.sync_z) and current.misses < 2
            if faint or current.explains(preamble.end):
                return
        self._fragments.clear()
        # The equaliser was fitted to the whole preamble, so the clock is exact at its middle.
        clock = Clock(preamble.end, nominal=-PREAMBLE_SAMPLES / 2)
        mode = max(self._modes, key=lambda mode: self._mode_score(mode, preamble, equaliser))
        self.transmission = Transmission(
            self._detector, mode, equaliser, clock, self._demodulator(mode), sync_z=preamble.z
        )

    def _mode_score(self, mode: Mode, preamble: Peak, equaliser: Equaliser) -> float:
        """The tone's share of the energy; if a fade took the tone, how well the first data fits the mode."""
        tone = self.scanner.audio(preamble.end - PREAMBLE_SAMPLES - mode.tone_samples, mode.tone_samples).astype(float)
        phase = 2 * np.pi * mode.tone_hz / SAMPLE_RATE_HZ * np.arange(len(tone))
        share = 2 * abs(tone @ np.exp(1j * phase)) ** 2 / (len(tone) * (tone @ tone + 1))
        data = equaliser.read(self.scanner, preamble.end + mode.block_start(0), 6 * FRAME_SAMPLES)
        return float(share + Matches.of(data, mode).fit().mean() / 2)

    def _may_be_a_send(self, fragment: Peak) -> bool:
        """More SENDs may follow one, and what a fade leaves of their preambles looks like fragments."""
        message, early = divmod(self._send_end - fragment.end + CHIP_SPACING // 2, MESSAGE_SAMPLES)
        on_a_chip = abs(early % CHIP_SPACING - CHIP_SPACING // 2) <= 2
        return -message < MAX_SENDS and early < PREAMBLE_SAMPLES and on_a_chip

    def _corrects_timing(self, fragment: Peak) -> bool:
        current = self.transmission
        block = current.mistook(fragment) if current and not current.ended else None
        if current is None or block is None:
            return False
        from_the_start = current.has_sync_frame and block < BLOCKS_PER_RV
        block %= BLOCKS_PER_RV
        self._follow_from(fragment, current.mode, block, None if from_the_start else block)
        return True

    def _follow_from(self, fragment: Peak, mode: Mode, block: int, joined_at: int | None) -> None:
        equaliser, nominal = Equaliser.fit(self.scanner, fragment.end, FRAGMENT_CHIPS), mode.fragment_end(block)
        clock = Clock(fragment.end - nominal, nominal=nominal - FRAGMENT_SAMPLES / 2)
        self._fragments.clear()
        self.transmission = Transmission(
            self._detector,
            mode,
            equaliser,
            clock,
            self._demodulator(mode),
            sync_z=fragment.z,
            joined_at_block=joined_at,
        )

    def _join(self, fragment: Peak) -> None:
        """Start following at a fragment, if earlier ones fit exactly one mode and place."""
        earlier = list(self._fragments)
        self._fragments.append(fragment)
        current = self.transmission
        if current and (current.explains(fragment.end) or not (current.ended or current.misses)):
            return
        # A block number high enough that the blocks before it are not negative.
        blocks = range(BLOCKS_PER_RV, 2 * BLOCKS_PER_RV)
        fits = [(_chain(fragment, earlier, mode, block), mode, block) for mode in self._modes for block in blocks]
        fits.sort(key=lambda fit: -len(fit[0]))
        chain, mode, _ = fits[0]
        if len(chain) == len(fits[1][0]) or sum(abs(peak.z) for _, peak in chain) < FRAGMENT_PAIR_Z:
            return
        # The weakest may be no fragment at all, but what a fade has left of the sync frame.
        first_block, (block, strongest) = chain[-1][0], max(chain, key=lambda link: abs(link[1].z))
        joined_at = first_block % BLOCKS_PER_RV
        self._follow_from(strongest, mode, joined_at + block - first_block, joined_at)


def _chain(latest: Peak, earlier: list[Peak], mode: Mode, block: int) -> list[tuple[int, Peak]]:
    """The fragments, newest first and with their blocks, that fit if the latest follows this block."""
    chain = [(block, latest)]
    for back in reversed(range(block - BLOCKS_PER_RV, block)):
        spacing = mode.fragment_end(block) - mode.fragment_end(back)
        tolerance = 3 + MAX_CLOCK_ERROR * spacing
        chain += [(back, peak) for peak in earlier if abs(latest.end - spacing - peak.end) <= tolerance]
    return chain
